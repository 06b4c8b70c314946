"""Spreads sources over a HEALPix map in ring order (Górski et al. 2005)."""

import numpy as np

from cython.operator cimport dereference
from libc.math cimport M_PI, atan2, cos, fabs, floor, sin, sqrt
from libc.stdint cimport int64_t, uint8_t
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from hpcrate.kernels._polling cimport poll_signals

from hpcrate.kernels.simd import simd_path

# In pixels. A smaller disc goes whole to the pixel that holds its centre.
SMALLEST_DISC = 0.8


cdef extern from "sky.h" namespace "hpcrate::sky" nogil:
    cdef struct Ring:
        int64_t first
        int64_t count
        double theta
        double sine
        double step
        double shift

    cdef cppclass Grid:
        Grid(int64_t nside) except +
        vector[Ring] rings
        uint8_t* touched

    cdef struct Disc:
        double z
        double sine
        double phi
        double chord

    ctypedef int64_t (*Spread)(Grid&, const Disc&, double**, const double*, int64_t) noexcept
    Spread find_spread(const char* path)
    void mark(uint8_t* touched, int64_t first, int64_t count)


cdef inline int64_t pixel_at(const Ring* rings, int64_t nside, double z, double phi) noexcept nogil:
    # Counts the pixel boundaries that rise and fall past the point.
    cdef double quarters = phi * (2 / M_PI), reach
    cdef int64_t rising, falling, ring, place
    if fabs(z) <= 2 / 3.0:
        rising = <int64_t> (nside * (0.5 + quarters - 0.75 * z))
        falling = <int64_t> (nside * (0.5 + quarters + 0.75 * z))
        ring = 2 * nside - 1 + rising - falling
        place = (rising + falling + 7 * nside + 1 + (rings[ring].shift == 0)) // 2
    else:
        reach = nside * sqrt(3 * max(1 - fabs(z), 0.0))
        rising = <int64_t> ((quarters - floor(quarters)) * reach)
        falling = <int64_t> ((1 - quarters + floor(quarters)) * reach)
        ring = rising + falling if z > 0 else 4 * nside - 2 - rising - falling
        place = <int64_t> (quarters * (rising + falling + 1))
    return rings[ring].first + place % rings[ring].count


def directions(int64_t nside, part=slice(None)):
    """Return the rows x, y and z of the unit vectors to a run of the pixels."""
    cdef unique_ptr[Grid] grid = unique_ptr[Grid](new Grid(nside))
    cdef int64_t start, stop, pixel, steps = 0
    start, stop, _ = part.indices(12 * nside * nside)
    cdef double[:, ::1] vectors = np.empty((3, stop - start))
    cdef double z, phi
    cdef Ring ring
    with nogil:
        for ring in grid.get().rings:
            z = cos(ring.theta)
            for pixel in range(max(ring.first, start), min(ring.first + ring.count, stop)):
                phi = (pixel - ring.first + ring.shift) * ring.step
                vectors[0, pixel - start] = ring.sine * cos(phi)
                vectors[1, pixel - start] = ring.sine * sin(phi)
                vectors[2, pixel - start] = z
            poll_signals(&steps, ring.count)
    return np.asarray(vectors)


def merge(const double[:] image, int64_t nside, int64_t coarse_nside):
    """Return the sums over the pixels of a coarser grid, each of which holds whole fine ones."""
    cdef unique_ptr[Grid] fine = unique_ptr[Grid](new Grid(nside))
    cdef unique_ptr[Grid] coarse = unique_ptr[Grid](new Grid(coarse_nside))
    cdef const Ring* coarse_rings = coarse.get().rings.data()
    cdef double[::1] merged = np.zeros(12 * coarse_nside * coarse_nside)
    cdef int64_t j, parent, steps = 0
    cdef double z
    cdef Ring ring
    with nogil:
        for ring in fine.get().rings:
            z = cos(ring.theta)
            for j in range(ring.count):
                parent = pixel_at(coarse_rings, coarse_nside, z, (j + ring.shift) * ring.step)
                merged[parent] += image[ring.first + j]
            poll_signals(&steps, ring.count)
    return np.asarray(merged)


def deposit(image, nside, vectors, radii, weights):
    """As `deposit_each`, for one image."""
    deposit_each([image], nside, vectors, radii, np.atleast_2d(weights))


def deposit_each(
    list images, int64_t nside, const double[:, :] vectors, const double[:] radii,
    const double[:, :] weights, uint8_t[::1] blocks=None,
):
    """Spread each weight over the disc in which a ball of that radius is seen from the origin.

    Each row of weights has its image. The profile is (1 - c²)², with c the chord over the disc's.
    It is scaled to keep the weight. The `blocks` that it touches are flagged.
    """
    cdef double[::1] image = images[0]
    cdef vector[double*] starts
    for image in images:
        starts.push_back(&image[0])
    cdef Spread spread = find_spread(simd_path().encode())
    cdef unique_ptr[Grid] grid = unique_ptr[Grid](new Grid(nside))
    cdef int64_t layer, layers = weights.shape[0], i, pixel, touched, steps = 0
    cdef vector[double] column = vector[double](layers), everywhere = vector[double](layers)
    cdef double smallest = SMALLEST_DISC * sqrt(4 * M_PI / image.shape[0]), across, distance
    cdef Disc disc
    cdef uint8_t* flags = <uint8_t*> NULL if blocks is None else &blocks[0]
    grid.get().touched = flags
    with nogil:
        for i in range(weights.shape[1]):
            across = sqrt(vectors[i, 0] * vectors[i, 0] + vectors[i, 1] * vectors[i, 1])
            distance = sqrt(across * across + vectors[i, 2] * vectors[i, 2])
            if not 2 * distance > radii[i]:  # the observer is well inside it
                for layer in range(layers):
                    everywhere[layer] += weights[layer, i]
                continue
            disc.z, disc.sine = vectors[i, 2] / distance, across / distance
            disc.phi, disc.chord = atan2(vectors[i, 1], vectors[i, 0]), radii[i] / distance
            disc.phi += 2 * M_PI * (disc.phi < 0)
            for layer in range(layers):
                column[layer] = weights[layer, i]
            touched = 0
            if disc.chord > smallest:
                touched = spread(dereference(grid), disc, starts.data(), column.data(), layers)
            if not touched:
                pixel = pixel_at(grid.get().rings.data(), nside, disc.z, disc.phi)
                for layer in range(layers):
                    starts[layer][pixel] += column[layer]
                if flags:
                    mark(flags, pixel, 1)
            poll_signals(&steps, 16 + touched)
        for layer in range(layers):
            for pixel in range(image.shape[0] if everywhere[layer] else 0):
                starts[layer][pixel] += everywhere[layer] / image.shape[0]
            if flags and everywhere[layer]:
                mark(flags, 0, image.shape[0])
