"""The lower levels of the FiEstAS tree. parallel/tessellation.py has the rule, and the top."""

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from hpcrate.kernels._polling cimport poll_signals

cdef double THINNEST_ = 1e-280
THINNEST = THINNEST_


cdef struct Point:
    double x[3]


cdef struct Node:
    double box[6]
    int64_t begin
    int64_t end
    int axis
    bint in_family


cdef inline bint find_mean(
    const Point* points, int64_t count, int axis, double* mean
) noexcept nogil:
    cdef double lo = points[0].x[axis], hi = lo, scale
    cdef int64_t i, total = 0
    for i in range(1, count):
        lo, hi = min(lo, points[i].x[axis]), max(hi, points[i].x[axis])
    if not hi - lo > THINNEST_:
        return False
    scale = ldexp(1, 62) / count / (hi - lo)
    for i in range(count):
        total += <int64_t> ((points[i].x[axis] - lo) * scale)
    mean[0] = lo + (hi - lo) * (total * ldexp(1, -62))
    if mean[0] >= hi:
        mean[0] = lo
    return True


cdef inline int64_t part(
    Point* points, int64_t* rows, int64_t count, int axis, double mean, double* plane
) noexcept nogil:
    # Puts the points up to the mean first, and returns their number.
    cdef int64_t i, kept = 0
    cdef Point point
    for i in range(count):
        point = points[i]
        points[i] = points[kept]
        points[kept] = point
        rows[i], rows[kept] = rows[kept], rows[i]
        kept += point.x[axis] <= mean
    cdef double below = -INFINITY, above = INFINITY
    for i in range(kept):
        below = max(below, points[i].x[axis])
    for i in range(kept, count):
        above = min(above, points[i].x[axis])
    plane[0] = (below + above) / 2
    return kept


def split_cells(
    double[:, ::1] positions, int64_t[::1] order, const int64_t[::1] ends,
    const double[:, ::1] boxes, const int64_t[::1] axes, int64_t family_size,
    faces, int32_t[::1] copies, uint8_t[::1] opens_family,
):
    """Finish the subtrees whose particles are `positions[:ends[0]]`, `[ends[0]:ends[1]]`, ...

    Sorts `positions` and `order` into tree order, and fills the last three arguments.
    """
    cdef Point* points = <Point*> &positions[0, 0]
    cdef double* face[6]
    cdef double[::1] column
    cdef vector[Node] stack
    cdef Node node, upper
    cdef int64_t i, count, steps = 0
    cdef int a, tries
    cdef double mean = 0, plane = 0
    for a in range(6):
        column = faces[a]
        face[a] = &column[0]
    with nogil:
        for i in range(ends.shape[0]):
            node.begin, node.end = ends[i - 1] if i else 0, ends[i]
            node.axis, node.in_family = axes[i], False
            for a in range(6):
                node.box[a] = boxes[i, a]
            stack.push_back(node)

        while not stack.empty():
            node = stack.back()
            stack.pop_back()
            while True:
                count = node.end - node.begin
                poll_signals(&steps, count)
                if count <= family_size and not node.in_family:
                    opens_family[node.begin] = node.in_family = True
                tries = 3 if count > 1 else 0
                while tries and not find_mean(&points[node.begin], count, node.axis, &mean):
                    node.axis, tries = (node.axis + 1) % 3, tries - 1
                if not tries:
                    break
                a, node.axis = node.axis, (node.axis + 1) % 3
                upper = node
                node.end = upper.begin = node.begin + part(
                    &points[node.begin], &order[node.begin], count, a, mean, &plane
                )
                node.box[3 + a] = upper.box[a] = plane
                stack.push_back(upper)
            opens_family[node.begin] |= not node.in_family
            for i in range(node.begin, node.end):
                copies[i] = count
                for a in range(6):
                    face[a][i] = node.box[a]
