# The list of moves, in the order of MOVES in lisampi/spec/options.py, and the choice among them.

from common cimport random_uniform
from moves.change cimport change
from moves.grow cimport grow
from moves.prune cimport prune
from moves.step cimport ACCEPTED, NOT_PROPOSED, Result, Step
from moves.swap cimport swap
from trees.forest cimport Forest, Moves
from trees.tree cimport Tree


cdef enum Kind:
    GROW, PRUNE, CHANGE, SWAP, KINDS


cdef inline int choose_kind(Forest* forest, const Tree* tree) noexcept nogil:
    cdef double pick = random_uniform(&forest.stream)
    cdef int earlier, kind = 0
    for earlier in range(KINDS - 1):
        kind += pick >= forest.moves.chance_so_far[earlier]
    return kind * (tree.leaves > 1)  # a stump can only GROW


cdef inline void draw_shape(Step* step) noexcept nogil:
    """One Metropolis-Hastings step. Leaves the sums of the resulting leaves in `step.totals`."""
    cdef Moves* moves = step.forest.moves
    cdef int kind = choose_kind(step.forest, step.tree)
    cdef Result result
    if kind == GROW:
        result = grow(step)
    elif kind == PRUNE:
        result = prune(step)
    elif kind == CHANGE:
        result = change(step)
    else:
        result = swap(step)
    moves.proposed[kind] += result != NOT_PROPOSED
    moves.accepted[kind] += result == ACCEPTED
