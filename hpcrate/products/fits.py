"""maps.fits: an image for each term, with world coordinates."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from hpcrate import __version__
from hpcrate.arrays import Floats
from hpcrate.job import Job
from hpcrate.maps.atlas import TERMS, Atlas
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.sky import SkyPixels

FORMAT_VERSION = 1

Cards = dict[str, Any]


def write_fits(path: Path, job: Job, atlas: Atlas, counts: Floats | None) -> None:
    on_sky, total = atlas.view.distance is not None, atlas.total
    unit = ("GeV2 cm-5", "J in each pixel")
    if not on_sky:
        unit = ("solMass2 kpc-3" if job.source.has_units else "", "rate in each pixel: no observer")
    totals = atlas.totals | {"total": sum(atlas.totals.get(name, 0) for name in TERMS)}
    maps: dict[str, tuple[Floats, Cards]] = {}
    for name in (*TERMS, "total", *sorted(atlas.images.keys() - set(TERMS))):
        if name in totals:
            cards = {"BUNIT": unit, "TOTAL": (totals[name], "in and beyond the field")}
            maps[f"J_{name.upper().replace('-', '_')}"] = atlas.images.get(name, total), cards
    if (boost := atlas.boost) is not None:
        maps["BOOST"] = boost, {"BUNIT": ("", "(particles + cross) / halo")}
    model = {"MODEL": job.photons.model}
    if on_sky:
        unit = ("cm-2 s-1", "photons emitted above 1 GeV, in each pixel")
        maps["FLUX"] = total * job.photons.flux_per_j, model | {"BUNIT": unit}
    if counts is not None:
        maps["COUNTS"] = counts, model | {"BUNIT": "count", "YEARS": job.settings.exposure}
    primary = fits.PrimaryHDU()
    primary.header.update(origin_cards(job))
    hdus = [image_hdu(job, atlas, name, *content) for name, content in maps.items()]
    fits.HDUList([primary, *hdus]).writeto(path)


def origin_cards(job: Job) -> Cards:
    cards = {
        "OBJECT": _card_text(job.name),
        "CREATOR": f"hpcrate {__version__}",
        "FORMATV": (FORMAT_VERSION, "version of this file's layout"),
        "ESTIMATR": job.method.estimator.name,
        "K": (job.method.k, "number of neighbours"),
    }
    view = job.view
    seen = {"DISTANCE": (view.distance, "[kpc] to the centre"), "REDSHIFT": view.redshift}
    return cards if view.distance is None else cards | seen


def _card_text(text: str) -> str:
    """FITS has only ASCII, and readers take a quote before a slash for the value's end."""
    return re.sub(r"'(?= */)", r"\\x27", text.encode("ascii", "backslashreplace").decode())


def image_hdu(
    job: Job, atlas: Atlas, name: str, values: NDArray[Any], cards: Cards, primary: bool = False
) -> Any:
    """An image or, for HEALPix, a table in the layout of Fermi's templates."""
    pixels = atlas.pixels
    if isinstance(pixels, SkyPixels):
        hdu = fits.BinTableHDU(values.view([("ENERGY1", values.dtype)]), name=name)
        cards = _healpix_cards(pixels) | cards
    else:
        if atlas.view.distance is None:
            cards = _plane_coordinates(job, atlas, pixels) | cards
        else:
            values, cards = values[:, ::-1].copy(), _sky_coordinates(job, atlas, pixels) | cards
        hdu = fits.PrimaryHDU(values) if primary else fits.ImageHDU(values, name=name)
    hdu.header.update(cards)
    return hdu


def _healpix_cards(pixels: SkyPixels) -> Cards:
    return {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "RING",
        "NSIDE": pixels.nside,
        "ORDER": pixels.nside.bit_length() - 1,
        "COORDSYS": "GAL",
        "INDXSCHM": "IMPLICIT",
        "FIRSTPIX": 0,
        "LASTPIX": pixels.shape[0] - 1,
        "HPX_CONV": "FGST-TEMPLATE",
    }


def _sky_coordinates(job: Job, atlas: Atlas, pixels: Pixels) -> Cards:
    """East is to the left, so columns run towards smaller x."""
    assert atlas.degrees_per_kpc is not None
    ra, dec = job.settings.sky_position or (0.0, 0.0)
    step = pixels.size * atlas.degrees_per_kpc
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, "RA---TAN", "deg", ra, pixels.count - column, -step),
        **_axis(2, "DEC--TAN", "deg", dec, row, step),
        "LONPOLE": 180.0,
        "RADESYS": "FK5",
        "EQUINOX": 2000.0,
    }


def _plane_coordinates(job: Job, atlas: Atlas, pixels: Pixels) -> Cards:
    center = job.space.center if atlas.view.frame is None else np.zeros(3)
    unit = "kpc" if job.source.has_units else ""
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, "X", unit, center[0], column, pixels.size),
        **_axis(2, "Y", unit, center[1], row, pixels.size),
    }


def _axis(number: int, kind: str, unit: str, value: float, offset: float, step: float) -> Cards:
    """The axis has ``value`` at ``offset`` pixels from the image's first edge."""
    cards = {"CTYPE": kind, "CUNIT": unit, "CRVAL": value, "CRPIX": offset + 0.5, "CDELT": step}
    return {f"{name}{number}": card for name, card in cards.items()}
