"""A program that reads some datasets of an HDF5 file, and dies if that goes out of bounds.

Its argument is the file, and its input the datasets' names, parted by NULs. It prints the number
of each dataset as it starts on it.
"""

import resource
import signal
import sys

import h5py

STEP_CELLS = 16_384
STEP_SECONDS = 2.0  # of processor time; a sound step takes milliseconds
MEMORY_BYTES = 1 << 30


def read_through(path: str, names: list[str]) -> None:
    allowed, most = resource.getrlimit(resource.RLIMIT_DATA)
    if allowed == resource.RLIM_INFINITY or allowed > MEMORY_BYTES:
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, most))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # which ends the process
    with h5py.File(path, locking=False) as file:
        for number, name in enumerate(names):
            print(number, flush=True)
            dataset = file[name]
            step = max(1, STEP_CELLS * len(dataset) // max(dataset.size, 1))
            for start in range(0, len(dataset), step):
                signal.setitimer(signal.ITIMER_PROF, STEP_SECONDS)
                dataset[start : start + step]


if __name__ == "__main__":
    read_through(sys.argv[1], sys.stdin.buffer.read().decode().split("\0"))
