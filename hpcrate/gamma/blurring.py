"""The answer's map as the instrument sees it: over its band, and at the forecast's energies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.gamma.answer_map import AnswerMap, off_plane
from hpcrate.gamma.instrument import Exposure
from hpcrate.gamma.likelihood import BlurredSky, SkyBins
from hpcrate.maps.blur import blur, blur_sky, blur_widely
from hpcrate.maps.pixels import Pixels, SkyPixels, merged_sky
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.psf import PointSpread
from hpcrate.sky.maps import Geometry

FINEST_NSIDE = 512  # of a forecast: about the sharpest PSF of the LAT
_MERGED_IN_A_CORE = 5  # Merging leaves at least so many pixels to the PSF's 68% radius.
_HARMLESS_IN_A_CORE = 8  # So many pixels to that radius hide none of the contrast.


@dataclass(frozen=True)
class Blurred:
    counts: Floats  # in each pixel, over the band
    sky: BlurredSky | None  # None if the map is empty
    coarse_sky: BlurredSky | None  # with pixels twice as wide, if the pixels may matter


def blur_maps(
    world: World, exposure: Exposure, geometry: Geometry, answer: AnswerMap | None
) -> Blurred | None:
    """Return the blurred maps on rank 0. The other ranks help with an all-sky map. Collective."""
    if isinstance(geometry.pixels, SkyPixels):
        return _blur_all_sky(world, exposure, geometry, answer.image if answer else None)
    return _blur_flat(exposure, answer) if answer else None


def most_pixels_held(exposure: Exposure, pixels: SkyPixels) -> int:
    """Return how many pixels of the forecast's blurred skies rank 0 holds at once."""
    nsides = [_nside_for(psf, min(pixels.nside, FINEST_NSIDE)) for psf in set(exposure.psfs)]
    return max(12 * nside**2 * nsides.count(nside) for nside in nsides)


def _patches(exposure: Exposure, geometry: Geometry, blurred: Floats) -> SkyBins:
    kept = None if exposure.has_own_background else off_plane(geometry)
    return SkyBins.by_brightness(blurred, geometry.pixels.solid_angles(geometry.view), kept)


def _blur_flat(exposure: Exposure, answer: AnswerMap) -> Blurred:
    geometry, image = answer.geometry, answer.image
    pixels, view = geometry.pixels, geometry.view
    assert isinstance(pixels, Pixels)

    def blurred_sky(own: Pixels, values: Floats) -> BlurredSky:
        (own, values), skies = answer.sharpened(own, values), {}
        for psf in set(exposure.psfs):
            (blurred,), wide = blur_widely(own, view, [values], psf)
            skies[psf] = _patches(exposure, replace(geometry, pixels=wide), blurred)
        return BlurredSky(exposure, view.redshift, skies)

    sky = coarse_sky = None
    if image.any():
        sky = blurred_sky(pixels, image)
    if sky and _pixels_may_matter(exposure, pixels, view):
        starts = np.arange(0, pixels.count, 2)
        merged = np.add.reduceat(np.add.reduceat(image, starts, 0), starts, 1)
        coarse_sky = blurred_sky(Pixels(pixels.corner, 2 * pixels.size, len(starts)), merged)
    counts = blur(pixels, view, image, exposure.response) * exposure.counts_per_factor
    return Blurred(counts, sky, coarse_sky)


def _blur_all_sky(
    world: World, exposure: Exposure, geometry: Geometry, image: Floats | None
) -> Blurred | None:
    """Make all the blurs of one nside together, from the finest to the coarsest."""
    pixels, view = geometry.pixels, geometry.view
    assert isinstance(pixels, SkyPixels)
    if not world.from_root(lambda: image is not None and bool(image.any())):
        return None if image is None else Blurred(np.zeros_like(image), None, None)
    psfs, finest = list(dict.fromkeys(exposure.psfs)), min(pixels.nside, FINEST_NSIDE)
    is_checked = _pixels_may_matter(exposure, SkyPixels(finest, pixels.axes), view)
    limits = [finest, finest // 2] if is_checked else [finest]
    nsides = [{psf: _nside_for(psf, most) for psf in psfs} for most in limits]
    needed = {(nside, psf) for by_psf in nsides for psf, nside in by_psf.items()}

    counts, patches = None, {}
    for nside in sorted({pixels.nside, *(nside for nside, _ in needed)}, reverse=True):
        grid, own = SkyPixels(nside, pixels.axes), [psf for psf in psfs if (nside, psf) in needed]
        wanted = [*own, exposure.response] if nside == pixels.nside else own
        image = None if image is None else merged_sky(image, nside)
        if not (blurred := blur_sky(world, grid, image, wanted)):
            continue
        if nside == pixels.nside:
            counts = blurred.pop()
            counts *= exposure.counts_per_factor
        for psf in reversed(own):
            patches[nside, psf] = _patches(exposure, replace(geometry, pixels=grid), blurred.pop())
    if counts is None:
        return None
    skies = [
        BlurredSky(exposure, view.redshift, {psf: patches[n, psf] for psf, n in by_psf.items()})
        for by_psf in nsides
    ]
    return Blurred(counts, skies[0], skies[1] if is_checked else None)


def _pixels_may_matter(exposure: Exposure, pixels: Pixels | SkyPixels, view: View) -> bool:
    side = math.degrees(math.sqrt(np.max(pixels.solid_angles(view))))
    is_wide = side >= exposure.response.radius(0.68) / _HARMLESS_IN_A_CORE
    return is_wide and math.prod(pixels.shape) >= 16


def _nside_for(psf: PointSpread, most: int) -> int:
    """Return the nside at which to blur. Pixels far below the PSF are merged first."""
    nside, least_side = most, math.radians(psf.radius(0.68)) / _MERGED_IN_A_CORE
    while nside > 1 and 4 * (4 * math.pi / (12 * nside**2)) < least_side**2:
        nside //= 2
    return nside
