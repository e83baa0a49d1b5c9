# What the trees see of an outcome: a response with normal noise, renewed once a sweep.

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint64_t

from common cimport Stream, address
from trees.rows cimport Rows


cdef class Likelihood:
    cdef readonly object response  # of this rank's rows; the residual is this less f
    cdef int32_t* values
    cdef uint64_t first_row  # its number among the forest's rows, for row-wise random numbers
    cdef public double sigma2
    cdef readonly object parameters
    cdef double* parameter

    # A row's response has the variance sigma^2 x steps_per_unit / steps. None: sigma^2.
    cdef readonly object steps
    cdef double steps_per_unit
    cdef readonly int64_t weighings  # how often the steps have changed

    def __cinit__(self):
        self.steps_per_unit = 1
        self.set_parameters(())

    @property
    def step_variance(self):
        return self.sigma2 * self.steps_per_unit

    cdef void set_parameters(self, start):
        self.parameters = np.array(start, np.float64)
        self.parameter = <double*>address(self.parameters)

    cdef void set_response(self, response, first_row):
        self.response, self.first_row = response, first_row
        self.values = <int32_t*>address(response)

    cdef double redraw(self, Rows* rows, Stream* stream) noexcept nogil:
        """Draw all that is not a tree, end with `sum_of_squares`, and return the trees' noise."""
        return self.sigma2
