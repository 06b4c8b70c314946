"""Sums over the points of a k-d tree that lie within spheres. spheres.py checks the arguments."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from hpcrate.kernels._polling cimport poll_signals


cdef extern from "engine.h" namespace "hpcrate" nogil:
    ctypedef struct Node:
        double lo[3]
        double hi[3]
        uint32_t begin
        uint32_t end
        uint32_t left


cdef struct Points:
    const Node* nodes
    const double* x[3]
    const double* weights  # or NULL, for 1
    double period[3]  # infinite in open space


cdef struct Rows:
    int64_t begin
    int64_t end


cdef Points points_of(tree, const double[::1] weights):
    cdef const uint8_t[::1] nodes = tree.nodes
    cdef const double[:, :] columns = tree.points
    cdef Points points
    points.nodes = <const Node*> &nodes[0]
    points.weights = NULL
    if weights is not None:
        points.weights = &weights[0]
    for a in range(3):
        points.x[a] = &columns[a, 0]
        points.period[a] = INFINITY if tree.period is None else tree.period[a]
    return points


cdef inline double nearest(double offset, double period) noexcept nogil:
    if 2 * offset > period:
        return offset - period
    return offset + period if -2 * offset > period else offset


cdef inline double offset_of(
    const Points* points, int64_t row, const double* center, double* offset
) noexcept nogil:
    # Returns its square.
    cdef int a
    for a in range(3):
        offset[a] = nearest(points.x[a][row] - center[a], points.period[a])
    return offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2]


cdef void find_rows(
    const Points* points, uint32_t index, const double* center, double radius, vector[Rows]* found
) noexcept nogil:
    # Appends runs of rows that hold all the points in the sphere, and some others.
    cdef const Node* node = &points.nodes[index]
    cdef double near2 = 0, far2 = 0, middle, half
    cdef int a
    for a in range(3):
        middle = fabs(nearest((node.lo[a] + node.hi[a]) / 2 - center[a], points.period[a]))
        half = (node.hi[a] - node.lo[a]) / 2
        near2 += max(middle - half, 0.0) * max(middle - half, 0.0)
        far2 += (middle + half) * (middle + half)
    if near2 > 1.001 * radius * radius:  # the margin is for rounding
        return
    if node.left and (far2 > radius * radius or node.end - node.begin > 1 << 20):
        find_rows(points, node.left, center, radius, found)
        find_rows(points, node.left + 1, center, radius, found)
    else:
        found.push_back(Rows(node.begin, node.end))


def add_moments(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    double[::1] counts, double[::1] masses, double[:, ::1] moments,
):
    cdef Points points = points_of(tree, weights)
    cdef vector[Rows] found
    cdef Rows rows
    cdef int64_t c, row, count, steps = 0
    cdef double radius2, weight, mass, x, y, z
    cdef double offset[3]
    with nogil:
        for c in range(centers.shape[0]):
            found.clear()
            find_rows(&points, 0, &centers[c, 0], radii[c], &found)
            radius2, count = radii[c] * radii[c], 0
            mass = x = y = z = 0
            for rows in found:
                poll_signals(&steps, rows.end - rows.begin)
                for row in range(rows.begin, rows.end):
                    if offset_of(&points, row, &centers[c, 0], offset) < radius2:
                        weight = points.weights[row] if points.weights else 1
                        count += weight > 0
                        mass += weight
                        x += weight * offset[0]
                        y += weight * offset[1]
                        z += weight * offset[2]
            counts[c], masses[c] = count, mass
            moments[c, 0], moments[c, 1], moments[c, 2] = x, y, z


cdef inline int64_t leading_bits(double value, int bits) noexcept nogil:
    # The exponent and the first bits of the mantissa: a logarithm that is exact, and cheap.
    cdef int64_t pattern = 0
    memcpy(&pattern, &value, sizeof(pattern))
    return pattern >> (52 - bits)


def add_shells(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    int bits, double[:, ::1] counts, double[:, ::1] masses,
):
    """The last shell ends at the radius, and the first holds all that is within the second."""
    cdef Points points = points_of(tree, weights)
    cdef vector[Rows] found
    cdef Rows rows
    cdef int64_t c, row, shell, shells = counts.shape[1], steps = 0
    cdef int64_t first = leading_bits(1, bits) - shells
    cdef double scale, weight
    cdef double offset[3]
    with nogil:
        for c in range(centers.shape[0]):
            found.clear()
            find_rows(&points, 0, &centers[c, 0], radii[c], &found)
            scale = 1 / (radii[c] * radii[c])
            for rows in found:
                poll_signals(&steps, rows.end - rows.begin)
                for row in range(rows.begin, rows.end):
                    shell = leading_bits(
                        scale * offset_of(&points, row, &centers[c, 0], offset), bits
                    ) - first
                    if shell < shells:
                        shell = max(shell, 0)
                        weight = points.weights[row] if points.weights else 1
                        counts[c, shell] += weight > 0
                        masses[c, shell] += weight
