"""Builds each NAME.pyx under ext/ into lisampi._ext.NAME. Everything else is in pyproject.toml."""

import copy
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# LISAMPI_CHECKED=1 turns on bounds checks, AddressSanitizer and UndefinedBehaviorSanitizer.
CHECKED = os.environ.get("LISAMPI_CHECKED") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []

# No -march: login and compute nodes differ, so vector paths are chosen at run time.
# No fused multiply-add: it would round differently from one path to the next.
FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-g" if CHECKED else "-g0", *SANITIZERS]

# Most of Cython's C is glue, on which a compiler spends long for nothing.
USUAL_EFFORT = ["-O2", "-ftree-vectorize"]
EFFORT = {"vector": ["-O3"], "cython_runtime": ["-O1"]}

EXT = Path("ext")
HEADERS = sorted(str(path) for path in EXT.rglob("*.h"))
C_SOURCES = {
    "vector": sorted(str(path.relative_to(EXT)) for path in EXT.glob("kernels/*.c")),
    "sampler": ["random.c", "families/latent.c"],
    "variance": ["random.c"],
}

# A login node has many cores, and many users.
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
JOBS = min(CORES, 4)


class BuildSideBySide(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or JOBS

    def build_extension(self, extension: Extension) -> None:
        # Two modules with a C file in common must not write one object file at once.
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, extension.name)
        build_ext.build_extension(own, extension)


def module(name: str, source: Path) -> Extension:
    return Extension(
        f"lisampi._ext.{name}",
        [str(source), *(str(EXT / file) for file in C_SOURCES.get(name, []))],
        include_dirs=[str(EXT)],
        depends=HEADERS,
        extra_compile_args=FLAGS + (["-O1"] if CHECKED else EFFORT.get(name, USUAL_EFFORT)),
        extra_link_args=SANITIZERS,
    )


def modules() -> list[Extension]:
    # Those with C files take longest, so they start first.
    sources = sorted(EXT.rglob("*.pyx"), key=lambda path: (path.stem not in C_SOURCES, path))
    # Cython writes this one itself: the code for memoryviews, which each module would repeat.
    runtime = module("cython_runtime", EXT / "cython_runtime.c")
    return cythonize(
        [*(module(source.stem, source) for source in sources), runtime],
        shared_utility_qualified_name=runtime.name,
        nthreads=JOBS if JOBS > 1 else 0,
        include_path=[str(EXT)],
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "binding": False,
            "auto_pickle": False,
        },
    )


# Cython's worker processes may import this file.
if __name__ == "__main__":
    setup(ext_modules=modules(), cmdclass={"build_ext": BuildSideBySide})
