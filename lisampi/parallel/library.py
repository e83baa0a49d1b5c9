"""The MPI library, loaded and identified before it is started."""

import re
import warnings
from typing import NamedTuple

from lisampi.support.errors import LisampiError


class Library(NamedTuple):
    vendor: str
    version: str
    lacks_pmix: bool  # known to; most libraries do not tell

    @property
    def needs_pmix(self) -> bool:
        return self.vendor == "Open MPI" and int(self.version.partition(".")[0]) >= 5

    def __str__(self) -> str:
        return f"{self.vendor} {self.version}"


def load_library() -> Library:
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise LisampiError(
            f"mpi4py found no MPI library ({cause}); "
            "load your cluster's MPI module (on a Cray, cray-mpich-abi), "
            "or on a laptop run `pip install mpich`"
        ) from error
    vendor, version = MPI.get_vendor()
    built_with = re.search(r"MPICH configure:(.*)", MPI.Get_library_version())
    lacks_pmix = built_with is not None and not re.search("pmi|slurm", built_with[1])
    return Library(vendor, ".".join(map(str, version)), lacks_pmix)


def start_library() -> None:
    from mpi4py import MPI

    if not MPI.Is_initialized():
        with warnings.catch_warnings():
            # Every rank would say this; the launcher guard says it once, with a remedy.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            # Only the main thread calls MPI. Asked for more, Open MPI drops UCX, and with it the
            # fast network, wherever UCX was built without threads.
            MPI.Init_thread(MPI.THREAD_FUNNELED)
