"""Sums over shells and their sectors, around many centres. sectors.py checks the arguments.

Shells are a quarter of an octave wide, and the last ends at the radius. A sector is an octant's
part that is nearest one axis, so all 24 have the same solid angle. With a shape matrix,
which turns an offset into one in a round frame, the shells are ellipsoids within the reach.
"""

from libc.math cimport exp, fabs, log
from libc.stdint cimport int64_t

from hpcrate.kernels._points cimport leading_bits
from hpcrate.kernels._sweep cimport Hit, Sweep, advance, begin, weight_of


cdef inline int64_t shell_of(double scaled2, int64_t shells) noexcept nogil:
    # The exponent of r^4 counts quarters of an octave.
    return max(leading_bits(scaled2 * scaled2, 0) - leading_bits(1, 0) + shells, <int64_t> 0)


cdef inline int sector_of(const double* offset) noexcept nogil:
    cdef double x = fabs(offset[0]), y = fabs(offset[1]), z = fabs(offset[2])
    cdef int axis = 2 if z > max(x, y) else y > x
    return 8 * axis + 4 * (offset[0] > 0) + 2 * (offset[1] > 0) + (offset[2] > 0)


def add_sectors(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    const double[:, :, ::1] shape_matrices, const double[::1] reaches, double[:, :, ::1] sums,
):
    """By centre and shell: the weight in each sector, and then the shell's count."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, shell, shells = sums.shape[1], last = sums.shape[2] - 1
    cdef double scale
    begin(&sweep, tree, weights, centers, radii, shape_matrices, reaches)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            scale = 1 / (radii[c] * radii[c])
            for hit in sweep.hits[:sweep.count]:
                if scale * hit.distance2 < 1:
                    shell = shell_of(scale * hit.distance2, shells)
                    sums[c, shell, sector_of(hit.offset)] += weight_of(&sweep, hit.row)
                    sums[c, shell, last] += 1


def scale_by_shell(
    tree, const double[:, ::1] centers, const double[::1] radii,
    const double[:, :, ::1] shape_matrices, const double[::1] reaches, const double[:, ::1] factors,
    double[::1] values,
):
    """Multiply each point's value by the factor of every shell that it lies in."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, shells = factors.shape[1]
    cdef double scale
    begin(&sweep, tree, None, centers, radii, shape_matrices, reaches)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            scale = 1 / (radii[c] * radii[c])
            for hit in sweep.hits[:sweep.count]:
                if scale * hit.distance2 < 1:
                    values[hit.row] *= factors[c, shell_of(scale * hit.distance2, shells)]


def spread_with_bias(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    const double[::1] knees, const double[::1] powers, const double[::1] scales,
    double[::1] values, double[::1] sums,
):
    """Sum w / [1 + (knee / x)^power] in each sphere, and add each term, scaled, to any values."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c
    cdef double radius2, knee2, term
    cdef bint adds = values is not None
    begin(&sweep, tree, weights, centers, radii, None, None)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            radius2 = radii[c] * radii[c]
            knee2 = knees[c] * knees[c] * radius2
            for hit in sweep.hits[:sweep.count]:
                if 0 < hit.distance2 < radius2:
                    term = weight_of(&sweep, hit.row)
                    term /= 1 + exp(0.5 * powers[c] * log(knee2 / hit.distance2))
                    sums[c] += term
                    if adds:
                        values[hit.row] += scales[c] * term


def add_inertia(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    const double[:, :, ::1] shape_matrices, const double[::1] reaches,
    const double[::1] inner_radii,
    double[:, :, ::1] tensors,
):
    """Sum w u u / u^2 between two ellipsoids, with u the offset in the round frame."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, a, b
    cdef double inner2, outer2, weight
    cdef double upper[3][3]
    begin(&sweep, tree, weights, centers, radii, shape_matrices, reaches)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            inner2, outer2 = inner_radii[c] * inner_radii[c], radii[c] * radii[c]
            for a in range(3):
                for b in range(a, 3):
                    upper[a][b] = tensors[c, a, b]
            for hit in sweep.hits[:sweep.count]:
                if inner2 < hit.distance2 < outer2:
                    weight = weight_of(&sweep, hit.row) / hit.distance2
                    for a in range(3):
                        for b in range(a, 3):
                            upper[a][b] += weight * hit.offset[a] * hit.offset[b]
            for a in range(3):
                for b in range(a, 3):
                    tensors[c, a, b] = tensors[c, b, a] = upper[a][b]


def add_bound(
    tree, const double[::1] weights, const float[:, ::1] velocities, const double[:, ::1] centers,
    const double[::1] radii, const double[:, ::1] bulk_velocities, const double[:, ::1] escape2,
    const double[::1] speed_steps, double[:, :, ::1] sums,
):
    """By centre and shell, of the points slower than its escape speed: the count, the weight, and
    the sum of their velocities from the bulk's, in whole steps, which add up exactly."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, a, shell, shells = sums.shape[1]
    cdef double scale
    cdef double v[3]
    begin(&sweep, tree, weights, centers, radii, None, None)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            scale = 1 / (radii[c] * radii[c])
            for hit in sweep.hits[:sweep.count]:
                if scale * hit.distance2 >= 1:
                    continue
                shell = shell_of(scale * hit.distance2, shells)
                for a in range(3):
                    v[a] = velocities[hit.row, a] - bulk_velocities[c, a]
                if v[0] * v[0] + v[1] * v[1] + v[2] * v[2] < escape2[c, shell]:
                    sums[c, shell, 0] += 1
                    sums[c, shell, 1] += weight_of(&sweep, hit.row)
                    for a in range(3):
                        sums[c, shell, 2 + a] += <int64_t> (v[a] / speed_steps[c]) * speed_steps[c]


def add_motions(
    tree, const double[::1] weights, const float[:, ::1] velocities, const double[:, ::1] centers,
    const double[::1] radii, const double[:, ::1] bulk_velocities, double[:, :, ::1] sums,
):
    """By centre and shell, of an eighth of an octave: the sums that motion_sums lists."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, a, shells = sums.shape[1]
    cdef double scale, scaled2, speed2, radial2
    cdef double v[3]
    cdef double* own
    begin(&sweep, tree, weights, centers, radii, None, None)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            scale = 1 / (radii[c] * radii[c])
            for hit in sweep.hits[:sweep.count]:
                scaled2 = scale * hit.distance2
                if not 0 < scaled2 < 1:
                    continue
                own = &sums[c, shell_of(scaled2 * scaled2, shells), 0]
                for a in range(3):
                    v[a] = velocities[hit.row, a] - bulk_velocities[c, a]
                    own[2 + a] += v[a]
                speed2 = v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
                radial2 = v[0] * hit.offset[0] + v[1] * hit.offset[1] + v[2] * hit.offset[2]
                radial2 = radial2 * radial2 / hit.distance2
                own[0] += 1
                own[1] += weight_of(&sweep, hit.row)
                own[5] += speed2
                own[6] += radial2
                own[7] += speed2 * speed2
                own[8] += speed2 * radial2
                own[9] += radial2 * radial2


def add_directions(
    tree, const double[::1] weights, const double[:, ::1] center, const double[::1] radius,
    double[:, :, :, ::1] sums,
):
    """By shell, face of a cube, and square of that face: the weight seen through it."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t axis, shells = sums.shape[0]
    cdef double scale = 1 / (radius[0] * radius[0]), half = sums.shape[2] / 2.0, per_depth
    begin(&sweep, tree, weights, center, radius, None, None)
    with nogil:
        while advance(&sweep):
            for hit in sweep.hits[:sweep.count]:
                if not 0 < scale * hit.distance2 < 1:
                    continue
                axis = sector_of(hit.offset) >> 3
                per_depth = (1 - 1e-9) * half / fabs(hit.offset[axis])  # An edge stays on the face.
                sums[
                    shell_of(scale * hit.distance2, shells),
                    2 * axis + (hit.offset[axis] > 0),
                    <int> (half + per_depth * hit.offset[(axis + 1) % 3]),
                    <int> (half + per_depth * hit.offset[(axis + 2) % 3]),
                ] += weight_of(&sweep, hit.row)
