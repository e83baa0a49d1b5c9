"""Builds each NAME.pyx under ext/ into lisampi._ext.NAME. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# LISAMPI_CHECKED=1 turns on bounds checks, AddressSanitizer and UndefinedBehaviorSanitizer.
CHECKED = os.environ.get("LISAMPI_CHECKED") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []

# No -march: login and compute nodes differ, so vector paths are chosen at run time.
# No fused multiply-add: it would round differently from one path to the next.
FLAGS = ["-O1" if CHECKED else "-O3", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-g" if CHECKED else "-g0"]

EXT = Path("ext")
HEADERS = sorted(str(path) for path in EXT.rglob("*.h"))
C_SOURCES = {
    "vector": sorted(str(path.relative_to(EXT)) for path in EXT.glob("kernels/*.c")),
    "sampler": ["random.c", "families/latent.c"],
    "variance": ["random.c"],
}

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"lisampi._ext.{source.stem}",
                [str(source), *(str(EXT / name) for name in C_SOURCES.get(source.stem, []))],
                include_dirs=[str(EXT)],
                depends=HEADERS,
                extra_compile_args=FLAGS + SANITIZERS,
                extra_link_args=SANITIZERS,
            )
            for source in sorted(EXT.rglob("*.pyx"))
        ],
        include_path=[str(EXT)],
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )
)
