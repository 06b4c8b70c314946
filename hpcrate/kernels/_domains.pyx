"""Which rank owns a point, and which ranks a sphere reaches."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t
from libcpp.vector cimport vector

from hpcrate.kernels._polling cimport poll_signals

cdef enum:
    BLOCK = 128
    GROUP = 32  # blocks
    LANES = 8


def find_owners(const double[:, :] positions, const int32_t[::1] axes, const double[::1] planes):
    """Walk the bisection. Cut number c parts the ranks up to c from those after it."""
    result = np.empty(positions.shape[0], dtype=np.int32)
    cdef int32_t[::1] owners = result
    cdef int64_t start = 0
    cdef int32_t first[LANES]
    cdef int32_t count[LANES]
    cdef int32_t lower, cut, beyond, most, lanes, lane
    with nogil:
        while start < positions.shape[0]:
            # Each step waits for the one before, so several points descend side by side.
            lanes, most = min(positions.shape[0] - start, <int64_t> LANES), axes.shape[0] + 1
            for lane in range(lanes):
                first[lane], count[lane] = 0, most
            while most > 1:
                most -= most // 2
                for lane in range(lanes):
                    lower = count[lane] >> 1
                    cut = max(first[lane] + lower - 1, 0)
                    beyond = positions[start + lane, axes[cut]] >= planes[cut]
                    # As masks, or the compiler makes branches. A point that has arrived stays.
                    first[lane] += -beyond & lower
                    count[lane] = max(lower + (beyond & count[lane]), 1)
            for lane in range(lanes):
                owners[start + lane] = first[lane]
            start += lanes
    return result


ctypedef fused Row:
    uint32_t
    int64_t


def sort_by_rank(const int32_t[::1] ranks, int64_t[::1] counts, Row[::1] order):
    """Count the rows that go to each rank, and list them by rank, each rank's in order."""
    cdef vector[int64_t] places = vector[int64_t](counts.shape[0])
    cdef int64_t i
    with nogil:
        for i in range(ranks.shape[0]):
            counts[ranks[i]] += 1
        for i in range(1, counts.shape[0]):
            places[i] = places[i - 1] + counts[i - 1]
        for i in range(ranks.shape[0]):
            order[places[ranks[i]]] = i
            places[ranks[i]] += 1


cdef inline double gap2(
    const double* lo, const double* hi, const double* box, const double* period
) noexcept nogil:
    # Rounded as in the search, so that it never exceeds the distance of a pair of points.
    cdef double total = 0, gap
    cdef int a
    for a in range(3):
        gap = max(max(box[a] - hi[a], lo[a] - box[3 + a]), 0.0)
        if period != NULL:
            gap = min(gap, period[a] + min(box[a] - hi[a], lo[a] - box[3 + a]))
        total += gap * gap
    return total


cdef struct Bounds:  # of some spheres' centres, and their greatest squared radius
    double lo[3]
    double hi[3]
    double widest


cdef inline Bounds no_bounds() noexcept nogil:
    cdef Bounds bounds
    cdef int a
    for a in range(3):
        bounds.lo[a], bounds.hi[a] = INFINITY, -INFINITY
    bounds.widest = 0
    return bounds


cdef inline void widen(
    Bounds* bounds, const double* lo, const double* hi, double radius2
) noexcept nogil:
    cdef int a
    for a in range(3):
        bounds.lo[a], bounds.hi[a] = min(bounds.lo[a], lo[a]), max(bounds.hi[a], hi[a])
    bounds.widest = max(bounds.widest, radius2)


def find_reach(
    const double[:, :] centers, const double[:] radius2, const double[:, ::1] boxes,
    const double[::1] period,
):
    """Every (sphere, box) pair that touches, as two arrays. A box is its lo and then its hi."""
    cdef vector[int64_t] pairs, near
    cdef const double* lengths = NULL
    cdef double point[3]
    cdef Bounds group, block
    cdef Bounds blocks[GROUP]
    cdef int64_t count = centers.shape[0], start = 0, i, b, steps = 0
    cdef int a, n
    if period is not None:
        lengths = &period[0]
    with nogil:
        while start < count:
            # Adjacent spheres are close together, so one test clears a whole group or block.
            group = no_bounds()
            for n in range(GROUP):
                block = no_bounds()
                for i in range(start + n * BLOCK, min(start + (n + 1) * BLOCK, count)):
                    for a in range(3):
                        point[a] = centers[i, a]
                    widen(&block, point, point, radius2[i])
                blocks[n] = block
                widen(&group, block.lo, block.hi, block.widest)
            near.clear()
            for b in range(boxes.shape[0]):
                if gap2(group.lo, group.hi, &boxes[b, 0], lengths) <= group.widest:
                    near.push_back(b)
            poll_signals(&steps, GROUP * (BLOCK + near.size()))
            for n in range(GROUP):
                for b in near:
                    if gap2(blocks[n].lo, blocks[n].hi, &boxes[b, 0], lengths) > blocks[n].widest:
                        continue
                    for i in range(start + n * BLOCK, min(start + (n + 1) * BLOCK, count)):
                        for a in range(3):
                            point[a] = centers[i, a]
                        if gap2(point, point, &boxes[b, 0], lengths) <= radius2[i]:
                            pairs.push_back(i)
                            pairs.push_back(b)
            start += GROUP * BLOCK
    if pairs.empty():
        return np.empty((2, 0), dtype=np.int64)
    return np.asarray(<int64_t[:pairs.size()]> pairs.data()).reshape(-1, 2).T.copy()
