"""scikit-learn's histogram boosting, the yardstick for binary outcomes."""

import time

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sklearn.ensemble import HistGradientBoostingClassifier

from shards.data import Data
from shards.scores import binary_scores


def measure_boosting(data: Data) -> dict[str, float]:
    """With its defaults, and its own handling of categories."""
    train, test = pyarrow.csv.read_csv(data.train), pyarrow.csv.read_csv(data.test)
    features = data.table.features_among(train.column_names)
    columns = pa.concat_tables([train, test]).select(features).columns
    is_text = [pa.types.is_string(column.type) for column in columns]
    X = np.column_stack(
        [
            column.combine_chunks().dictionary_encode().indices if text else column
            for column, text in zip(columns, is_text, strict=True)
        ]
    )
    started = time.process_time()
    model = HistGradientBoostingClassifier(categorical_features=is_text, random_state=0)
    model.fit(X[: len(train)], data.target(train))
    seconds = time.process_time() - started
    probability = model.predict_proba(X[len(train) :])[:, 1]
    return binary_scores(data, test, probability) | {"fit_seconds": seconds}
