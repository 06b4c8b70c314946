"""How far it is from a point of a k-d tree to the nearest higher one: its isolation."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint32_t
from libcpp.vector cimport vector

from hpcrate.kernels._points cimport Node, Points, nearest, offset_of, points_of
from hpcrate.kernels._polling cimport poll_signals

cdef double[2] BARRED = [INFINITY, 0]  # added to a distance, which spares a branch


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


cdef inline bint wins_tie(const Climb* climb, int64_t row) noexcept nogil:
    # Ties go by the coordinates, which are the same on any number of ranks.
    cdef int a
    for a in range(3):
        if climb.points.x[a][row] != climb.origin[a]:
            return climb.points.x[a][row] > climb.origin[a]
    return False


cdef inline void try_rows(Climb* climb, int64_t begin, int64_t end) noexcept nogil:
    cdef double offset[3]
    cdef double distance2, best2 = climb.best2
    cdef int64_t row
    for row in range(begin, end):
        distance2 = offset_of(climb.points, row, climb.origin, offset)
        if (distance2 > 0) & (climb.heights[row] == climb.height) and wins_tie(climb, row):
            best2 = min(best2, distance2)
        best2 = min(best2, distance2 + BARRED[climb.heights[row] > climb.height])
    climb.best2 = best2


cdef inline double gap2_to(const Climb* climb, uint32_t index) noexcept nogil:
    # It is infinite if the node holds nothing as high.
    cdef const Node* node = &climb.points.nodes[index]
    cdef double total = 0, gap
    cdef int a
    if climb.highest[index] < climb.height:
        return INFINITY
    for a in range(3):
        gap = nearest((node.lo[a] + node.hi[a]) / 2 - climb.origin[a], climb.points.period[a])
        gap = max(fabs(gap) - (node.hi[a] - node.lo[a]) / 2, 0.0)
        total += gap * gap
    return 0.999 * total  # the margin is for rounding


cdef void descend(Climb* climb, uint32_t index, double gap2) noexcept nogil:
    cdef const Node* node = &climb.points.nodes[index]
    cdef double left2, right2
    if gap2 >= climb.best2 or climb.best2 <= climb.enough2:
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
    const float[::1] own_heights, double[::1] isolation2,
):
    """Lower each squared isolation to this tree's."""
    cdef Points points = points_of(tree, None)
    cdef int64_t i, steps = 0
    cdef Climb climb
    climb.points, climb.heights, climb.highest = &points, &heights[0], &highest[0]
    climb.enough2 = 0
    with nogil:
        for i in range(origins.shape[0]):
            poll_signals(&steps, 64)
            climb.origin, climb.height, climb.best2 = &origins[i, 0], own_heights[i], isolation2[i]
            descend(&climb, 0, 0)
            isolation2[i] = climb.best2


def own_isolation(
    tree, const float[::1] heights, const float[::1] highest, int64_t first,
    const double[::1] enough2, double[::1] isolation2,
):
    """Find that of the tree's own rows from `first`. Below `enough2` it need not be the least."""
    cdef Points points = points_of(tree, None)
    cdef vector[uint32_t] siblings
    cdef Climb climb
    climb.points, climb.heights, climb.highest = &points, &heights[0], &highest[0]
    with nogil:
        climb_from_leaves(
            &climb, 0, siblings, first, first + enough2.shape[0], &enough2[0], &isolation2[0]
        )


cdef void climb_from_leaves(
    Climb* climb, uint32_t index, vector[uint32_t]& siblings, int64_t first, int64_t end,
    const double* enough2, double* isolation2,
) noexcept nogil:
    # `siblings` are those of the node and its ancestors, and hold all other points.
    cdef const Node* node = &climb.points.nodes[index]
    cdef int64_t side, row, level, a, top = node.begin
    cdef double origin[3]
    if node.end <= first or node.begin >= end:
        return
    if node.left:
        for side in range(2):
            siblings.push_back(node.left + 1 - side)
            climb_from_leaves(climb, node.left + side, siblings, first, end, enough2, isolation2)
            siblings.pop_back()
        return
    for row in range(node.begin, node.end):
        top = row if climb.heights[row] == climb.highest[index] else top
    for row in range(max(first, <int64_t> node.begin), min(end, <int64_t> node.end)):
        for a in range(3):
            origin[a] = climb.points.x[a][row]
        climb.origin, climb.height = origin, climb.heights[row]
        climb.enough2, climb.best2 = enough2[row - first], INFINITY
        try_rows(climb, top, top + 1)  # which settles most points
        if climb.best2 > climb.enough2:
            try_rows(climb, node.begin, node.end)
        level = siblings.size()
        while level and climb.best2 > climb.enough2:
            level -= 1
            descend(climb, siblings[level], gap2_to(climb, siblings[level]))
        isolation2[row - first] = climb.best2
