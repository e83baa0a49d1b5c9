# Rows whose outcome is hidden from the sampler: each sweep starts by drawing it from the model,
# which leaves the posterior of the other rows alone.

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint64_t

from common cimport STREAM_STEP, Stream, address, random_normal


def impute(Likelihood likelihood, residual, rows, uint64_t key):
    rows = np.ascontiguousarray(rows, np.int64)
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(residual) == len(likelihood.response):
        raise ValueError("a hidden row is not among the rows")
    cdef const int64_t* hidden = <int64_t*>address(rows)
    cdef int32_t* by_row = <int32_t*>address(residual)
    cdef int32_t* response = likelihood.values
    cdef double sd = likelihood.sigma2**0.5
    cdef Py_ssize_t index, row, count = len(rows)
    cdef Stream stream
    cdef int32_t noise
    with nogil:
        for index in range(count):
            row = hidden[index]
            stream = key + (likelihood.first_row + row) * 256 * STREAM_STEP
            noise = <int32_t>max(min(sd * random_normal(&stream), 1 << 29), -(1 << 29))
            response[row] = <int32_t>(<int64_t>response[row] - by_row[row] + noise)
            by_row[row] = noise
