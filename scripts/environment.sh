# shellcheck shell=bash
# Sourced by the other scripts. `use_environment EXTRAS` makes .venv if need be, builds lisampi into
# it with those extras and its own MPI, and activates it. It does nothing twice.
# To use an environment of your own as it is, set LISAMPI_NO_SETUP=1.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    [[ -n ${LISAMPI_NO_SETUP:-} ]] && return
    local extras=mpich${1:+,$1} venv=$ROOT/.venv sources
    [[ -x $venv/bin/pip ]] || "${PYTHON:-python3}" -m venv "$venv"
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
    sources=$(cd "$ROOT" && find pyproject.toml setup.py ext -type f | sort | xargs cat | cksum)
    if [[ $(cat "$venv/built" 2>/dev/null) != "$sources" ]] ||
        ! compgen -G "$ROOT/lisampi/_ext/sampler*.so" >/dev/null ||
        ! compgen -G "$venv/lib/*/site-packages/lisampi-*.dist-info" >/dev/null; then
        echo "Building lisampi[$extras] into $venv" >&2
        python -m pip install --quiet --editable "${ROOT}[$extras]" >&2
    elif [[ $(cat "$venv/installed-$extras" 2>/dev/null) != "$sources" ]]; then
        # Asked for by name, the installed build gets its extras without being compiled again.
        echo "Installing the extras $extras into $venv" >&2
        python -m pip install --quiet "lisampi[$extras]" >&2
    fi
    echo "$sources" | tee "$venv/built" >"$venv/installed-$extras"
}
