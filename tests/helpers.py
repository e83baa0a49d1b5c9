"""Running lisampi as its users do, and small data to run it on."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

TINY = ["--trees", "8", "--chains", "2", "--burn", "30", "--draws", "12", "--thin", "2"]

# Waiting ranks spin, which starves the others when there are more ranks than cores.
ENVIRONMENT = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "true",
    "OMPI_MCA_mpi_yield_when_idle": "true",
    "OMPI_MCA_rmaps_base_oversubscribe": "true",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def launcher(ranks):
    """The words that start `ranks` processes. LISAMPI_TEST_MPIEXEC names another launcher."""
    if ranks is None:
        return []
    beside_python = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
    words = shlex.split(os.environ.get("LISAMPI_TEST_MPIEXEC", "")) or [beside_python or "mpiexec"]
    return [*words, "-n", str(ranks)]


def python(*arguments, ranks=None, env=None, status=0, timeout=300, **options):
    """Run Python, under mpiexec if `ranks` is given. `status=None` accepts any exit status."""
    command = [*launcher(ranks), sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command,
        env=os.environ | ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.kill()  # the launcher's helpers then end its ranks
            raise
    assert status in (None, process.returncode), f"exit status {process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def cli(*arguments, prelude="", **options):
    """Run the lisampi command. `prelude` is Python that each rank runs first."""
    if prelude:
        return python(
            "-c", f"{prelude}\nfrom lisampi.cli import main\nmain()", *arguments, **options
        )
    return python("-m", "lisampi", *arguments, **options)


def with_constants(values):
    """A prelude that sets constants, such as {"parallel.mpi.PIECE_BYTES": 101}. One that has moved
    is an error, since setting it where it was would change nothing."""
    patches = (f"mock.patch('lisampi.{name}', {value!r}).start()" for name, value in values.items())
    return "\n".join(["", "from unittest import mock", *patches, ""])


def command(*arguments, status=0, cwd=None, env=None):
    """As `cli`, but in this process, which saves a second. Prefer it wherever ranks, signals,
    pipes and what gets imported do not matter."""
    from lisampi.cli import main

    words = ["lisampi", *map(str, arguments)]
    with ExitStack() as stack:
        out, err = (stack.enter_context(tempfile.TemporaryFile("w+")) for _ in range(2))
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(mock.patch.object(sys, "argv", words))
        stack.enter_context(mock.patch.dict(os.environ, env or {}))
        stack.callback(os.chdir, os.getcwd())
        os.chdir(cwd or ".")
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        # A user would see any other Python warning, so it must not go to pytest instead.
        warnings.showwarning = lambda *about: err.write(warnings.formatwarning(*about[:4]))
        with redirect_stdout(out), redirect_stderr(err):
            try:
                main()
                code = 0
            except SystemExit as ending:
                code = ending.code or 0
        if isinstance(code, str):
            print(code, file=err)
            code = 1
        out.seek(0)
        err.seek(0)
        done = subprocess.CompletedProcess(words, code, out.read(), err.read())
    assert status in (None, code), f"exit status {code}\n{done.stdout}\n{done.stderr}"
    return done


def friedman(rows, seed=0):
    """X, y and the true f."""
    from lisampi.support.simulation import simulate

    blocks = list(simulate("friedman", rows, seed, truth=True))
    *features, y, f = (np.concatenate([block[name] for block in blocks]) for name in blocks[0])
    return np.column_stack(features), y, f


def mixed_table(rows, seed=0):
    """A data frame with numbers, gaps, levels and the target y."""
    import pandas as pd

    rng = np.random.default_rng(seed)
    size, gappy = rng.random(rows), np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows))
    colour = rng.choice(["red", "green", "blue", "grey", "pink"], rows)
    y = (
        4 * size
        + 2 * np.isnan(gappy)
        + 3 * np.isin(colour, ["red", "pink"])
        + rng.normal(size=rows)
    )
    columns = {"size": size, "gappy": gappy, "colour": colour, "step": rng.integers(0, 3, rows)}
    return pd.DataFrame(columns | {"y": y})


def stored_arrays(path):
    """Every array of a store, as bytes by path."""
    found = {}
    with h5py.File(path, "r") as file:
        file.visititems(
            lambda name, node: (
                found.update({name: node[...].tobytes()})
                if isinstance(node, h5py.Dataset)
                else None
            )
        )
    return found
