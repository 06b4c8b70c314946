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
cdef double TINY = 1e-300
cdef enum:
    NODES = 6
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


cdef inline double sine_of(double angle) noexcept nogil:  # within a right angle of 0
    return angle * polynomial(SINE, angle * angle)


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


cdef inline double integrate(const Disc* disc, double lo, double hi) noexcept nogil:
    # Around the circle at each node, 1 - c^2 is a + b cos(phi). Integrate its square. The loops
    # are short and have no branch, so that the nodes go side by side.
    cdef double[NODES] radii, a, b, cosines, values
    cdef double scale = 2 / (disc.chord * disc.chord), angle, gap, sine, total = 0
    cdef int n
    for n in range(NODES):
        angle = (lo + hi + NODE[n] * (hi - lo)) / 2
        radii[n], gap = sine_of(min(angle, M_PI - angle)), sine_of((angle - disc.angle) / 2)
        b[n] = radii[n] * (scale * disc.sine)
        a[n] = 1 - 2 * scale * gap * gap - b[n]
    for n in range(NODES):  # of the phi at which the circle leaves the disc, if it does
        cosines[n] = -a[n] / max(b[n], fabs(a[n]) + TINY)
    for n in range(NODES):
        angle, sine = M_PI / 2 - arcsine(cosines[n]), sqrt((1 - cosines[n]) * (1 + cosines[n]))
        values[n] = (2 * a[n] * a[n] + b[n] * b[n]) * angle + 3 * a[n] * b[n] * sine
    for n in range(NODES):
        total += WEIGHT[n] * radii[n] * max(values[n], 0.0)
    return total * (hi - lo) / 2


cdef inline double share_within(const Disc* disc, double angle) noexcept nogil:
    cdef double x, x2, whole
    if angle <= disc.lo or angle >= disc.hi:
        return angle >= disc.hi
    if disc.chord >= 2:
        return sin(angle / 2) ** 2
    if disc.chord < NARROW * disc.sine:
        # Across a straight edge the profile is (1 - x^2)^(5/2); the edge's bend shifts it.
        x = (angle - disc.angle) / disc.chord
        x -= disc.chord * disc.cosine / disc.sine * max(1 - x * x, 0.0) / 14
        x = min(max(x, -1.0), 1.0)
        x2 = 1 - x * x
        return 0.5 + (arcsine(x) + x * sqrt(x2) * (1 + x2 * (2.0 / 3 + x2 * 8 / 15))) / M_PI
    whole = M_PI * disc.chord * disc.chord / 3
    if angle - disc.lo < disc.hi - angle:
        return integrate(disc, disc.lo, angle) / whole
    return 1 - integrate(disc, angle, disc.hi) / whole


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
            first, above, within[ring] = ring, 0, 0
            while ring < last and angles[ring] < disc.hi:
                above = min(max(share_within(&disc, angles[ring]), above), 1.0)
                ring += 1
                within[ring] = above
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
                shares[i] = min(max(share_within(&disc, angle), 0.0), 1.0)
