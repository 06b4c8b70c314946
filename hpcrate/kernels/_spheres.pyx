"""Sums over the points of a k-d tree that lie within spheres. spheres.py checks the arguments."""

import numpy as np

from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from hpcrate.kernels._points cimport leading_bits
from hpcrate.kernels._sweep cimport Hit, Sweep, advance, begin, weight_of


def add_moments(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    double[::1] counts, double[::1] masses, double[:, ::1] moments,
):
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, count
    cdef double radius2, weight, mass, x, y, z
    begin(&sweep, tree, weights, centers, radii, None, None)
    with nogil:
        while advance(&sweep):
            c, count = sweep.sphere, 0
            radius2 = radii[c] * radii[c]
            mass = x = y = z = 0
            for hit in sweep.hits[:sweep.count]:
                if hit.distance2 < radius2:
                    weight = weight_of(&sweep, hit.row)
                    count += weight > 0
                    mass += weight
                    x += weight * hit.offset[0]
                    y += weight * hit.offset[1]
                    z += weight * hit.offset[2]
            counts[c] += count
            masses[c] += mass
            moments[c, 0] += x
            moments[c, 1] += y
            moments[c, 2] += z


def add_shells(
    tree, const double[::1] weights, const double[:, ::1] centers, const double[::1] radii,
    int bits, double[:, ::1] counts, double[:, ::1] masses,
):
    """The last shell ends at the radius, and the first holds all that is within the second."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef int64_t c, shell, shells = counts.shape[1], first = leading_bits(1, bits) - shells
    cdef double scale, weight
    cdef double* own_counts
    cdef double* own_masses
    begin(&sweep, tree, weights, centers, radii, None, None)
    with nogil:
        while advance(&sweep):
            c = sweep.sphere
            scale = 1 / (radii[c] * radii[c])
            own_counts, own_masses = &counts[c, 0], &masses[c, 0]
            for hit in sweep.hits[:sweep.count]:
                shell = leading_bits(scale * hit.distance2, bits) - first
                if shell < shells:
                    shell, weight = max(shell, 0), weight_of(&sweep, hit.row)
                    own_masses[shell] += weight
                    if sweep.points.weights:
                        own_counts[shell] += weight > 0
    if weights is None:
        counts[...] = masses


def find_pairs(tree, const double[:, ::1] centers, const double[::1] radii):
    """Every (sphere, row) pair of a point within a sphere or on it, as two arrays."""
    cdef Sweep sweep
    cdef Hit* hit
    cdef vector[int64_t] pairs
    begin(&sweep, tree, None, centers, radii, None, None)
    with nogil:
        while advance(&sweep):
            for hit in sweep.hits[:sweep.count]:
                if hit.distance2 <= radii[sweep.sphere] ** 2:
                    pairs.push_back(sweep.sphere)
                    pairs.push_back(hit.row)
    if pairs.empty():
        return np.empty((2, 0), dtype=np.int64)
    return np.asarray(<int64_t[:pairs.size()]> pairs.data()).reshape(-1, 2).T.copy()
