# The one loop over the points of a k-d tree that lie within each of many spheres or ellipsoids.
#
#     while advance(&sweep):
#         for hit in sweep.hits[:sweep.count]:
#             ...  # a point of sphere number sweep.sphere
#
# Points at the very edge are among the hits, so a kernel makes its own exact test.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from hpcrate.kernels._points cimport Points, Rows, find_rows, nearest, points_of
from hpcrate.kernels._polling cimport poll_signals

cdef enum:
    BLOCK = 256


cdef struct Hit:
    int64_t row
    double distance2
    double offset[3]  # from the centre, in the frame where an ellipsoid is round


cdef struct Sweep:
    Points points
    const double* centers
    const double* radii
    const double* matrices  # or NULL, for spheres
    const double* reaches
    int64_t spheres, sphere, count, steps
    vector[Rows] runs
    size_t run
    Hit hits[BLOCK]


cdef inline int begin(
    Sweep* sweep, tree, const double[::1] weights, const double[:, ::1] centers,
    const double[::1] radii, const double[:, :, ::1] shape_matrices, const double[::1] reaches,
) except -1:
    sweep.points, sweep.spheres = points_of(tree, weights), centers.shape[0]
    sweep.centers, sweep.radii = &centers[0, 0], &radii[0]
    sweep.matrices = NULL
    sweep.reaches = sweep.radii
    if shape_matrices is not None:
        sweep.matrices, sweep.reaches = &shape_matrices[0, 0, 0], &reaches[0]
    sweep.sphere, sweep.run, sweep.steps = -1, 0, 0
    return 0


cdef inline double weight_of(const Sweep* sweep, int64_t row) noexcept nogil:
    return sweep.points.weights[row] if sweep.points.weights else 1


cdef inline int advance(Sweep* sweep) except -1 nogil:
    # Finds the next hits, all of one sphere. Returns 0 after the last sphere.
    while sweep.run == sweep.runs.size():
        sweep.sphere += 1
        if sweep.sphere == sweep.spheres:
            return 0
        sweep.run = 0
        sweep.runs.clear()
        find_rows(
            &sweep.points, sweep.centers + 3 * sweep.sphere, sweep.reaches[sweep.sphere],
            &sweep.runs,
        )
    poll_signals(&sweep.steps, BLOCK)
    gather(sweep)
    return 1


cdef inline void gather(Sweep* sweep) noexcept nogil:
    # The copies cannot be changed by storing a hit, and so stay in registers.
    cdef Points points = sweep.points
    cdef double center[3]
    cdef double m[9]
    cdef double u[3]
    cdef double x, y, z, distance2, limit2 = (1 + 1e-12) * sweep.radii[sweep.sphere] ** 2
    cdef int64_t a, row, first, end, room = BLOCK
    cdef Hit* hit = sweep.hits
    cdef bint is_stretched = sweep.matrices != NULL, wraps = False
    cdef double reach = 1.001 * sweep.reaches[sweep.sphere]
    for a in range(3):
        center[a] = sweep.centers[3 * sweep.sphere + a]
        if points.period[a] < INFINITY:
            wraps |= not reach < center[a] < points.period[a] - reach
    for a in range(9 * is_stretched):
        m[a] = sweep.matrices[9 * sweep.sphere + a]
    while room and sweep.run < sweep.runs.size():
        first = sweep.runs[sweep.run].begin
        end = min(sweep.runs[sweep.run].end, first + room)
        for row in range(first, end):
            for a in range(3):
                u[a] = points.x[a][row] - center[a]
                if wraps:
                    u[a] = nearest(u[a], points.period[a])
            x, y, z = u[0], u[1], u[2]
            if is_stretched:
                x = m[0] * u[0] + m[1] * u[1] + m[2] * u[2]
                y = m[3] * u[0] + m[4] * u[1] + m[5] * u[2]
                z = m[6] * u[0] + m[7] * u[1] + m[8] * u[2]
            distance2 = x * x + y * y + z * z
            hit.row, hit.distance2 = row, distance2
            hit.offset[0], hit.offset[1], hit.offset[2] = x, y, z
            hit += distance2 <= limit2  # A branch here would often be mispredicted.
        room -= end - first
        sweep.runs[sweep.run].begin = end
        sweep.run += end == sweep.runs[sweep.run].end
    sweep.count = hit - sweep.hits
