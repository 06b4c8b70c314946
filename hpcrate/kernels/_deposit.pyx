"""Projects elements onto the map plane, and spreads each over the pixels that it covers."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t
from libcpp.vector cimport vector

from hpcrate.kernels._polling cimport poll_signals


cdef extern from "sky.h" namespace "hpcrate::sky" nogil:
    const int kBlockBits
    void mark(uint8_t* touched, int64_t first, int64_t count)


BLOCK = 1 << kBlockBits


cdef struct Footprint:  # along one axis of the map, in pixels
    double lo
    double hi
    double wall_lo
    double wall_hi
    bint smooth


cdef inline double free_share(const Footprint* spot, double x) noexcept nogil:
    # The share below x of a flat footprint, or of the bell 30 t^2 (1 - t)^2.
    cdef double t = min(max((x - spot.lo) / (spot.hi - spot.lo), 0.0), 1.0)
    return t * t * t * (10 + t * (6 * t - 15)) if spot.smooth else t


cdef double folded_share(const Footprint* spot, double x) noexcept nogil:
    # What crosses a wall is folded back, so that a uniform box gives a uniform map.
    x = min(max(x, spot.wall_lo), spot.wall_hi)
    return (
        free_share(spot, x)
        - free_share(spot, 2 * spot.wall_lo - x)
        - free_share(spot, 2 * spot.wall_hi - x)
    )


cdef inline double share_below(const Footprint* spot, double x, bint is_folded) noexcept nogil:
    return folded_share(spot, x) if is_folded else free_share(spot, x)


cdef inline int64_t spread(
    const Footprint* spot, int64_t pixels, double* shares, int64_t* first
) noexcept nogil:
    # Writes the share of each pixel from `first` on, and returns their number.
    if not (spot.hi >= 0 and spot.lo < pixels):
        return 0
    first[0] = <int64_t> max(spot.lo, 0.0)
    cdef int64_t count = <int64_t> min(spot.hi, pixels - 1.0) - first[0] + 1, i
    if not spot.hi > spot.lo:
        shares[0] = 1
        return 1
    cdef bint is_folded = not (spot.lo >= spot.wall_lo and spot.hi <= spot.wall_hi)
    cdef double scale = 1, below = 0, above
    if not is_folded and spot.lo >= 0 and spot.hi < pixels:
        # Most footprints lie whole in the map, and need only the edges within them.
        for i in range(count - 1):
            above = free_share(spot, first[0] + i + 1)
            shares[i] = max(above - below, 0.0)
            below = above
        shares[count - 1] = max(1 - below, 0.0)
        return count
    below = share_below(spot, first[0], is_folded)
    if is_folded:
        scale /= folded_share(spot, spot.wall_hi) - folded_share(spot, spot.wall_lo)
    for i in range(count):
        above = share_below(spot, first[0] + i + 1, is_folded)
        shares[i] = max(above - below, 0.0) * scale
        below = above
    return count


cdef inline void add_patch(
    double* row, int64_t stride, const double* across, int64_t width, const double* up,
    int64_t height, double weight,
) noexcept nogil:
    cdef int64_t x, y
    cdef double in_row
    for y in range(height):
        in_row = weight * up[y]
        for x in range(width):
            row[x] += in_row * across[x]
        row += stride


def deposit(image, corner, pixel_size, distance, walls, offsets, widths, weights, smooth):
    """As `deposit_each`, for one image."""
    rows = np.atleast_2d(weights)
    deposit_each([image], corner, pixel_size, distance, walls, offsets, widths, rows, smooth)


def deposit_each(
    list images, const double[::1] corner, double pixel_size, double distance,
    const double[:, ::1] walls, const double[:, :] offsets, const double[:, :] widths,
    const double[:, :] weights, bint smooth, uint8_t[::1] blocks=None,
):
    """Add each row of weights to its `image[y, x]`. The images have one shape.

    They are seen from (0, 0, -distance), which may be infinite. Touched `blocks` are flagged.
    """
    cdef double[:, ::1] image = images[0]
    cdef vector[double*] starts
    for image in images:
        starts.push_back(&image[0, 0])
    cdef vector[double] across = vector[double](image.shape[1])
    cdef vector[double] up = vector[double](image.shape[0])
    cdef Footprint spots[2]
    cdef int64_t i, layer, stride = image.shape[1], x0 = 0, y0 = 0, width, height, steps = 0
    cdef int a
    cdef int64_t y
    cdef uint8_t* flags = <uint8_t*> NULL if blocks is None else &blocks[0]
    cdef double zoom = 1 / pixel_size, start
    cdef double[2] starts_of_map = [corner[0] / pixel_size, corner[1] / pixel_size]
    cdef double* shares = across.data()
    with nogil:
        for i in range(weights.shape[1]):
            if distance < INFINITY:
                zoom = 1 / (pixel_size * (1 + offsets[i, 2] / distance))
            if not 0 < zoom < INFINITY:
                continue  # behind the observer
            for a in range(2):
                start = starts_of_map[a]
                spots[a].lo = (offsets[i, a] - widths[i, a] / 2) * zoom - start
                spots[a].hi = (offsets[i, a] + widths[i, a] / 2) * zoom - start
                spots[a].wall_lo = walls[0, a] * zoom - start
                spots[a].wall_hi = walls[1, a] * zoom - start
                spots[a].smooth = smooth
            width = spread(&spots[0], image.shape[1], shares, &x0)
            if width == 0:
                continue
            height = spread(&spots[1], image.shape[0], up.data(), &y0)
            poll_signals(&steps, width * height)
            for y in range(height if flags else 0):
                mark(flags, (y0 + y) * stride + x0, width)
            for layer in range(weights.shape[0]):
                add_patch(
                    starts[layer] + y0 * stride + x0, stride, shares, width, up.data(), height,
                    weights[layer, i],
                )


def add_blocks(double[:, ::1] blocks, const int64_t[:] places, const double[:, :] values):
    """Add each row of values to the block at its place. Places may repeat."""
    cdef int64_t i, j
    with nogil:
        for i in range(places.shape[0]):
            for j in range(blocks.shape[1]):
                blocks[places[i], j] += values[i, j]
