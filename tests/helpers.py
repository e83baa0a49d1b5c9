"""Running lisampi as its users do, and small data to run it on."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

from lisampi.support.simulation import simulate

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


def python(*arguments, ranks=None, env=None, status=0, timeout=120, **options):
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


def friedman(rows, seed=0):
    """X, y and the true f."""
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
