"""Spreads weights over the pixels that their footprints cover."""

from libc.stdint cimport int64_t
from libcpp.vector cimport vector


cdef inline double share_below(double t, bint smooth) noexcept nogil:
    # The share of a footprint on [0, 1] that lies below t: flat, or the bell 30 t^2 (1 - t)^2.
    t = min(max(t, 0.0), 1.0)
    return t * t * t * (10 + t * (6 * t - 15)) if smooth else t


cdef inline int64_t spread(
    double lo, double hi, bint smooth, int64_t pixels, double* shares, int64_t* first
) noexcept nogil:
    # Writes the share of each pixel from `first` on, and returns their number.
    if not (hi >= 0 and lo < pixels):
        return 0
    first[0] = <int64_t> max(lo, 0.0)
    cdef int64_t count = <int64_t> min(hi, pixels - 1.0) - first[0] + 1, i
    if not hi > lo:
        shares[0] = 1
        return 1
    cdef double scale = 1 / (hi - lo), above
    cdef double below = share_below((first[0] - lo) * scale, smooth)
    for i in range(count):
        above = share_below((first[0] + i + 1 - lo) * scale, smooth)
        shares[i] = max(above - below, 0.0)
        below = above
    return count


def deposit(
    double[:, ::1] image, const double[:, :] lo, const double[:, :] hi,
    const double[:] weights, bint smooth,
):
    """Add weights to `image`. Footprints run from `lo` to `hi`, as (x, y) in pixels."""
    cdef vector[double] across = vector[double](image.shape[1])
    cdef vector[double] up = vector[double](image.shape[0])
    cdef int64_t i, x, y, x0 = 0, y0 = 0, width, height
    cdef double weight
    cdef double* row
    cdef double* shares = across.data()
    with nogil:
        for i in range(weights.shape[0]):
            width = spread(lo[i, 0], hi[i, 0], smooth, image.shape[1], shares, &x0)
            if width == 0:
                continue
            height = spread(lo[i, 1], hi[i, 1], smooth, image.shape[0], up.data(), &y0)
            for y in range(height):
                weight = weights[i] * up[y]
                row = &image[y0 + y, x0]
                for x in range(width):
                    row[x] += weight * shares[x]
