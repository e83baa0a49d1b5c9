"""One chain of one forest, run without the GIL. lisampi/_ext/sampler.pyi describes the classes."""

import numpy as np

from lisampi._ext.vector import padded_zeros

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from common cimport Adder, Stream, address, prepare_ziggurat, random_bits, random_gamma
from trees.forest cimport Forest, plant_trees
from trees.rows cimport share_sums
from trees.sweep cimport draw_trees

include "trees/recorder.pxi"
include "trees/forest_list.pxi"
include "trees/region_sampler.pxi"
include "trees/shares.pxi"
include "families/likelihood.pxi"
include "families/hidden.pxi"
include "families/normal.pxi"
include "families/probit.pxi"
include "families/weighted.pxi"
include "families/truncated.pxi"
include "families/noisy.pxi"
include "families/weighted_normal.pxi"
include "families/student.pxi"
include "families/censored.pxi"
include "families/weighted_probit.pxi"
include "families/ordered.pxi"
include "families/counts.pxi"

prepare_ziggurat()
prepare_tails()


cdef class RandomStream:
    cdef public Stream state

    def __init__(self, state):
        self.state = state

    def bits(self):
        return random_bits(&self.state)

    def gamma(self, double shape):
        return random_gamma(&self.state, shape)


cdef class Sampler(ForestList):
    cdef readonly Likelihood likelihood
    cdef readonly object residual, kept_parameters
    cdef object team
    cdef readonly SparsePrior sparse

    def __init__(self, bins, features, prior, Likelihood likelihood, *, offset=0, team=None):
        rows = len(likelihood.response)
        if not rows:
            raise ValueError("a sampler needs rows")
        self.lay_out(bins, [rows], features, prior)
        self.open_all_rules(features)
        self.likelihood, self.team = likelihood, team
        self.residual = padded_zeros(1, rows, np.int32)[0, :rows]
        np.subtract(likelihood.response, offset, out=self.residual)
        self.forests.rows.residual = <int32_t*>address(self.residual)
        if team is not None:
            self.forests.rows.team = <Adder*><size_t>team.adder_address

    cdef void sweep(self) noexcept nogil:
        cdef Forest* forest = self.forests
        cdef double noise = self.likelihood.redraw(&forest.rows, &forest.stream)
        draw_trees(forest, noise, self.leaf_variance)
        if self.sparse is not None:
            self.sparse.redraw(forest, &self.shares)

    def learn_shares(self, int64_t after):
        if self.started:
            raise ValueError("the prior is chosen before the start")
        most_splits = self.tree_count * self.forests.prior.most_leaves
        self.sparse = SparsePrior(self.feature_count, most_splits, after)
        self.set_shares(np.ones(self.feature_count))
        self.forests.prior.features.shares = NULL

    def start(self, state):
        self.restore(state)
        if "parameters" in state:
            self.likelihood.sigma2 = state["sigma2"].item()
            self.likelihood.parameters[:] = state["parameters"]
        if self.sparse is not None and "shares" in state:
            self.set_shares(state["shares"])
            self.sparse.concentration = state["concentration"].item()
        with nogil:
            plant_trees(self.forests)
        self.raise_if_failed()

    def state(self):
        state = ForestList.state(self)
        state["sigma2"] = np.array(self.likelihood.sigma2)
        state["parameters"] = self.likelihood.parameters.copy()
        if self.sparse is not None and self.sparse.concentration:
            state["shares"] = self.share_lines[0].copy()
            state["concentration"] = np.array(self.sparse.concentration)
        return state

    def sweep_once(self):
        if not self.started:
            raise ValueError("start the sampler first")
        with nogil:
            self.sweep()
        if self.team is not None:
            self.team.raise_if_failed()

    def run(self, int64_t sweeps, int64_t first_kept=0, int64_t thin=1):
        if not self.started:
            raise ValueError("start the sampler first")
        cdef Py_ssize_t kept = 0, draws = len(range(first_kept, sweeps, thin))
        cdef Recorder recorder = Recorder(draws * self.tree_count)
        sigma2 = np.empty(draws)
        cdef double* kept_sigma2 = <double*>address(sigma2)
        cdef size_t count = len(self.likelihood.parameters)
        self.kept_parameters = np.empty((draws, count))
        cdef double* kept_parameters = <double*>address(self.kept_parameters)
        cdef int64_t done
        with nogil:
            for done in range(sweeps):
                self.sweep()
                if done == first_kept + kept * thin:
                    recorder.record(self.forests)
                    kept_sigma2[kept] = self.likelihood.sigma2
                    memcpy(
                        kept_parameters + kept * count, self.likelihood.parameter,
                        count * sizeof(double),
                    )
                    kept += 1
        self.raise_if_failed()
        return recorder.arrays(), sigma2

    cdef void raise_if_failed(self):
        self.forests.rows.sums[0] = self.forests.rows.overflowed
        share_sums(&self.forests.rows, 1)
        if self.team is not None:
            self.team.raise_if_failed()
        if self.forests.rows.sums[0]:
            raise OverflowError("the trees left the range of the fixed-point numbers")
