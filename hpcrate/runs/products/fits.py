"""maps.fits: an image for each term, with world coordinates."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from hpcrate import __version__
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.sky import SkyPixels
from hpcrate.maps.view import View
from hpcrate.runs.map_set import Geometry, MapSet
from hpcrate.runs.products.origin import Origin

FORMAT_VERSION = 1

Cards = dict[str, Any]


def write_fits(path: Path, maps: MapSet, origin: Origin) -> None:
    primary = fits.PrimaryHDU()
    primary.header.update(origin_cards(origin, maps.geometry.view))
    primary.writeto(path)
    for layer in maps.layers():  # one at a time, since each may be large
        cards = {"BUNIT": (layer.unit.fits, layer.unit.comment)} | layer.cards
        with fits.open(path, mode="append") as hdus:
            hdus.append(image_hdu(maps.geometry, layer.name, layer.image, cards))


def origin_cards(origin: Origin, view: View) -> Cards:
    cards: Cards = {
        "OBJECT": _card_text(origin.name),
        "CREATOR": f"hpcrate {__version__}",
        "FORMATV": (FORMAT_VERSION, "version of this file's layout"),
        "ESTIMATR": origin.estimator,
        "K": (origin.k, "number of neighbours"),
    }
    if view.distance is not None:
        cards |= {"DISTANCE": (view.distance, "[kpc] to the centre"), "REDSHIFT": view.redshift}
    return cards


def _card_text(text: str) -> str:
    """FITS has only ASCII, and readers take a quote before a slash for the value's end."""
    return re.sub(r"'(?= */)", r"\\x27", text.encode("ascii", "backslashreplace").decode())


def image_hdu(
    geometry: Geometry, name: str, values: NDArray[Any], cards: Cards, primary: bool = False
) -> Any:
    """An image or, for HEALPix, a table in the layout of Fermi's templates."""
    pixels = geometry.pixels
    if isinstance(pixels, SkyPixels):
        return healpix_hdu(name, values, pixels.nside, "GAL", cards)
    if geometry.view.distance is None:
        cards = _plane_coordinates(geometry, pixels) | cards
    else:
        values, cards = values[:, ::-1].copy(), _sky_coordinates(geometry, pixels) | cards
    hdu = fits.PrimaryHDU(values) if primary else fits.ImageHDU(values, name=name)
    hdu.header.update(cards)
    return hdu


def healpix_hdu(name: str, values: NDArray[Any], nside: int, system: str, cards: Cards) -> Any:
    hdu = fits.BinTableHDU(values.view([("ENERGY1", values.dtype)]), name=name)
    layout = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "RING",
        "NSIDE": nside,
        "ORDER": nside.bit_length() - 1,
        "COORDSYS": system,
        "INDXSCHM": "IMPLICIT",
        "FIRSTPIX": 0,
        "LASTPIX": len(values) - 1,
        "HPX_CONV": "FGST-TEMPLATE",
    }
    hdu.header.update(layout | cards)
    return hdu


def _sky_coordinates(geometry: Geometry, pixels: Pixels) -> Cards:
    """East is to the left, so columns run towards smaller x."""
    assert geometry.degrees_per_kpc is not None
    ra, dec = geometry.sky_position
    step = pixels.size * geometry.degrees_per_kpc
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, "RA---TAN", "deg", ra, pixels.count - column, -step),
        **_axis(2, "DEC--TAN", "deg", dec, row, step),
        "LONPOLE": 180.0,
        "RADESYS": "FK5",
        "EQUINOX": 2000.0,
    }


def _plane_coordinates(geometry: Geometry, pixels: Pixels) -> Cards:
    center = geometry.view.space.center if geometry.view.frame is None else np.zeros(3)
    unit = "kpc" if geometry.has_units else ""
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, "X", unit, center[0], column, pixels.size),
        **_axis(2, "Y", unit, center[1], row, pixels.size),
    }


def _axis(number: int, kind: str, unit: str, value: float, offset: float, step: float) -> Cards:
    """The axis has ``value`` at ``offset`` pixels from the image's first edge."""
    cards = {"CTYPE": kind, "CUNIT": unit, "CRVAL": value, "CRPIX": offset + 0.5, "CDELT": step}
    return {f"{name}{number}": card for name, card in cards.items()}
