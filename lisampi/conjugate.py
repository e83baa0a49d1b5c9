"""The paper's two conjugate models, whose shards are sampled exactly. See docs/conjugate.md.

Rows are dealt to shards as for BART. With an mpi4py communicator `comm` a call is collective:
rank 0 supplies the data and the options, and gets the draws; the other ranks get None.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lisampi.parallel.comm import Comm, as_bytes
from lisampi.parallel.dealing import Deal, scatter_rows
from lisampi.parallel.launcher import adopt
from lisampi.parallel.placement import Placement
from lisampi.spec.checks import Real
from lisampi.spec.combination import shard_weights
from lisampi.spec.methods import METHODS
from lisampi.spec.options import FitOptions
from lisampi.support.arrays import Floats
from lisampi.support.errors import LisampiError, UsageError

__all__ = ["BernoulliDraws", "RegressionDraws", "bernoulli", "regression"]

# Beyond the number of coefficients. With fewer, CMC's σ² has next to no degrees of freedom.
_SPARE_ROWS = 3
_COLLINEAR = 1e-12  # the share of a column that the columns before it leave unexplained


@dataclass(frozen=True)
class BernoulliDraws:
    theta: Floats  # (draws,)
    shard_theta: Floats  # (shards, draws)


@dataclass(frozen=True)
class RegressionDraws:
    beta: Floats  # (draws, features)
    sigma2: Floats  # (draws,)
    shard_beta: Floats  # (shards, draws, features)
    shard_sigma2: Floats  # (shards, draws)


def bernoulli(
    y: Any,
    *,
    method: str = "lisa",
    shards: int | None = None,
    draws: int = 1000,
    seed: int = 0,
    a: float = 1.0,
    b: float = 1.0,
    comm: Any = None,
) -> BernoulliDraws | None:
    """Draws of θ, where each y is 1 with probability θ, and θ ~ Beta(a, b)."""

    def checked_table() -> Floats:
        table = _numbers("y", y, 1)[:, None]
        if method == "modlisa":
            raise UsageError("modlisa needs a noise variance; use lisa, cmc or full for Bernoulli")
        if not np.isin(table, (0, 1)).all():
            raise LisampiError("y must hold only 0 and 1, or booleans")
        return table

    def sample_shard(rows: Floats, inflation: float, rng: np.random.Generator) -> Floats:
        counts = np.array([rows.sum(), len(rows) - rows.sum()])
        if options.method == "cmc":
            ones, zeros = counts + (prior - 1) / inflation + 1
        else:
            ones, zeros = inflation * counts + prior
        return rng.beta(ones, zeros, options.draws)

    world = adopt(comm)
    with world.ending_all_on_failure():
        options = world.from_root(lambda: _options(method, shards, draws, seed, world.size))
        prior = world.from_root(lambda: np.array([Real(0, 1e100)("a", a), Real(0, 1e100)("b", b)]))
        sizes, theta = _sample_shards(world, options, world.on_root(checked_table), sample_shard)
    return BernoulliDraws(_combined(method, sizes, theta), theta) if world.is_root else None


def regression(
    X: Any,
    y: Any,
    *,
    method: str = "modlisa",
    shards: int | None = None,
    draws: int = 1000,
    seed: int = 0,
    comm: Any = None,
) -> RegressionDraws | None:
    """Draws of β and σ², where y = Xβ + N(0, σ²) and p(β, σ²) ∝ 1/σ². No intercept is added."""

    def checked_table() -> Floats:
        features, target = _numbers("X", X, 2), _numbers("y", y, 1)
        if len(features) != len(target):
            raise LisampiError(f"X has {len(features):,} rows but y has {len(target):,}")
        return np.column_stack([features, target])

    def sample_shard(rows: Floats, inflation: float, rng: np.random.Generator) -> Floats:
        """Lines of σ², of each coefficient, and then of the triangle R, with R'R = X'X."""
        n, p = len(rows), rows.shape[1] - 1
        triangle, estimate, ssr = _least_squares(rows)
        if options.method == "cmc":
            shape, rate = (n - p) / 2 + 1 / inflation - 1, ssr / 2
        else:
            shape, rate = (inflation * n - p) / 2, inflation * ssr / 2
        sigma2 = rate / rng.standard_gamma(shape, options.draws)
        variance = sigma2 / inflation if options.method == "lisa" else sigma2
        spread = np.linalg.solve(triangle, rng.standard_normal((p, options.draws)))
        beta = estimate[:, None] + spread * np.sqrt(variance)
        return np.concatenate([sigma2, beta.ravel(), triangle.ravel()])

    world = adopt(comm)
    with world.ending_all_on_failure():
        options = world.from_root(lambda: _options(method, shards, draws, seed, world.size))
        table = world.on_root(checked_table)
        sizes, results = _sample_shards(world, options, table, sample_shard)
    if table is None:
        return None

    p = table.shape[1] - 1
    sigma2, beta, triangles = np.split(results, [draws, draws * (p + 1)], axis=1)
    beta, triangles = beta.reshape(-1, p, draws), triangles.reshape(-1, p, p)
    if method == "cmc":  # the weight is the inverse of Var(β) = E(σ²) (X'X)⁻¹
        triangles = triangles / np.sqrt(sigma2.mean(axis=1))[:, None, None]
    # (Σ W)⁻¹ Σ W β with W = R'R, solved as least squares so as not to square the condition number.
    orthogonal, triangle = np.linalg.qr(triangles.reshape(-1, p))
    combined = np.linalg.solve(triangle, orthogonal.T @ (triangles @ beta).reshape(-1, draws))
    noise = _combined("cmc" if method == "cmc" else "modlisa", sizes, sigma2)
    return RegressionDraws(combined.T, noise, beta.transpose(0, 2, 1), sigma2)


def _least_squares(rows: Floats) -> tuple[Floats, Floats, float]:
    """For rows [X y]: the triangle R of X = QR, the estimate of β, and its sum of squares."""
    if len(rows) < (needed := rows.shape[1] - 1 + _SPARE_ROWS):
        raise LisampiError(
            f"a shard has {len(rows)} rows but needs {needed}; use fewer shards or fewer features"
        )
    whole = np.asarray(np.linalg.qr(rows, mode="r"))
    *collinear, exact = np.abs(np.diag(whole)) <= _COLLINEAR * np.linalg.norm(whole, axis=0)
    if any(collinear):
        raise LisampiError(
            f"within a shard, column {collinear.index(True)} of X (from 0) is a combination of "
            "those before it; drop it, or use fewer shards"
        )
    if exact:
        raise LisampiError("X fits y exactly within a shard, so σ² has no posterior; check X and y")
    triangle = whole[:-1, :-1]
    return triangle, np.linalg.solve(triangle, whole[:-1, -1]), whole[-1, -1] ** 2


def _options(method: str, shards: int | None, draws: int, seed: int, ranks: int) -> FitOptions:
    if shards is None and method != "full":
        shards = ranks
    return FitOptions(method=method, shards=shards, chains=1, draws=draws, seed=seed)


def _numbers(name: str, given: Any, dimensions: int) -> Floats:
    try:
        array = np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise LisampiError(f"{name} must be an array of real numbers; convert it") from error
    if array.ndim != dimensions or not array.size:
        shape = "(rows, features)" if dimensions == 2 else "(rows,)"
        raise LisampiError(f"{name} must have the shape {shape} and some rows, not {array.shape}")
    if not (np.abs(array) < 1e100).all():
        raise LisampiError(f"{name} has missing, infinite or huge values; drop or rescale them")
    return array


def _sample_shards(
    world: Comm,
    options: FitOptions,
    table: Floats | None,
    sample_shard: Callable[[Floats, float, np.random.Generator], Floats],
) -> tuple[np.ndarray, Floats]:
    """Each shard's rows and, on rank 0, a line with its result. Its K is N/n, as for BART."""
    rows, width = world.broadcast(None if table is None else table.shape)
    shards = options.shard_count
    with world.together():
        if rows < shards:
            raise LisampiError(f"{rows:,} rows cannot fill {shards:,} shards; use fewer shards")
    deal = Deal(rows, shards, options.seed)
    runs: dict[int, list[Floats]] = {}
    spare = world.rank >= shards  # a shard stays whole, so that no sum depends on the ranks
    with world.split(int(spare)) as workers:
        if not spare:
            placement = Placement(deal.shard_rows(), 1, workers.size)
            blocks = None if table is None else [as_bytes(table).reshape(rows, -1)]
            for run, received in scatter_rows(workers, deal, placement, blocks, 8 * width):
                runs.setdefault(run.shard, []).append(received.view(np.float64))

    results = [np.empty(0)]
    with world.together():
        for shard in sorted(runs):
            held = np.concatenate(runs.pop(shard))
            rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(shard, 0)))
            results.append(sample_shard(held, rows / len(held), rng))
    gathered = world.gather(as_bytes(np.concatenate(results))).view(np.float64)
    return np.array(deal.shard_rows()), gathered.reshape(shards, -1)


def _combined(method: str, sizes: np.ndarray, draws: Floats) -> Floats:
    """A number's draws (shards, draws), by the rule that combines BART's σ²."""
    if len(draws) == 1:
        return draws[0].copy()
    return (shard_weights(METHODS[method], sizes, draws[:, None])[:, 0] * draws).sum(axis=0)
