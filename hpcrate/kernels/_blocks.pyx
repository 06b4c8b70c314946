"""Where the particles of each block of rows lie: within a box, and in some cells of that box.

A block's box is cut into 256³ cells, which are merged by eights until few are occupied. So no
scale is assumed, and a zoom or open space is served like a periodic box.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, nextafterf, rint
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef enum:
    FINEST = 256
    MOST_CELLS = 128
    SLOTS = 1024  # of the hash table
    SPARSE = 8  # Cells are listed only if the box has so many times more.

cdef double LARGEST = 1e100

BLOCK = np.dtype([
    ("lo", "<f4", 3), ("hi", "<f4", 3), ("digest", "<u4"), ("cells", "<u2"), ("merges", "<u2")
])

cdef packed struct Block:
    float lo[3]
    float hi[3]
    uint32_t digest
    unsigned short cells
    unsigned short merges


cdef inline bint is_sound(const double* x) noexcept nogil:
    return fabs(x[0]) < LARGEST and fabs(x[1]) < LARGEST and fabs(x[2]) < LARGEST


cdef inline double cell_side(const Block* block) noexcept nogil:
    cdef double side = 0
    cdef int a
    for a in range(3):
        side = max(side, <double>block.hi[a] - block.lo[a])
    return side / (FINEST - 0.5)


cdef inline int insert(uint32_t key, uint32_t* slots, uint32_t* keys, int count) noexcept nogil:
    cdef uint32_t slot = (key * <uint32_t>2654435761U) >> 22
    while slots[slot]:
        if slots[slot] == key + 1:
            return count
        slot = (slot + 1) % SLOTS
    slots[slot], keys[count] = key + 1, key
    return count + 1


cdef int list_cells(const double* rows, int64_t count, Block* block, uint32_t* keys) noexcept nogil:
    """Find the occupied cells, and return their number, or 0 if the box tells as much."""
    cdef uint32_t slots[SLOTS]
    cdef double side = cell_side(block), cells = 1, scale
    cdef uint32_t key, mask = 0xffffff, last = 0xffffffffU
    cdef int found = 0, before, a, j
    cdef int64_t i
    if not 1e-30 < side < 1e30:
        return 0
    scale = 1 / side
    memset(slots, 0, sizeof(slots))
    for i in range(count):
        if not is_sound(rows + 3 * i):
            continue
        key = 0
        for a in range(3):
            key = key << 8 | <uint32_t><int>((rows[3 * i + a] - block.lo[a]) * scale)
        if key & mask == last:
            continue
        last = key & mask
        found = insert(last, slots, keys, found)
        while found > MOST_CELLS:
            block.merges += 1
            mask = (<uint32_t>0xff << block.merges & 0xff) * 0x010101
            memset(slots, 0, sizeof(slots))
            before, found = found, 0
            for j in range(before):
                found = insert(keys[j] & mask, slots, keys, found)
            cells = 1
            for a in range(3):
                cells *= max((<double>block.hi[a] - block.lo[a]) * scale / (1 << block.merges), 1)
            if cells < SPARSE * found:
                return 0
    return found


def describe_blocks(const double[:, ::1] positions, int64_t size):
    """Return each block's record, all their cells, the exact extent, and the count of bad rows."""
    cdef int64_t count = (positions.shape[0] + size - 1) // size, b, i, length, used = 0, bad = 0
    records, listed = np.zeros(count, BLOCK), np.empty((count * MOST_CELLS, 3), np.uint8)
    bounds = np.array([[np.inf] * 3, [-np.inf] * 3])
    cdef uint8_t[::1] raw = records.view(np.uint8)
    cdef uint8_t[:, ::1] cells = listed
    cdef double[:, ::1] extent = bounds
    cdef uint32_t keys[MOST_CELLS + 1]
    cdef double lo[3]
    cdef double hi[3]
    cdef const double* rows
    cdef Block* block
    cdef uint64_t digest, bits = 0
    cdef int a
    with nogil:
        for b in range(count):
            block, rows = <Block*>&raw[0] + b, &positions[b * size, 0]
            length, digest = min(size, positions.shape[0] - b * size), 0
            for a in range(3):
                lo[a], hi[a] = INFINITY, -INFINITY
            for i in range(3 * length):
                memcpy(&bits, rows + i, sizeof(bits))
                digest += (bits ^ bits >> 29) * <uint64_t>(2 * i + 1)
            for i in range(length):
                if is_sound(rows + 3 * i):
                    for a in range(3):
                        lo[a], hi[a] = min(lo[a], rows[3 * i + a]), max(hi[a], rows[3 * i + a])
                else:
                    bad += 1
            for a in range(3):
                extent[0, a], extent[1, a] = min(extent[0, a], lo[a]), max(extent[1, a], hi[a])
                block.lo[a] = nextafterf(<float>lo[a], -INFINITY)
                block.hi[a] = nextafterf(<float>hi[a], INFINITY)
            block.digest = <uint32_t>(digest ^ digest >> 32)
            block.cells = list_cells(rows, length, block, keys)
            for i in range(block.cells):
                for a in range(3):
                    cells[used, a] = keys[i] >> (16 - 8 * a) & 0xff
                used += 1
    return records, listed[:used].copy(), bounds, bad


cdef inline bint meets(
    const double* lo, const double* hi, const double* sphere, const double* period
) noexcept nogil:
    """Tell whether a box may reach into a sphere. One of no finite size does."""
    cdef double squares = 0, gap, middle
    cdef int a
    for a in range(3):
        middle = (lo[a] + hi[a]) / 2
        gap = middle - sphere[a]
        if period[a] and 2 * fabs(gap) > period[a]:
            gap -= period[a] * rint(gap / period[a])
        # The last term covers all rounding, as that of a change of units.
        gap = fabs(gap) - (hi[a] - lo[a]) * 0.500001 - 1e-12 * (fabs(middle) + fabs(sphere[a]))
        if gap > 0:
            squares += gap * gap
            if squares > sphere[3] * sphere[3] * 1.000001:
                return False
    return True


def blocks_in_spheres(
    records,
    const uint8_t[:, ::1] cells,
    const double[:, ::1] spheres,
    const double[::1] period,
):
    """Flag the blocks that may have a particle in any sphere: x, y, z, r. A period of 0 is none."""
    flags = np.zeros(len(records), bool)
    cdef const uint8_t[::1] raw = records.view(np.uint8)
    cdef uint8_t[::1] is_met = flags.view(np.uint8)
    cdef const Block* block
    cdef double lo[3]
    cdef double hi[3]
    cdef double cell_lo[3]
    cdef double cell_hi[3]
    cdef double side
    cdef int64_t b, s, c, first = 0
    cdef int a
    with nogil:
        for b in range(is_met.shape[0]):
            block = <const Block*>&raw[0] + b
            side = cell_side(block)
            for a in range(3):
                lo[a], hi[a] = block.lo[a], block.hi[a]
            for s in range(spheres.shape[0]):
                if is_met[b] or not meets(lo, hi, &spheres[s, 0], &period[0]):
                    continue
                is_met[b] = not block.cells
                for c in range(first, first + block.cells):
                    for a in range(3):
                        cell_lo[a] = lo[a] + side * cells[c, a]
                        cell_hi[a] = cell_lo[a] + side * (1 << block.merges)
                    if meets(cell_lo, cell_hi, &spheres[s, 0], &period[0]):
                        is_met[b] = True
                        break
            first += block.cells
    return flags
