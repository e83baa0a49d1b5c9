"""Sums over the ranks that divide one forest's rows, callable without the GIL."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from common cimport LEAF_TABLE, Adder, address


cdef void add_through_python(Adder* adder, int64_t* sums, int count) noexcept with gil:
    cdef Team team = <Team>adder.owner
    if team.error is None:
        try:
            memcpy(team.shared, sums, count * sizeof(int64_t))
            team.add_in_place(team.buffer[:count])
            memcpy(sums, team.shared, count * sizeof(int64_t))
        except BaseException as error:
            team.error = error


cdef class Team:
    """The sampler adds at most 2 * LEAF_TABLE sums at a time."""

    cdef Adder adder
    cdef int64_t* shared
    cdef object add_in_place, buffer, error

    def __init__(self, add_in_place):
        self.add_in_place = add_in_place
        self.buffer = np.zeros(2 * LEAF_TABLE, np.int64)
        self.shared = <int64_t*>address(self.buffer)
        self.adder = Adder(add_through_python, <void*>self)

    @property
    def adder_address(self):
        return <size_t>&self.adder

    def raise_if_failed(self):
        if self.error is not None:
            raise self.error
