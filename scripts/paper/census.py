"""The paper's census study, on a table of the user's."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from experiments import Experiment
from pyarrow import csv, parquet
from running import Figures, Runner


@dataclass(frozen=True)
class Census:
    table: Path
    target: str
    features: str | None

    @property
    def name(self) -> str:
        """Changes with the table and the columns, so that no older result is taken for theirs."""
        about = self.table.stat()
        key = repr((self.table.name, about.st_size, about.st_mtime, self.target, self.features))
        return f"census-{hashlib.sha256(key.encode()).hexdigest()[:8]}"

    def split(self, runner: Runner) -> tuple[Path, Path]:
        """Rows without a target are dropped; of the rest, every fifth is a test row."""
        train, test = (runner.folder / f"{self.name}-{part}.parquet" for part in ("train", "test"))

        def write() -> Figures:
            table = self._rows_with_a_target()
            held_out = np.arange(len(table)) % 5 == 4
            parquet.write_table(table.filter(~held_out), train)
            parquet.write_table(table.filter(held_out), test)
            return {"rows": len(table)}

        runner.cached(f"{self.name}-data", write)
        return train, test

    def figures(self, runner: Runner, experiment: Experiment, method: str) -> Figures:
        train, test = self.split(runner)
        name = f"{self.name}-{method}"
        store = runner.folder / f"{name}.h5"
        options = ["--target", self.target, *(["--features", self.features] * bool(self.features))]
        fit = runner.cached(
            f"{name}-fit", lambda: runner.fit(experiment, method, train, store, *options)
        )
        score = runner.cached(
            f"{name}-scores",
            lambda: json.loads(runner.on_all_ranks("score", store, test, "--json")),
        )
        return fit | {"test_rmse": score["rmse"]}

    def _rows_with_a_target(self) -> pa.Table:
        read = parquet.read_table if self.table.suffix == ".parquet" else csv.read_csv
        try:
            table = read(self.table)
        except (OSError, pa.ArrowException) as error:
            cause = str(error).partition("\n")[0]
            raise SystemExit(
                f"Error: cannot read {self.table} ({cause}); save it as Parquet or as CSV"
            ) from error
        for column in (self.target, self.target.removeprefix("log(").removesuffix(")")):
            if column in table.column_names:
                return table.filter(table[column].is_valid())
        raise SystemExit(
            f"Error: {self.table} has no column {self.target!r}; "
            f"give --target one of {', '.join(table.column_names[:20])}"
        )
