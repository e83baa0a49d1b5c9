"""Scores of predictions on the test rows, computed without lisampi."""

import numpy as np
import pyarrow as pa
from scipy.special import ndtri
from sklearn.metrics import log_loss, roc_auc_score

from shards.data import Data


def continuous_scores(
    data: Data, test: pa.Table, predicted: pa.Table, posterior_sigma2: float
) -> dict[str, float]:
    y, column = data.target(test), {n: predicted[n].to_numpy() for n in predicted.column_names}
    errors = y - column["mean"]
    # --noise posterior, with f taken as normal: this saves predicting every row a second time.
    posterior_reach = ndtri(0.975) * np.sqrt(column["sd"] ** 2 + posterior_sigma2)
    scores = {
        "rmse": np.sqrt(np.mean(errors**2)),
        "coverage": np.mean((column["pred_lower"] <= y) & (y <= column["pred_upper"])),
        "posterior_coverage": np.mean(np.abs(errors) <= posterior_reach),
    }
    if "f" in test.column_names:
        f = test["f"].to_numpy()
        scores["truth_rmse"] = np.sqrt(np.mean((f - column["mean"]) ** 2))
        scores["credible_coverage"] = np.mean((column["lower"] <= f) & (f <= column["upper"]))
    return {name: float(score) for name, score in scores.items()}


def binary_scores(data: Data, test: pa.Table, probability: np.ndarray) -> dict[str, float]:
    y = data.target(test)
    share = data.positive_share or y.mean()
    weights = np.where(y, share / y.mean(), (1 - share) / (1 - y.mean()))
    return {
        "log_loss": float(log_loss(y, probability, sample_weight=weights)),
        "auc": float(roc_auc_score(y, probability)),
        "mean_probability": float(np.average(probability, weights=weights)),
        "positive_share": float(share),
    }
