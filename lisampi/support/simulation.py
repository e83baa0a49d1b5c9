"""The paper's three test functions, on features that are uniform on (0, 1)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lisampi.support.arrays import Floats

BLOCK_ROWS = 1 << 16


class Function(NamedTuple):
    features: int
    noise_sd: float
    f: Callable[[Floats], Floats]  # of (features, rows)


def _friedman(x: Floats) -> Floats:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


FUNCTIONS = {
    "friedman": Function(10, 3.0, _friedman),
    "piecewise": Function(10, 3.0, lambda x: 1 + np.floor(5 * x[0])),
    "interaction": Function(4, 1.0, lambda x: 3 * np.sqrt(x[0]) - 2 * x[1] ** 2 + 5 * x[2] * x[3]),
}


def simulate(name: str, rows: int, seed: int, truth: bool) -> Iterator[dict[str, Floats]]:
    """Blocks of the columns x1..xp, y and, with `truth`, the noise-free f."""
    function = FUNCTIONS[name]
    feature_rng, noise_rng = np.random.default_rng(seed).spawn(2)
    for start in range(0, rows, BLOCK_ROWS):
        count = min(BLOCK_ROWS, rows - start)
        x = feature_rng.random((count, function.features)).T.copy()
        f = function.f(x)
        columns = {f"x{index}": column for index, column in enumerate(x, 1)}
        columns["y"] = f + function.noise_sd * noise_rng.standard_normal(count)
        yield columns | {"f": f} if truth else columns
