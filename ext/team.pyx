"""Sums over the ranks or threads that divide one forest's rows, callable without the GIL."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, nanosleep, timespec

from common cimport LEAF_TABLE, Adder, address


cdef extern from "<sched.h>" nogil:
    """
    #define load_turn(turn) __atomic_load_n(turn, __ATOMIC_ACQUIRE)
    #define store_turn(turn, value) __atomic_store_n(turn, value, __ATOMIC_RELEASE)
    #if defined(__x86_64__)
    #define relax() __builtin_ia32_pause()
    #else
    #define relax() ((void)0)
    #endif
    """
    int64_t load_turn(const int64_t* turn)
    void store_turn(int64_t* turn, int64_t value)
    void relax()
    int sched_yield()

cdef enum:
    ALIGNMENT = 128  # two cache lines, which some processors fetch together
    POSTED_SUMS = 1023  # with its turn, a posting fills whole lines
    LOOKS_BEFORE_THE_CLOCK = 64
    LONG_WAIT_NANOSECONDS = 2_000_000
    LONGEST_NAP_NANOSECONDS = 1_000_000

cdef struct Posting:
    int64_t turn  # beside the first sums, so that a few sums move one cache line
    uint64_t sums[POSTED_SUMS]


cdef class Team:
    """The first failure is kept for `raise_if_failed`; from then on nothing is added."""

    cdef Adder adder
    cdef object error

    @property
    def adder_address(self):
        return <size_t>&self.adder

    def raise_if_failed(self):
        if self.error is not None:
            raise self.error


cdef class CallingTeam(Team):
    """Adds through a Python function, at most 2 * LEAF_TABLE sums at a time."""

    cdef int64_t* buffered
    cdef object add_in_place, buffer

    def __init__(self, add_in_place):
        self.add_in_place = add_in_place
        self.buffer = np.zeros(2 * LEAF_TABLE, np.int64)
        self.buffered = <int64_t*>address(self.buffer)
        self.adder = Adder(add_through_python, <void*>self)


cdef void add_through_python(Adder* adder, int64_t* sums, int count) noexcept with gil:
    cdef CallingTeam team = <CallingTeam>adder.owner
    if team.error is None:
        try:
            memcpy(team.buffered, sums, count * sizeof(int64_t))
            team.add_in_place(team.buffer[:count])
            memcpy(sums, team.buffered, count * sizeof(int64_t))
        except BaseException as error:
            team.error = error


cdef class SharingTeam(Team):
    """Adds through memory that all members share: each posts its sums there and reads the others'.

    A member has two postings, used in turn. Nobody can be two turns ahead of another member, so no
    posting is overwritten while it is read.
    """

    cdef Posting* postings  # NULL after a failure, or once the memory is given up
    cdef int member, members
    cdef int64_t turn, spin_nanoseconds
    cdef object memory, on_long_wait

    def __init__(
        self, uint8_t[::1] memory, int member, int members, double spin_seconds, on_long_wait
    ):
        if not 0 <= member < members or memory.shape[0] < SharingTeam.bytes_for(members):
            raise ValueError("the memory has no place for this member")
        self.memory, self.member, self.members = memory, member, members
        self.spin_nanoseconds, self.on_long_wait = <int64_t>(spin_seconds * 1e9), on_long_wait
        self.postings = <Posting*>(&memory[0] + (-<size_t>&memory[0]) % ALIGNMENT)
        memset(&self.postings[2 * member], 0, 2 * sizeof(Posting))
        self.adder = Adder(add_through_memory, <void*>self)

    @staticmethod
    def bytes_for(members):
        return 2 * members * sizeof(Posting) + ALIGNMENT

    def add_in_place(self, int64_t[::1] sums):
        if sums.shape[0]:
            with nogil:
                self.add(&sums[0], sums.shape[0])
        self.raise_if_failed()

    def close(self):
        self.fail(RuntimeError("the team has broken up"))

    cdef void fail(self, error) noexcept:
        self.postings, self.memory = NULL, None
        if self.error is None:
            self.error = error

    cdef void add(self, int64_t* sums, Py_ssize_t count) noexcept nogil:
        while count > 0 and self.postings != NULL:
            self.take_turn(<uint64_t*>sums, min(count, POSTED_SUMS))
            sums += min(count, POSTED_SUMS)
            count -= POSTED_SUMS

    cdef void take_turn(self, uint64_t* sums, Py_ssize_t count) noexcept nogil:
        cdef Posting* posting
        cdef Py_ssize_t i
        cdef int other
        self.turn += 1
        posting = &self.postings[2 * self.member + self.turn % 2]
        memcpy(posting.sums, sums, count * sizeof(uint64_t))
        store_turn(&posting.turn, self.turn)
        for other in range(self.members):
            if other != self.member:
                posting = &self.postings[2 * other + self.turn % 2]
                if not self.wait_for(posting, other):
                    return
                for i in range(count):
                    sums[i] += posting.sums[i]

    cdef bint wait_for(self, const Posting* posting, int other) noexcept nogil:
        cdef int64_t started, waited
        cdef timespec nap
        cdef int _
        for _ in range(LOOKS_BEFORE_THE_CLOCK):
            if load_turn(&posting.turn) == self.turn:
                return True
            relax()
        started = nanoseconds()
        while load_turn(&posting.turn) != self.turn:
            waited = nanoseconds() - started
            if waited < self.spin_nanoseconds:
                sched_yield()
                continue
            if waited > LONG_WAIT_NANOSECONDS and not self.may_go_on_waiting(other):
                return False
            # Yielding is not enough: Linux shares a core evenly between the ranks' sessions.
            nap.tv_sec, nap.tv_nsec = 0, min(waited // 16 + 1, LONGEST_NAP_NANOSECONDS)
            nanosleep(&nap, NULL)
        return True

    cdef bint may_go_on_waiting(self, int other) noexcept with gil:
        try:
            self.on_long_wait(other)
        except BaseException as error:
            self.fail(error)
        return self.error is None


cdef void add_through_memory(Adder* adder, int64_t* sums, int count) noexcept nogil:
    (<SharingTeam>adder.owner).add(sums, count)


cdef class NestedTeam(Team):
    """Adds over a rank's threads, of which the first alone has the team of ranks."""

    cdef SharingTeam threads
    cdef Team ranks

    def __init__(self, SharingTeam threads not None, Team ranks):
        self.threads, self.ranks = threads, ranks
        self.adder = Adder(add_in_two_steps, <void*>self)

    def raise_if_failed(self):
        if self.ranks is not None:
            self.ranks.raise_if_failed()
        self.threads.raise_if_failed()

    cdef void add(self, int64_t* sums, int count) noexcept nogil:
        self.threads.add(sums, count)
        if self.threads.postings == NULL:
            return
        if self.ranks is None:
            memset(sums, 0, count * sizeof(int64_t))
        else:
            self.ranks.adder.add(&self.ranks.adder, sums, count)
        self.threads.add(sums, count)


cdef void add_in_two_steps(Adder* adder, int64_t* sums, int count) noexcept nogil:
    (<NestedTeam>adder.owner).add(sums, count)


cdef inline int64_t nanoseconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return <int64_t>now.tv_sec * 1_000_000_000 + now.tv_nsec
