# Collects forests in packed arrays that grow as needed.

import numpy as np

from libc.stdint cimport int32_t, uint8_t

from common cimport address
from trees.forest cimport Forest
from trees.packed cimport Cursor, PackedSplit
from trees.recording cimport pack_tree
from trees.tree cimport MAX_LEAVES


cdef class Recorder:
    cdef Cursor cursor
    cdef object leaves, values, splits, sets
    cdef Py_ssize_t room  # leaves that are sure to fit in every array

    def __init__(self, Py_ssize_t trees):
        self.leaves = np.empty(trees, np.uint8)
        self.values = np.empty(0, np.int32)
        self.splits = np.empty((0, sizeof(PackedSplit)), np.uint8)
        self.sets = np.empty(0, np.uint8)
        self.cursor.leaves = <uint8_t*>address(self.leaves)
        self.point_at(0, 0, 0)
        self.enlarge(4 * trees)

    cdef void point_at(self, Py_ssize_t values, Py_ssize_t splits, Py_ssize_t sets):
        self.cursor.values = <int32_t*>address(self.values) + values
        self.cursor.splits = <PackedSplit*>address(self.splits) + splits
        self.cursor.sets = <uint8_t*>address(self.sets) + sets

    cdef void enlarge(self, Py_ssize_t needed):
        _, values, splits, sets = self.arrays()
        self.room = max(needed, len(values))
        self.values = np.empty(len(values) + self.room, np.int32)
        self.splits = np.empty((len(splits) + self.room, sizeof(PackedSplit)), np.uint8)
        self.sets = np.empty(len(sets) + 32 * self.room, np.uint8)
        self.values[:len(values)] = values
        self.splits[:len(splits)] = splits
        self.sets[:len(sets)] = sets
        self.point_at(len(values), len(splits), len(sets))

    cdef int record(self, const Forest* forest) except -1 nogil:
        cdef int index
        for index in range(forest.tree_count):
            if self.room < forest.trees[index].leaves:
                with gil:
                    self.enlarge(MAX_LEAVES)
            pack_tree(&self.cursor, &forest.trees[index], forest.prior.features.feature)
            self.room -= forest.trees[index].leaves
        return 0

    cdef tuple arrays(self):
        return (
            self.leaves,
            self.values[:self.cursor.values - <int32_t*>address(self.values)].copy(),
            self.splits[:self.cursor.splits - <PackedSplit*>address(self.splits)].copy(),
            self.sets[:self.cursor.sets - <uint8_t*>address(self.sets)].copy(),
        )
