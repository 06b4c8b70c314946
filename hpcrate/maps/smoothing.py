"""Smooths a map until a tool that samples it on a grid of 0.1 degrees, or finer, finds its flux.

Sampled in steps of h, a Gaussian sums to 1 within 4 exp(−2π² σ² / h²), wherever the grid lies.
Gammapy also interpolates the logarithm of a flat map, which loses flux where pixels are too wide.
"""

import math

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.kernels import _sky
from hpcrate.maps.pixels import Pixels, merged_blocks, merged_sky

LEAST_SIGMA = math.radians(0.055)  # 1% for a point, by the bound above

_PIXELS_A_SIGMA = 5  # The logarithm then loses 1 / (6 · 5²) of a point, which is the most allowed.
_MOST_LOSS = 1 / (6 * _PIXELS_A_SIGMA**2)
_FEWEST_PIXELS, _MOST_PIXELS = 512, 2048  # across the field, unless the kernel needs fewer
_WIDENING = 1.25
_REACH = 5  # of the kernel, in σ
_RIM = 2  # pixels of 0: at the rim gammapy extrapolates the logarithm, which can explode
_NEARLY_ALL = 0.997
_MOST_STRETCH = 33  # that of a flat map, 80 degrees from its centre
_ROWS_AT_ONCE = 128
_SOURCES_AT_ONCE = 1 << 18

# σ in degrees, by nside. HEALPix maps are interpolated linearly, and the kinks beat with the grid.
# These hold a point to 2%, as tools/fit_smoothing.py finds. Wider pixels need no smoothing.
SKY_SIGMAS = {256: 0.13, 512: 0.15, 1024: 0.10, 2048: 0.07}
_FINEST_SOURCES = 1024
_CHORD = math.sqrt(8)  # of the deposit's disc, in σ


def smooth_flat(image: Floats, pixels: Pixels, distance: float) -> tuple[Floats, Pixels, float]:
    """Return the smoothed map, its own pixels, and σ in radians at the projection's centre."""
    side = pixels.count * pixels.size
    middle = pixels.corner + side / 2
    # Away from the projection's centre, a step on the sky is longer in the map.
    stretch = 1 + (_radius_of_emission(image, pixels, np.zeros(2)) / distance) ** 2
    sigma = LEAST_SIGMA * distance * min(stretch, _MOST_STRETCH)
    # In another frame, gammapy keeps only a turned square of the template's width.
    spare = max(_radius_of_emission(image, pixels, middle) - side / 2, 0)
    cuts = math.ceil(_FEWEST_PIXELS / pixels.count)
    while True:
        finest = sigma / _PIXELS_A_SIGMA
        size = max(pixels.size / cuts, finest)
        margin = math.ceil((spare + _REACH * sigma) / size) + _RIM
        count = math.ceil(side / size * (1 - 1e-9)) + 2 * margin
        own = Pixels(middle - count * size / 2, size, count)
        smoothed = _spread_rows(_spread_rows(image.T, pixels, own, sigma).T, pixels, own, sigma)
        if size == finest or _loss(smoothed) <= _MOST_LOSS:
            smoothed *= image.sum() / smoothed.sum()
            return smoothed, own, sigma / distance
        if 2 * cuts * pixels.count <= _MOST_PIXELS:
            cuts *= 2
        else:
            sigma = max(_WIDENING * sigma, size / 2)


def _radius_of_emission(image: Floats, pixels: Pixels, center: Floats) -> float:
    """Return the radius around a place that holds nearly all of the map."""
    step = math.ceil(pixels.count / _FEWEST_PIXELS)
    starts = np.arange(0, pixels.count, step)
    blocks = merged_blocks(image, step)
    x, y = (pixels.corner - center)[:, None] + (starts + step / 2) * pixels.size
    held, radii = np.histogram(np.hypot(x, y[:, None]), _FEWEST_PIXELS, weights=blocks)
    last = np.searchsorted(np.cumsum(held), _NEARLY_ALL * held.sum())
    return float(min(radii[last + 1], np.hypot(abs(x).max(), abs(y).max())) + step * pixels.size)


def _spread_rows(image: Floats, old: Pixels, new: Pixels, sigma: float) -> Floats:
    """Sample the evenly filled rows, smoothed, at new rows that have the same middle."""
    steps = np.linspace(-_REACH, _REACH, 2001)
    below = np.array([math.erfc(-step / math.sqrt(2)) / 2 for step in steps])
    sources, targets = (
        (np.arange(own.count) - (own.count - 1) / 2) * (own.size / sigma) for own in (old, new)
    )
    half = max(old.size / sigma / 2, steps[1] - steps[0])
    spread = np.empty((new.count, image.shape[1]))
    for part in chunks(new.count, _ROWS_AT_ONCE):
        ends = targets[part][[0, -1]] + np.array([-1, 1]) * (_REACH + half)
        near = slice(*np.searchsorted(sources, ends))
        gaps = -np.abs(targets[part, None] - sources[near])
        shares = np.interp(gaps + half, steps, below) - np.interp(gaps - half, steps, below)
        spread[part] = shares @ image[near]
    return spread


def _loss(image: Floats) -> float:
    """Return the share of the flux that is lost by interpolating the logarithm.

    Between two pixels, the logarithmic mean is about (√a − √b)² / 3 below the arithmetic one.
    """
    total, squares = image.sum(), 0.0
    for part in chunks(len(image), _ROWS_AT_ONCE):
        roots = np.sqrt(image[part.start : part.stop + 1] / total, dtype=np.float32)
        steps = np.diff(roots, axis=0), np.diff(roots[:_ROWS_AT_ONCE], axis=1)
        squares += sum(float(np.square(step).sum()) for step in steps)
    return squares / 3


def smooth_sky(image: Floats, nside: int) -> tuple[Floats, float]:
    """Return the smoothed HEALPix map, and σ in radians."""
    sigma = math.radians(SKY_SIGMAS.get(min(nside, max(SKY_SIGMAS)), 0))
    return (spread_over_discs(image, nside, sigma) if sigma else image), sigma


def spread_over_discs(image: Floats, nside: int, sigma: float) -> Floats:
    coarse = min(nside, _FINEST_SOURCES)
    sources, smoothed = merged_sky(image, coarse), np.zeros(len(image))
    for part in chunks(len(sources), _SOURCES_AT_ONCE):
        if len(lit := np.flatnonzero(sources[part])):
            vectors, chords = _sky.directions(coarse, part), np.full(len(lit), _CHORD * sigma)
            _sky.deposit(smoothed, nside, vectors.take(lit, 1).T, chords, sources[part][lit])
    return smoothed
