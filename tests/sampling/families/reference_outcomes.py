"""Each likelihood as a textbook has it, by SciPy, beside the way to build the compiled one.

`f` and the outcomes are in units of UNIT. Parameters are on scales without bounds: logarithms,
but for the thresholds. `w` is a row's precision weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from lisampi._ext import sampler as compiled
from lisampi.spec.priors import NoiseDraw

UNIT = 2**20
NOISE_PRIOR = stats.invgamma(8, scale=4)
DEGREES_PRIOR = stats.gamma(2, scale=10)  # above 1
LOG_DISPERSION_PRIOR = stats.logistic(0, 2)


def fixed(y):
    return np.rint(np.clip(y, -500, 500) * UNIT).astype(np.int32)


def noise_for(rows):
    return NoiseDraw(8 + rows / 2, 4 * UNIT**2, 0.5, 1.0)


def within(prior, low, high):
    return lambda x: (prior.cdf(x) - prior.cdf(low)) / (prior.cdf(high) - prior.cdf(low))


@dataclass
class Normal:
    copies: bool = True
    typical = (-0.5,)

    def build(self, data, weight, first_row=0, rows=None, **more):
        target = data["target"]
        noise = noise_for(rows or len(target))
        kind = getattr(compiled, self.kind)
        return kind(target, first_row, noise=noise, weight=weight, copies=self.copies, **more)

    kind = "WeightedNormal"

    def held(self, sigma2, parameters):
        return np.log(sigma2 / UNIT**2)[..., None]

    def simulate(self, f, w, rng, log_variance):
        return {
            "target": fixed(f + rng.standard_normal(len(f)) * np.sqrt(np.exp(log_variance) / w))
        }

    def log_likelihood(self, data, f, log_variance):
        return -((data["target"] / UNIT - f) ** 2 / np.exp(log_variance) + log_variance) / 2

    def log_prior(self, log_variance):
        return NOISE_PRIOR.logpdf(np.exp(log_variance)) + log_variance

    def ranks(self, log_variance):
        """Uniform under the prior."""
        return [NOISE_PRIOR.cdf(np.exp(log_variance))]


class Student(Normal):
    kind, typical = "Student", (-0.5, 1.3)

    def held(self, sigma2, parameters):
        return np.concatenate([super().held(sigma2, parameters), np.log(parameters)], axis=-1)

    def simulate(self, f, w, rng, log_variance, log_nu):
        errors = rng.standard_t(np.exp(log_nu), len(f))
        return {"target": fixed(f + errors * np.sqrt(np.exp(log_variance) / w))}

    def log_likelihood(self, data, f, log_variance, log_nu):
        nu, squares = np.exp(log_nu), (data["target"] / UNIT - f) ** 2 / np.exp(log_variance)
        return stats.t.logpdf(0, nu) - log_variance / 2 - (nu + 1) / 2 * np.log1p(squares / nu)

    def log_prior(self, log_variance, log_nu):
        degrees = np.where(log_nu > 0, DEGREES_PRIOR.logpdf(np.exp(log_nu)) + log_nu, -np.inf)
        return super().log_prior(log_variance) + degrees

    def ranks(self, log_variance, log_nu):
        return [*super().ranks(log_variance), within(DEGREES_PRIOR, 1, np.inf)(np.exp(log_nu))]


class Censored(Normal):
    kind = "CensoredNormal"

    def build(self, data, *others):
        return super().build(data, *others, event=data["event"])

    def simulate(self, f, w, rng, log_variance):
        outcome = super().simulate(f, w, rng, log_variance)["target"]
        bound = fixed(rng.standard_normal(len(f)))
        return {"target": np.minimum(outcome, bound), "event": np.int32(outcome <= bound)}

    def log_likelihood(self, data, f, log_variance):
        beyond = special.log_ndtr((f - data["target"] / UNIT) / np.exp(log_variance / 2))
        return np.where(data["event"], super().log_likelihood(data, f, log_variance), beyond)


class Probit:
    typical = ()

    def build(self, data, weight, first_row=0, rows=None):
        return compiled.WeightedProbit(data["target"], first_row, unit=UNIT, weight=weight)

    def held(self, sigma2, parameters):
        return parameters

    def simulate(self, f, w, rng):
        return {"target": np.int32(f + rng.standard_normal(len(f)) > 0)}

    def log_likelihood(self, data, f):
        return special.log_ndtr(f * (2 * data["target"] - 1))

    def log_prior(self):
        return 0

    def ranks(self):
        return []


@dataclass
class Ordered:
    """The threshold at 0 is held; the others are normal about their start, with an sd of 4."""

    start: tuple

    @property
    def typical(self):
        return tuple(edge for edge in self.start if edge)

    def edges(self, free):
        held = self.start.index(0)
        return [-np.inf, *free[:held], 0, *free[held:], np.inf]

    def build(self, data, weight, first_row=0, rows=None):
        return compiled.OrderedProbit(
            data["target"], first_row, unit=UNIT, thresholds=self.start, weight=weight
        )

    def held(self, sigma2, parameters):
        return np.delete(parameters, self.start.index(0), axis=-1)

    def simulate(self, f, w, rng, *free):
        latent = f + rng.standard_normal(len(f))
        return {"target": np.int32(np.searchsorted(self.edges(free), latent) - 1)}

    def log_likelihood(self, data, f, *free):
        below = np.broadcast_arrays(*(special.ndtr(edge - f) for edge in self.edges(free)))
        chances = np.log(np.maximum(np.diff(below, axis=0), 1e-300))
        return sum((data["target"] == label) * chance for label, chance in enumerate(chances))

    def log_prior(self, *free):
        return (
            -sum((edge - start) ** 2 for edge, start in zip(free, self.typical, strict=True)) / 32
        )

    def ranks(self, *free):
        draws = np.random.default_rng(0).normal(self.typical, 4, (1_000_000, len(free)))
        edges = np.insert(draws, self.start.index(0), 0, axis=1)
        ordered = np.sort(draws[(np.diff(edges) > 0).all(axis=1)].T)
        return [
            (np.searchsorted(known, edge) + 0.5) / (len(known) + 1)
            for known, edge in zip(ordered, free, strict=True)
        ]


@dataclass
class Counts:
    typical: tuple = (0.7,)

    def build(self, data, weight, first_row=0, rows=None):
        return compiled.NegativeBinomial(data["target"], first_row, unit=UNIT, weight=weight)

    def held(self, sigma2, parameters):
        return np.log(parameters)

    def simulate(self, f, w, rng, log_r):
        r = np.exp(log_r)
        return {"target": np.int32(rng.poisson(rng.gamma(r, np.exp(f) / r)))}

    def log_likelihood(self, data, f, log_r):
        y, r = data["target"], np.exp(log_r)
        ways = special.gammaln(y + r) - special.gammaln(r)
        return ways + y * (f - log_r) - (y + r) * np.log1p(np.exp(f) / r)

    def log_prior(self, log_r):
        possible = (np.log(1e-4) < log_r) & (log_r < np.log(1e9))
        return np.where(possible, LOG_DISPERSION_PRIOR.logpdf(log_r), -np.inf)

    def ranks(self, log_r):
        return [within(LOG_DISPERSION_PRIOR, np.log(1e-4), np.log(1e9))(log_r)]
