"""What has been released keeps working. Add to these lists; never remove or change an entry."""

import inspect
import json

import pytest
from helpers import cli

import lisampi
from lisampi import conjugate
from lisampi.cli import lisampi as command_line
from lisampi.sklearn import BARTClassifier, BARTRegressor

READER = "--separator --decimal --encoding --header --no-header --date-order"
PREDICTING = f"--level=0.95 --noise --threads --quiet {READER}"
FLAGS = {
    "simulate": "--rows --seed=0 --truth -o --output",
    "fit": "--target -o --output --features --drop --categorical --outcome --positive --test "
    "--method=modlisa --shards --trees=200 --chains=4 --burn=1000 --draws=250 --thin=2 --seed=0 "
    "--alpha=0.95 --beta=2.0 --k=2.0 --nu=3.0 --q=0.9 --moves=0.25,0.25,0.4,0 --threads "
    f"--checkpoint-every=300 --time-limit --resume --overwrite --dry-run --quiet {READER}",
    "predict": f"-o --output --keep {PREDICTING}",
    "score": f"--truth --json {PREDICTING}",
    "summary": "--json",
    "compare": f"--json --threads --quiet {READER}",
    "explain": f"--features --json --threads {READER}",
    "report": f"-o --output --features --threads {READER}",
    "doctor": "",
}

SAMPLER = "method='modlisa', shards=None, trees=200, chains=4, burn=1000, draws=250, thin=2"
PRIORS = "alpha=0.95, beta=2.0, k=2.0, nu=3.0, q=0.9, moves=(0.25, 0.25, 0.4, 0.0)"
COLUMNS = "features=None, drop=(), categorical=()"
ESTIMATOR = f"(*, {SAMPLER}, {PRIORS}, {COLUMNS}, n_jobs=None, random_state=None)"
SIGNATURES = {
    lisampi.fit: f"(X, y, *, {SAMPLER}, seed=0, {PRIORS}, {COLUMNS}, outcome=None, positive=None, "
    "threads=None, quiet=True, comm=None)",
    lisampi.load: "(path, *, threads=None)",
    lisampi.Model.predict: "(self, X)",
    lisampi.Model.draws: "(self, X)",
    lisampi.Model.intervals: "(self, X, level=0.95, noise=None)",
    lisampi.Model.summary: "(self)",
    lisampi.Model.explain: "(self, X, y=None, features=None)",
    lisampi.Model.save: "(self, path)",
    BARTRegressor: ESTIMATOR,
    BARTRegressor.predict: "(self, X, return_std=False)",
    BARTClassifier: ESTIMATOR,
    BARTClassifier.predict_proba: "(self, X)",
    conjugate.bernoulli: "(y, *, method='lisa', shards=None, draws=1000, seed=0, a=1.0, b=1.0, "
    "comm=None)",
    conjugate.regression: "(X, y, *, method='modlisa', shards=None, draws=1000, seed=0, comm=None)",
    conjugate.BernoulliDraws: "(theta, shard_theta)",
    conjugate.RegressionDraws: "(beta, sigma2, shard_beta, shard_sigma2)",
}

JSON_KEYS = {
    "summary": "method target outcome positive rows shards chains trees draws "
    "sigma2.mean sigma2.lower sigma2.upper tree_nodes "
    "acceptance.grow acceptance.prune acceptance.change acceptance.swap heldout_rmse "
    "seconds.read seconds.sample seconds.store "
    "importance.size importance.gappy importance.colour importance.step warnings "
    "diagnostics.verdict diagnostics.problems diagnostics.sigma2.rhat diagnostics.sigma2.ess "
    "diagnostics.f.rhat diagnostics.f.max_rhat diagnostics.f.ess diagnostics.f.min_ess "
    "diagnostics.drift.sigma2 diagnostics.drift.tree_size diagnostics.shards.distance "
    "diagnostics.shards.noise diagnostics.shards.disagreeing",
    "score": "rows rmse prediction_coverage truth_rmse credible_coverage",
    "compare": "cramer_von_mises rows",
    "explain": "target positive rows permutation.measure permutation.baseline permutation.rows "
    "permutation.draws partial_dependence.rows partial_dependence.draws "
    + " ".join(
        f"{table}.{feature}"
        for table in ("split_shares", "permutation.importance")
        for feature in ("size", "gappy", "colour", "step")
    )
    + "".join(
        f" partial_dependence.features.size.{key}"
        for key in ("kind", "values", "mean", "lower", "upper")
    ),
}


def test_names():
    assert lisampi.__all__ == ["LisampiError", "LisampiWarning", "Model", "fit", "load"]
    methods = {name for name in vars(lisampi.Model) if not name.startswith("_")}
    assert methods == {"predict", "draws", "intervals", "summary", "explain", "save"}
    assert issubclass(lisampi.LisampiError, ValueError)
    assert set(command_line.commands) == set(FLAGS)


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_arguments(function):
    given = inspect.signature(function).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in given])
    assert str(bare) == SIGNATURES[function]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    flags = set()
    for option in command_line.commands[command].params:
        if option.param_type_name == "option":
            shown = type(option.default) in (int, float, str)
            names = option.opts + option.secondary_opts
            flags |= {f"{name}={option.default}" if shown else name for name in names}
    assert flags == set(FLAGS[command].split())


def key_paths(value, prefix=""):
    if not isinstance(value, dict):
        return {prefix[:-1]}
    return {path for key, inner in value.items() for path in key_paths(inner, f"{prefix}{key}.")}


@pytest.mark.parametrize("command", JSON_KEYS)
def test_json_keys(command, small_store, train_csv):
    more = {
        "summary": [],
        "score": [train_csv, "--truth", "y"],
        "compare": [small_store, train_csv],
        "explain": [train_csv, "--features", "size"],
    }
    result = json.loads(cli(command, small_store, *more[command], "--json").stdout)
    assert key_paths(result) == set(JSON_KEYS[command].split())
