"""How far it is from a point of a k-d tree to the nearest higher one: its isolation."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t

from hpcrate.kernels._points cimport Node, Points, nearest, offset_of, points_of
from hpcrate.kernels._polling cimport poll_signals

cdef enum:
    NEARBY_ROWS = 24


cdef struct Climb:
    const Points* points
    const float* heights
    const float* highest  # in each node
    const double* origin
    float height
    double enough2  # a higher point this near ends the search
    double best2


cdef float fill_highest(
    const Node* nodes, uint32_t index, const float* heights, float* highest
) noexcept nogil:
    cdef const Node* node = &nodes[index]
    cdef float top = 0, other
    cdef uint32_t row
    if node.left:
        top = fill_highest(nodes, node.left, heights, highest)
        other = fill_highest(nodes, node.left + 1, heights, highest)
        top = max(top, other)
    else:
        for row in range(node.begin, node.end):
            top = max(top, heights[row])
    highest[index] = top
    return top


def highest_in_nodes(tree, const float[::1] heights, float[::1] highest):
    cdef Points points = points_of(tree, None)
    with nogil:
        fill_highest(points.nodes, 0, &heights[0], &highest[0])


cdef inline bint is_higher(const Climb* climb, int64_t row) noexcept nogil:
    # Ties go by the coordinates, which are the same on any number of ranks.
    cdef int a
    if climb.heights[row] != climb.height:
        return climb.heights[row] > climb.height
    for a in range(3):
        if climb.points.x[a][row] != climb.origin[a]:
            return climb.points.x[a][row] > climb.origin[a]
    return False


cdef inline void try_rows(Climb* climb, int64_t begin, int64_t end) noexcept nogil:
    cdef double offset[3]
    cdef int64_t row
    for row in range(begin, end):
        if is_higher(climb, row):
            climb.best2 = min(climb.best2, offset_of(climb.points, row, climb.origin, offset))


cdef inline double gap2_to(const Climb* climb, uint32_t index) noexcept nogil:
    cdef const Node* node = &climb.points.nodes[index]
    cdef double total = 0, gap
    cdef int a
    for a in range(3):
        gap = nearest((node.lo[a] + node.hi[a]) / 2 - climb.origin[a], climb.points.period[a])
        gap = max(fabs(gap) - (node.hi[a] - node.lo[a]) / 2, 0.0)
        total += gap * gap
    return 0.999 * total  # the margin is for rounding


cdef void descend(Climb* climb, uint32_t index, double gap2) noexcept nogil:
    cdef const Node* node = &climb.points.nodes[index]
    cdef double left2, right2
    if gap2 >= climb.best2 or climb.best2 <= climb.enough2 or climb.highest[index] < climb.height:
        return
    if not node.left:
        try_rows(climb, node.begin, node.end)
        return
    left2, right2 = gap2_to(climb, node.left), gap2_to(climb, node.left + 1)
    if left2 <= right2:
        descend(climb, node.left, left2)
        descend(climb, node.left + 1, right2)
    else:
        descend(climb, node.left + 1, right2)
        descend(climb, node.left, left2)


def lower_isolation(
    tree, const float[::1] heights, const float[::1] highest, const double[:, ::1] origins,
    const float[::1] own_heights, const double[::1] enough2, const int64_t[::1] own_rows,
    double[::1] isolation2,
):
    """Lower each squared isolation to this tree's. Below `enough2` it need not be the least."""
    cdef Points points = points_of(tree, None)
    cdef bint are_own = own_rows is not None
    cdef int64_t i, row, step, last = heights.shape[0] - 1, steps = 0
    cdef Climb climb
    climb.points, climb.heights, climb.highest = &points, &heights[0], &highest[0]
    with nogil:
        for i in range(origins.shape[0]):
            poll_signals(&steps, 64)
            climb.origin, climb.height = &origins[i, 0], own_heights[i]
            climb.enough2, climb.best2 = enough2[i], isolation2[i]
            if are_own:  # adjacent rows are near, and settle most points without a walk
                for step in range(1, NEARBY_ROWS):
                    row = min(own_rows[i] + step, last)
                    try_rows(&climb, row, row + 1)
                    row = max(own_rows[i] - step, <int64_t> 0)
                    try_rows(&climb, row, row + 1)
                    if climb.best2 <= climb.enough2:
                        break
            descend(&climb, 0, 0)
            isolation2[i] = climb.best2
