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
    if [[ $(cat "$venv/installed-$extras" 2>/dev/null) != "$sources" ]] ||
        ! compgen -G "$ROOT/lisampi/_ext/sampler*.so" >/dev/null; then
        echo "Installing lisampi[$extras] into $venv" >&2
        python -m pip install --quiet --editable "${ROOT}[$extras]" >&2
        echo "$sources" >"$venv/installed-$extras"
    fi
}
