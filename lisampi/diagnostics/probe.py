"""A seeded sample of the training rows, kept on rank 0 to choose regions and check the fit."""

from typing import TYPE_CHECKING

import numpy as np

from lisampi.spec.specification import Specification
from lisampi.support.arrays import Floats

if TYPE_CHECKING:
    from lisampi.tables import Block

FEWEST_ROWS, MOST_ROWS = 20_000, 100_000
MOST_BYTES = 1 << 26
ASSESSED_ROWS = 50_000  # with regions, the first so many serve the held-out error and the noise


class Probe:
    """The rows are in random order, so the first few are a random sample too."""

    def __init__(self, spec: Specification) -> None:
        options, features = spec.options, len(spec.schema.features)
        # Predicting a row costs K forests, so this many cost about 2% of the default sampling.
        affordable = 8 * spec.rows // options.shard_count
        if spec.regional:
            affordable = MOST_ROWS  # the search for regions uses them all
        count = min(max(affordable, FEWEST_ROWS), MOST_ROWS, MOST_BYTES // features)
        rng = np.random.default_rng([options.seed, spec.rows])
        self.rows = rng.choice(spec.rows, min(count, spec.rows), replace=False)
        self.bins = np.zeros((features, len(self.rows)), np.uint8)
        self.target = np.zeros(len(self.rows))
        self.numbers: dict[str, Floats] = {}  # as in a Block
        self._order = np.argsort(self.rows)
        self._sorted_rows = self.rows[self._order]
        self._rows_seen = 0

    def numbers_at(self, places: slice) -> dict[str, Floats]:
        return {name: values[places] for name, values in self.numbers.items()}

    def add(self, block: "Block") -> None:
        assert block.target is not None
        start, self._rows_seen = self._rows_seen, self._rows_seen + len(block.target)
        first, last = np.searchsorted(self._sorted_rows, [start, self._rows_seen])
        places, taken = self._order[first:last], self._sorted_rows[first:last] - start
        self.bins[:, places] = block.bins[:, taken]
        self.target[places] = block.target[taken]
        for name, values in block.numbers.items():
            self.numbers.setdefault(name, np.zeros(len(self.rows)))[places] = values[taken]
