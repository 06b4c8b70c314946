"""Spreads elements over the rings around the line of sight to the centre.

An element is the disc that the all-sky maps give it: (1 - c^2)^2, with c the chord from its middle
over its radius. The observer is at (0, 0, -distance).
"""

import math

import numpy as np

from libc.math cimport M_PI, atan2, copysign, cos, fabs, sin, sqrt
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from hpcrate.kernels._polling cimport poll_signals

cdef double NARROW = 0.2  # of its angle from the axis: such a disc meets a ring as a straight edge
cdef double SMALL = 0.05  # an angle whose sine needs only four terms
cdef double TINY = 1e-300
cdef enum:
    NODES = 6
    EDGES = 8  # at a time
    TERMS = 12  # of a polynomial, which makes those below good to 1e-15
cdef double[6] NODE = [
    -0.932469514203152, -0.661209386466265, -0.238619186083197,
    0.238619186083197, 0.661209386466265, 0.932469514203152,
]
cdef double[6] WEIGHT = [
    0.171324492379170, 0.360761573048139, 0.467913934572691,
    0.467913934572691, 0.360761573048139, 0.171324492379170,
]

# sin(x) / x in powers of x^2, and asin(x) / x through Chebyshev's points up to x = 1/2.
cdef double[TERMS] SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(TERMS)]
_points = np.sin(np.pi / 2 * (np.arange(TERMS) + 0.5) / TERMS) / 2
cdef double[TERMS] ARCSINE = np.linalg.solve(
    np.vander(_points**2, increasing=True), np.arcsin(_points) / _points
)


cdef inline double polynomial(const double* c, double x) noexcept nogil:
    # By Estrin's scheme, whose steps do not wait for each other.
    cdef double x2 = x * x, x4 = x2 * x2
    return (c[0] + c[1] * x + (c[2] + c[3] * x) * x2) + x4 * (
        (c[4] + c[5] * x + (c[6] + c[7] * x) * x2)
        + (c[8] + c[9] * x + (c[10] + c[11] * x) * x2) * x4
    )


cdef inline double sine_of(double angle, bint is_small) noexcept nogil:  # up to a right angle
    cdef double x = angle * angle
    if is_small:
        return angle * (SINE[0] + SINE[1] * x + (SINE[2] + SINE[3] * x) * (x * x))
    return angle * polynomial(SINE, x)


cdef inline double arcsine(double x) noexcept nogil:
    # Above 1/2, it goes by half of the complementary angle.
    cdef double square = min(x * x, (1 - fabs(x)) / 2)
    cdef double angle = sqrt(square) * polynomial(ARCSINE, square)
    cdef double is_above = 0.5 + copysign(0.5, fabs(x) - 0.5)
    return copysign(angle + is_above * (M_PI / 2 - 3 * angle), x)


cdef inline double outside_cone(
    double across, double depth, double sine, double cosine
) noexcept nogil:
    # A ball lies wholly on one side if this distance, or its negative, exceeds its radius.
    return across * cosine - depth * sine


cdef struct Disc:
    double angle  # from the axis
    double sine
    double cosine
    double chord  # its radius; 2 or more if the observer is well inside the element
    double lo  # the angles from the axis that it covers
    double hi


cdef inline Disc disc_of(double across, double depth, double radius) noexcept nogil:
    cdef double distance = sqrt(across * across + depth * depth), reach
    cdef Disc disc
    disc.angle, disc.sine, disc.cosine, disc.chord, disc.lo, disc.hi = 0, 0, 1, 2, 0, M_PI
    if 2 * distance > radius:
        disc.angle, disc.sine = atan2(across, depth), across / distance
        disc.cosine, disc.chord = depth / distance, radius / distance
        reach = disc.chord if disc.chord < 0.01 else 2 * arcsine(disc.chord / 2)
        disc.lo, disc.hi = max(disc.angle - reach, 0.0), min(disc.angle + reach, M_PI)
    return disc


cdef inline void integrate(
    const Disc* disc, const double* edges, int count, double* shares
) noexcept nogil:
    # From each edge to the nearer end of the disc. Around the circle at each node, 1 - c^2 is
    # a + b cos(phi). The loops have no branch, so that all the nodes go side by side.
    cdef double[EDGES * NODES] angles, radii, a, b, cosines, values
    cdef double[EDGES] spans
    cdef double scale = 2 / (disc.chord * disc.chord), end, gap, phi, sine, total
    cdef bint is_small = disc.hi < SMALL
    cdef int e, n
    for e in range(count):
        end = disc.lo if edges[e] - disc.lo < disc.hi - edges[e] else disc.hi
        spans[e] = edges[e] - end
        for n in range(NODES):
            angles[e * NODES + n] = (edges[e] + end + NODE[n] * spans[e]) / 2
    for n in range(count * NODES):
        radii[n] = sine_of(min(angles[n], M_PI - angles[n]), is_small)
        gap = sine_of((angles[n] - disc.angle) / 2, is_small)
        b[n] = radii[n] * (scale * disc.sine)
        a[n] = 1 - 2 * scale * gap * gap - b[n]
    for n in range(count * NODES):  # of the phi at which the circle leaves the disc, if it does
        cosines[n] = -a[n] / max(b[n], fabs(a[n]) + TINY)
    for n in range(count * NODES):
        phi, sine = M_PI / 2 - arcsine(cosines[n]), sqrt((1 - cosines[n]) * (1 + cosines[n]))
        values[n] = radii[n] * ((2 * a[n] * a[n] + b[n] * b[n]) * phi + 3 * a[n] * b[n] * sine)
    for e in range(count):
        total = 0
        for n in range(NODES):
            total += WEIGHT[n] * values[e * NODES + n]
        shares[e] = (spans[e] < 0) + total * spans[e] * scale * (3 / (4 * M_PI))


cdef inline void find_shares(
    const Disc* disc, const double* edges, int count, double* shares
) noexcept nogil:
    # The shares within edges that cross the disc. Rounding may take them a little beyond 0 or 1.
    cdef double x, x2
    cdef int e
    if disc.chord >= 2:
        for e in range(count):
            shares[e] = sin(edges[e] / 2) ** 2
    elif disc.chord < NARROW * disc.sine:
        for e in range(count):
            # Across a straight edge the profile is (1 - x^2)^(5/2); the edge's bend shifts it.
            x = (edges[e] - disc.angle) / disc.chord
            x -= disc.chord * disc.cosine / disc.sine * max(1 - x * x, 0.0) / 14
            x = min(max(x, -1.0), 1.0)
            x2 = 1 - x * x
            x = arcsine(x) + x * sqrt(x2) * (1 + x2 * (2.0 / 3 + x2 * 8 / 15))
            shares[e] = 0.5 + x / M_PI
    else:
        while count > 0:
            integrate(disc, edges, min(count, <int> EDGES), shares)
            edges, shares, count = edges + <int> EDGES, shares + <int> EDGES, count - EDGES


def add_rings_of_each(
    double[:, ::1] rings, const double[::1] angles, double distance, const double[:, :] offsets,
    const double[:] radii, const double[:, :] weights, double[:, :, ::1] squares,
    const double[::1] units,
):
    """Add each row of weights to its row of rings. A ring ends at its angle, and the last at pi.

    A row's two lines of `squares` take, in its unit, how much each ring adds to the square of an
    element's part within it, and the square of its part in the ring alone.
    """
    cdef bint with_squares = squares is not None
    cdef int64_t i, j, row, first, ring = 0, last = angles.shape[0] - 1, steps = 0
    cdef double across, depth, weight, square, above, below
    cdef const double[::1] sines = np.sin(angles), cosines = np.cos(angles)
    # The share of the element within each of its rings' inner edges, and then all of it.
    cdef vector[double] edges = vector[double](angles.shape[0] + 1)
    cdef double* within = edges.data()
    cdef double* sums
    cdef double* in_ring
    cdef Disc disc
    with nogil:
        for i in range(weights.shape[1]):
            poll_signals(&steps, 16)
            across = sqrt(offsets[i, 0] * offsets[i, 0] + offsets[i, 1] * offsets[i, 1])
            depth = offsets[i, 2] + distance
            # The element before was near, so its ring is where to start looking.
            while ring > 0 and outside_cone(across, depth, sines[ring - 1], cosines[ring - 1]) < 0:
                ring -= 1
            while ring < last and outside_cone(across, depth, sines[ring], cosines[ring]) > 0:
                ring += 1
            if (
                (ring == 0
                 or outside_cone(across, depth, sines[ring - 1], cosines[ring - 1]) > radii[i])
                and (ring == last
                     or outside_cone(across, depth, sines[ring], cosines[ring]) < -radii[i])
            ):  # Most lie wholly in one ring, and need no angle.
                for row in range(weights.shape[0]):
                    weight = weights[row, i]
                    rings[row, ring] += weight
                    if with_squares:
                        square = (weight / units[row]) * (weight / units[row])
                        squares[row, 0, ring] += square
                        squares[row, 1, ring] += square
                continue
            disc = disc_of(across, depth, radii[i])
            while ring > 0 and angles[ring - 1] > disc.lo:
                ring -= 1
            while ring < last and angles[ring] <= disc.lo < disc.hi:
                ring += 1
            first, within[ring] = ring, 0
            while ring < last and angles[ring] < disc.hi:
                ring += 1
            find_shares(&disc, &angles[first], ring - first, within + first + 1)
            for j in range(first + 1, ring + 1):
                within[j] = min(max(within[j], within[j - 1]), 1.0)
            within[ring + 1] = 1
            for row in range(weights.shape[0]):
                weight, sums = weights[row, i], &rings[row, 0]
                for j in range(first, ring + 1):
                    sums[j] += weight * (within[j + 1] - within[j])
                if with_squares:
                    square = (weight / units[row]) * (weight / units[row])
                    sums, in_ring = &squares[row, 0, 0], &squares[row, 1, 0]
                    for j in range(first, ring + 1):
                        above, below = within[j + 1], within[j]
                        sums[j] += square * (above * above - below * below)
                        in_ring[j] += square * (above - below) * (above - below)


def fill_shares(
    double[::1] shares, double angle, double distance, const double[:, :] offsets,
    const double[:] radii,
):
    """The share of each element that is seen within the angle."""
    cdef double cosine = cos(angle), sine = sin(angle), across, depth, outside
    cdef int64_t i
    cdef Disc disc
    with nogil:
        for i in range(shares.shape[0]):
            across = sqrt(offsets[i, 0] * offsets[i, 0] + offsets[i, 1] * offsets[i, 1])
            depth = offsets[i, 2] + distance
            outside = outside_cone(across, depth, sine, cosine)
            if outside > radii[i] or outside < -radii[i]:
                shares[i] = outside < 0
            else:
                disc = disc_of(across, depth, radii[i])
                shares[i] = angle >= disc.hi
                if disc.lo < angle < disc.hi:
                    find_shares(&disc, &angle, 1, &shares[i])
                    shares[i] = min(max(shares[i], 0.0), 1.0)
