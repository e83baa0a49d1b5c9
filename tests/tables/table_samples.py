"""A small table with every kind of cell, and helpers to read it through the public functions."""

import csv
import io
import random
from dataclasses import dataclass

import numpy as np

from lisampi.tables import Encoder, ReadOptions, Roles, open_files, survey_table

NAMES = ["size", "city", "day", "count", "flag", "price"]


def sample_rows(count=40):
    rng = random.Random(1)
    return [
        [
            "" if i % 9 == 3 else str(round(rng.random() * 3000, 2)),
            rng.choice(["Zürich", "New York", "Oslo, Norway", "NA", ""]),
            f"2024-{rng.randint(1, 12):02d}-{rng.randint(1, 28):02d}",
            str(rng.randint(-2000, 5000)),
            rng.choice(["true", "false"]),
            str(round(rng.gauss(0, 5), 3)),
        ]
        for i in range(count)
    ]


def as_text(rows=None, names=NAMES, **dialect):
    text = io.StringIO()
    rows = sample_rows() if rows is None else rows
    csv.writer(text, lineterminator="\n", **dialect).writerows([names, *rows] if names else rows)
    return text.getvalue()


def write(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def opened(folder, content, **reading):
    return open_files([write(folder, content)], ReadOptions(**reading))


@dataclass
class Read:
    """Everything that the sampler gets from a table."""

    survey: object
    bins: np.ndarray
    target: np.ndarray

    def __eq__(self, other):
        return (
            self.survey.schema == other.survey.schema
            and self.survey.target == other.survey.target
            and np.array_equal(self.bins, other.bins)
            and np.array_equal(self.target, other.target)
        )

    @property
    def schema(self):
        return self.survey.schema

    @property
    def said(self):
        return "\n".join(self.survey.warnings)

    def column(self, name):
        """The value that each row's bin stands for: the cell itself, with few distinct ones."""
        [i] = [i for i, feature in enumerate(self.schema.features) if feature.name == name]
        return [self.schema.features[i].bin_value(bin) for bin in self.bins[i]]


def read(table, target="y", **roles):
    found = survey_table(table, Roles(target, **roles))
    blocks = list(found.blocks())
    bins, target = np.hstack([b.bins for b in blocks]), np.hstack([b.target for b in blocks])
    assert bins.shape == (len(found.schema.features), found.rows)
    return Read(found, bins, target)


def read_column(folder, cells, separator=",", reading=None, **roles):
    """Read cells as the feature x of a table with a target y."""
    rows = [[cell, str(i % 7)] for i, cell in enumerate(cells)]
    text = as_text(rows, ["x", "y"], delimiter=separator)
    return read(opened(folder, text, **reading or {}), **roles)


def read_target(folder, cells, target="y", **roles):
    rows = [[i % 3, cell] for i, cell in enumerate(cells)]
    return read(opened(folder, as_text(rows, ["x", "y"])), target, **roles)


def encode(schema, table):
    """The bins, and the warnings as one text."""
    encoder = Encoder(schema, table)
    return np.hstack([block.bins for block in encoder]), "\n".join(encoder.warnings)
