"""Blurs maps with an instrument's point-spread function: flat ones by FFT, and all-sky ones.

On the sky, each PSF is a mixture of the deposit's discs. The map is spread over discs of one size
at a time, and each blurred map takes its share of the outcome. Rank 0 holds the maps, and deals
out the pixels that are to be spread.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.kernels import _sky
from hpcrate.maps.pixels import Pixels, SkyPixels, merged_blocks, merged_sky
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.psf import PointSpread

_NEAR = 8  # pixels, within which the kernel is averaged over each pixel
_SAMPLES = 15  # a side
_ROWS_AT_ONCE = 64
_PIXELS_IN_A_CORE = 16  # the PSF's 68% radius
_WINGS = 2  # 95% radii
_MOST_PIXELS = 1024  # on a side of a flat map

_PIXELS_AT_ONCE = 1 << 17
_SOURCES_PER_RADIUS = 3  # of a disc on the sky, which limits how far pixels are merged


def blur(pixels: Pixels, view: View, image: Floats, response: PointSpread) -> Floats:
    """Blur a flat map. What spills over the edge is lost, and nothing spills in."""
    from scipy import fft

    assert view.distance is not None
    kernel = _flat_kernel(len(image), pixels.size / view.distance, response)
    # The kernel is even along both axes, so a quarter of it gives its spectrum, which is real.
    half, count = fft.next_fast_len(len(kernel), real=True), len(image)
    kernel = fft.dctn(kernel, 1, (half + 1, half + 1), overwrite_x=True)
    # An axis at a time, so as to skip the rows of zeros that keep the edges from wrapping around.
    spectrum = fft.fft(fft.rfft(image, 2 * half), 2 * half, axis=0, overwrite_x=True)
    spectrum[: half + 1] *= kernel
    spectrum[half + 1 :] *= kernel[-2:0:-1]
    rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[:count]
    return np.maximum(fft.irfft(rows, 2 * half)[:, :count], 0)


def _flat_kernel(count: int, pixel: float, response: PointSpread) -> Floats:
    """Return the share of the PSF in each pixel of one quadrant, with the middle at [0, 0]."""

    def sampled(steps: Floats) -> Floats:
        """Return the share in each square of a regular grid with these centres, in pixels."""
        side, shares = steps[1] - steps[0], np.empty((len(steps), len(steps)))
        for rows in chunks(len(steps), _ROWS_AT_ONCE):  # up to the diagonal, and mirrored
            r = np.sqrt(steps[rows, None] ** 2 + steps[: rows.stop] ** 2)
            lo = np.maximum(r - side / 2, 0)
            hi = np.where(r, r + side / 2, side / math.sqrt(math.pi))
            found = response.within(hi * pixel) - response.within(lo * pixel)
            found *= side**2 / (math.pi * (hi**2 - lo**2))
            shares[rows, : rows.stop], shares[: rows.stop, rows] = found, found.T
        return shares

    steps, width = np.arange(float(max(count, _NEAR + 1))), _NEAR + 1
    kernel = sampled(steps)
    fine = sampled((np.arange(width * _SAMPLES) - _SAMPLES // 2) / _SAMPLES)
    kernel[:width, :width] = fine.reshape(width, _SAMPLES, width, _SAMPLES).sum(axis=(1, 3))
    if math.radians(response.radius(0.68)) > 2 * _PIXELS_IN_A_CORE * pixel:
        return kernel
    # Of a PSF that the pixels hardly resolve, the central one takes up what the sampling missed.
    disc, copies = steps[:, None] ** 2 < (steps[-1] + 0.5) ** 2 - steps**2, np.where(steps, 2.0, 1)
    radius = math.sqrt(copies @ disc @ copies / math.pi) * pixel
    kernel[0, 0] += response.within(np.array(radius)) - copies @ (kernel * disc) @ copies
    return kernel


def blur_widely(
    pixels: Pixels, view: View, images: list[Floats], response: PointSpread
) -> tuple[list[Floats], Pixels]:
    """Blur flat maps with room for what spills over the edge, and return their new pixels too.

    Pixels far below the PSF are merged first.
    """
    assert view.distance is not None
    core, wings = (math.radians(response.radius(share)) * view.distance for share in (0.68, 0.95))
    merged = max(
        int(core / _PIXELS_IN_A_CORE / pixels.size), math.ceil(pixels.count / _MOST_PIXELS)
    )
    size = merged * pixels.size
    margin = min(math.ceil(_WINGS * wings / size), _MOST_PIXELS // 4)
    wide = Pixels(
        pixels.corner - margin * size, size, math.ceil(pixels.count / merged) + 2 * margin
    )
    coarse = (merged_blocks(own, min(merged, pixels.count)) for own in images)
    return [blur(wide, view, np.pad(own, margin), response) for own in coarse], wide


def blur_sky(
    world: World, pixels: SkyPixels, image: Floats | None, responses: Sequence[PointSpread]
) -> list[Floats]:
    """Return rank 0's image as each response sees it. Other ranks give and get none. Collective."""
    side, nside = math.sqrt(pixels.solid_angle), pixels.nside
    chords = np.geomspace(side / 2, 2, 2 + round(2 * math.log2(4 / side)))
    mixtures = world.from_root(lambda: np.array([_mixture(chords, x) for x in responses]))
    sources = [] if image is None else _sources(image, nside)
    blurred = [] if image is None else [np.zeros(pixels.shape) for _ in responses]
    spread = np.empty(pixels.shape)
    for chord, shares in zip(chords, mixtures.T, strict=True):
        # Wider discs are spread from merged pixels.
        while 2 * side * _SOURCES_PER_RADIUS < chord and nside > 1:
            side, nside = 2 * side, nside // 2
            sources = [merged_sky(values, nside) for values in sources]
        if not shares.any():
            continue
        spread.fill(0)
        for part in chunks(12 * nside**2, _PIXELS_AT_ONCE):
            _spread(spread, pixels.nside, _deal(world, sources, part), chord)
        world.sum_to_root(spread)
        for part in chunks(len(spread)):
            for layer in np.flatnonzero(shares[: len(blurred)]):
                blurred[layer][part] += shares[layer] * spread[part]
    return blurred


def _mixture(chords: Floats, response: PointSpread) -> Floats:
    """Return the share of each disc in the PSF, by a non-negative fit to the enclosed counts."""
    from scipy.optimize import nnls

    angles = np.geomspace(chords[0], math.pi, 200)
    discs = 1 - np.maximum(1 - (2 * np.sin(angles[:, None] / 2) / chords) ** 2, 0) ** 3
    shares, _ = nnls(discs, response.within(angles))
    return np.asarray(shares / shares.sum())


def _sources(image: Floats, nside: int) -> list[Floats]:
    """Return four maps that add up when pixels merge: the weight, and that times x, y and z."""
    moments = _sky.directions(nside)
    moments *= image
    return [image, *moments]


def _deal(world: World, sources: list[Floats], part: slice) -> Floats:
    """Return rows of this rank's share of rank 0's lit pixels. Dealt in turn, they cost alike."""
    rows, outgoing = np.empty((0, 4)), np.zeros(world.size, np.int64)
    if sources:
        lit = part.start + np.flatnonzero(sources[0][part] > 0)
        hands = [lit[rank :: world.size] for rank in range(world.size)]
        dealt, outgoing[:] = np.concatenate(hands), [len(hand) for hand in hands]
        rows = np.column_stack([values[dealt] for values in sources])
    return world.swap_rows(rows, outgoing, world.swap_counts(outgoing))


def _spread(image: Floats, nside: int, sources: Floats, chord: float) -> None:
    vectors = sources[:, 1:] / sources[:, :1]
    radii = 0.999 * chord * np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    _sky.deposit(image, nside, vectors, radii, sources[:, 0])
