# y is the number of thresholds below a latent z ~ N(f, 1) (Albert and Chib 1993).
#
# Given the latents, a threshold could move only as far as the nearest of them, about 1 / rows. So
# each latent keeps its relative place between its two thresholds and moves with them. Their
# density is then a quadratic plus (the class's rows) x log(its width), from a few sums by class,
# and they move by about their posterior sd at any size (as in Nandram and Chen 1996).
#
# That is slow beside a rare class, since the many latents of its neighbour resist. Such a
# threshold also gets a Metropolis step with the latents integrated out (Cowles 1996).
#
# The thresholds' prior is normal about their start, given that they are in order. One is held
# still, or it and the level of f would drift together.

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p, pow, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from common cimport Stream, random_below, random_bits, random_normal, random_uniform
from families.sums cimport Sum, add, share, value_of
from scalar_steps cimport slice_step
from trees.rows cimport Rows

cdef enum:
    MOST_CLASSES = 100
    PRIOR_VARIANCE = 16
    RARE_RATIO = 20  # between the rows of two neighbouring classes
    RUNS_PER_CLASS = 4

cdef enum:  # sums over a class, of 1, e = z - f, and the place v from 0 to 1
    COUNT, ERRORS, PLACES, SQUARED_PLACES, PLACED_ERRORS, CLASS_SUMS

cdef struct Run:
    # Neighbouring thresholds that shift together, and the classes below and above them.
    double slope, curvature, rows_below, width_below, rows_above, width_above


cdef double run_log_ratio(double shift, const void* given) noexcept nogil:
    cdef const Run* run = <const Run*>given
    if not -run.width_below < shift < run.width_above:
        return -INFINITY
    return (
        run.rows_below * log1p(shift / run.width_below)
        + run.rows_above * log1p(-shift / run.width_above)
        - shift * (run.slope + shift * run.curvature / 2)
    )


cdef class OrderedProbit(Weighted):
    cdef double unit
    cdef int classes, held
    # Class k lies between edges k and k + 1; the first and the last edge stand for infinity.
    cdef double edge[MOST_CLASSES + 1]
    cdef double start[MOST_CLASSES + 1]

    def __init__(self, target, first_row, *, unit, thresholds, weight=None):
        edges = np.r_[-NO_BOUND, thresholds, NO_BOUND]
        self.classes, self.held = len(edges) - 1, np.abs(edges).argmin()
        if not (2 <= self.classes <= MOST_CLASSES and (np.diff(edges) > 0).all()):
            raise ValueError(f"there must be 1 to {MOST_CLASSES - 1} thresholds, in order")
        if len(target) and not 0 <= target.min() <= target.max() < self.classes:
            raise ValueError("a row's class has no thresholds")
        self.set_rows(target, first_row, weight, False)
        self.set_parameters(thresholds)
        self.unit, self.sigma2 = unit, unit**2
        for index, edge in enumerate(edges):
            self.start[<int>index] = self.edge[<int>index] = edge

    cdef inline bint is_bounded(self, int label) noexcept nogil:
        return 0 < label < self.classes - 1

    cdef void draw(self, Rows* rows, Stream* stream) noexcept nogil:
        cdef Sum sums[MOST_CLASSES * CLASS_SUMS]
        cdef double shift[MOST_CLASSES + 1]
        cdef int index
        memcpy(&self.edge[1], self.parameter, (self.classes - 1) * sizeof(double))
        self.move_rare_edges(rows, stream)
        self.draw_places(rows, random_bits(stream), sums)
        self.draw_shifts(stream, sums, shift)
        self.show_shifted(rows, random_bits(stream), shift)
        for index in range(1, self.classes):
            self.parameter[index - 1] = self.edge[index] + shift[index]

    cdef double rare_step(self, int index) noexcept nogil:
        """An edge's posterior sd if f were 0; or 0 if it needs no step of its own."""
        cdef double below = mass_between(self.start[index - 1], self.start[index])
        cdef double above = mass_between(self.start[index], self.start[index + 1])
        if index == self.held or max(below, above) < <int>RARE_RATIO * min(below, above):
            return 0
        cdef double information = self.total_weight * (1 / below + 1 / above)
        return 1 / sqrt(1 + information * tail_at(self.start[index]).density ** 2)

    cdef void move_rare_edges(self, Rows* rows, Stream* stream) noexcept nogil:
        """The odd or the even ones: no class touches two of them, so each is accepted by itself."""
        cdef double proposed[MOST_CLASSES + 1]
        cdef Sum gains[MOST_CLASSES + 1]
        cdef int label, index, moved = 0, parity = random_below(stream, 2)
        cdef double f, size, trial, prior
        cdef size_t row
        memcpy(proposed, self.edge, sizeof(proposed))
        for index in range(2 - parity, self.classes, 2):
            size = self.rare_step(index) * exp(2 * random_uniform(stream))
            trial = self.edge[index] + size * random_normal(stream)
            if size and self.edge[index - 1] < trial < self.edge[index + 1]:
                proposed[index], moved = trial, moved + 1
        if not moved:
            return
        memset(gains, 0, sizeof(gains))
        for row in range(rows.count):
            label = self.target[row]
            index = label + (label + parity) % 2
            if proposed[index] != self.edge[index]:
                f = self.fitted(rows, row) / self.unit
                add(&gains[index], self.weight[row] * log(
                    mass_between(proposed[label] - f, proposed[label + 1] - f)
                    / mass_between(self.edge[label] - f, self.edge[label + 1] - f)
                ))
        share(rows, gains, self.classes)
        for index in range(2 - parity, self.classes, 2):
            prior = (
                (self.edge[index] - self.start[index]) ** 2
                - (proposed[index] - self.start[index]) ** 2
            ) / (2 * PRIOR_VARIANCE)
            if log(random_uniform(stream)) < value_of(gains[index]) + prior:
                self.edge[index] = proposed[index]

    cdef void draw_places(self, Rows* rows, uint64_t key, Sum* sums) noexcept nogil:
        """Draws the latents. Leaves each row's e in its pull, and the team's sums by class."""
        cdef double f, weight, low, high, places, placed
        cdef Sum* own
        cdef Latents drawn
        cdef Stream stream
        cdef size_t row
        cdef int label
        memset(sums, 0, self.classes * CLASS_SUMS * sizeof(Sum))
        for row in range(rows.count):
            label, weight = self.target[row], self.weight[row]
            f = self.fitted(rows, row) / self.unit
            low, high = self.edge[label] - f, self.edge[label + 1] - f
            stream, own = self.row_stream(key, row), sums + label * CLASS_SUMS
            drawn = draw_latents(&stream, low, high, weight)
            self.pull[row] = drawn.total
            add(&own[<int>COUNT], weight)
            add(&own[<int>ERRORS], drawn.total)
            if self.is_bounded(label):
                places = (drawn.total - weight * low) / (high - low)
                placed = (drawn.squares - drawn.total * low) / (high - low)
                add(&own[<int>PLACES], places)
                add(&own[<int>SQUARED_PLACES], (placed - places * low) / (high - low))
                add(&own[<int>PLACED_ERRORS], placed)
        # The lowest class moves with the edge above it, so v = 1; the highest has v = 0.
        sums[<int>PLACES] = sums[<int>SQUARED_PLACES] = sums[<int>COUNT]
        sums[<int>PLACED_ERRORS] = sums[<int>ERRORS]
        share(rows, sums, self.classes * CLASS_SUMS)

    cdef void draw_shifts(self, Stream* stream, const Sum* sums, double* shift) noexcept nogil:
        """Shifts s add (1 - v) s[k] + v s[k + 1] to e in class k. Runs of edges are shifted
        together, because those of a narrow class cannot move far one at a time."""
        # Of half the sum of e^2 and the prior's like term. `coupling[k]` is of edges k and k + 1.
        cdef double slope[MOST_CLASSES + 1]
        cdef double curvature[MOST_CLASSES + 1]
        cdef double coupling[MOST_CLASSES]
        cdef double count[MOST_CLASSES]
        cdef double places, squares, placed, step
        cdef const Sum* own
        cdef int k, first, last
        for k in range(self.classes + 1):
            shift[k], curvature[k] = 0, 1.0 / <int>PRIOR_VARIANCE
            slope[k] = (self.edge[k] - self.start[k]) / <int>PRIOR_VARIANCE
        for k in range(self.classes):
            own = sums + k * CLASS_SUMS
            count[k], placed = value_of(own[<int>COUNT]), value_of(own[<int>PLACED_ERRORS])
            places, squares = value_of(own[<int>PLACES]), value_of(own[<int>SQUARED_PLACES])
            slope[k] += value_of(own[<int>ERRORS]) - placed
            slope[k + 1] += placed
            curvature[k] += count[k] - 2 * places + squares
            curvature[k + 1] += squares
            coupling[k] = places - squares

        cdef Run run
        for _ in range(RUNS_PER_CLASS * self.classes):
            k = <int>pow(self.classes, random_uniform(stream))  # the run's length, often short
            first = 2 - k + random_below(stream, self.classes + k - 2)
            first, last = max(first, 1), min(first + k, self.classes) - 1
            if first <= self.held <= last:
                continue
            run = Run(
                0, -2 * coupling[last],
                count[first - 1] * self.is_bounded(first - 1), self.width(first - 1, shift),
                count[last] * self.is_bounded(last), self.width(last, shift),
            )
            for k in range(first, last + 1):
                run.slope += slope[k] + curvature[k] * shift[k]
                run.slope += coupling[k - 1] * shift[k - 1] + coupling[k] * shift[k + 1]
                run.curvature += curvature[k] + 2 * coupling[k]
            run.curvature = max(run.curvature, 1.0 / <int>PRIOR_VARIANCE)
            step = slice_step(stream, 2, run_log_ratio, &run)
            for k in range(first, last + 1):
                shift[k] += step

    cdef inline double width(self, int label, const double* shift) noexcept nogil:
        return (self.edge[label + 1] + shift[label + 1]) - (self.edge[label] + shift[label])

    cdef void show_shifted(self, Rows* rows, uint64_t key, const double* shift) noexcept nogil:
        cdef double weight, pull, low, places
        cdef size_t row
        cdef int label
        for row in range(rows.count):
            label, weight, pull = self.target[row], self.weight[row], self.pull[row]
            places = weight * (label == 0)
            if self.is_bounded(label):
                low = self.edge[label] - self.fitted(rows, row) / self.unit
                places = (pull - weight * low) / (self.edge[label + 1] - self.edge[label])
            pull += (weight - places) * shift[label] + places * shift[label + 1]
            self.show(rows, row, pull * self.unit, weight, key)
