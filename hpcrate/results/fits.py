"""maps.fits: an image for each term, with world coordinates."""

import io
import math
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from hpcrate import __version__
from hpcrate.base.arrays import CHUNK, chunks
from hpcrate.base.space import Space
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.view import View, galactic_axes, make_frame
from hpcrate.results.contents import Maps
from hpcrate.sky.maps import Geometry, Layer, Unit

FORMAT_VERSION = 2
NEUTRINO_CARDS = ("MESSENGR", "FLAVOUR", "ANTINU")
_OWN_CARDS = ("TOTAL", "MODEL", "YEARS", *NEUTRINO_CARDS)
_BLOCK_BYTES = 2880

Cards = dict[str, Any]


def write_layers(file: BinaryIO, maps: Maps, origin: Cards) -> None:
    write_primary(file, origin)
    for name, layer in maps.layers.items():
        cards = {"BUNIT": (layer.unit.fits, layer.unit.comment)} | layer.cards
        write_map(file, maps.geometry, name, layer.image, cards)


def as_hdu(geometry: Geometry, name: str, layer: Layer) -> Any:
    """Return one extension as astropy would read it."""
    file = io.BytesIO()
    write_layers(file, Maps(geometry, {name: layer}), {})
    return fits.HDUList.fromstring(file.getvalue())[1].copy()


def read_layers(path: Path, summary: dict[str, Any]) -> Maps:
    with fits.open(path, memmap=False) as hdus:
        geometry, layers = _stored_geometry(hdus[1].header, summary), {}
        for hdu in hdus[1:]:
            header = hdu.header
            image = np.array(hdu.data if hdu.is_image else hdu.data.field(0), float)
            cards = {x: (header[x], header.comments[x]) for x in _OWN_CARDS if x in header}
            unit = Unit(header["BUNIT"], header.comments["BUNIT"])
            layers[hdu.name] = Layer(geometry.as_stored(image), unit, cards)
    return Maps(geometry, layers)


def _stored_geometry(header: Any, summary: dict[str, Any]) -> Geometry:
    observer, settings = summary["observer"] or {}, summary["settings"]
    distance, axes = observer.get("distance"), observer.get("axes")
    frame = np.array([axes[name] for name in ("east", "north", "away")]) if axes else None
    if not observer:
        away = np.array(settings.get("view") or (0.0, 0, 1))
        north = settings.get("north") or np.eye(3)[1 if away[[0, 2]].any() else 2]
        frame = make_frame(away, np.array(north))
    space = Space.define(None, None, np.array(summary["center"]))
    view = View(space, distance, frame, observer.get("redshift") or 0.0)
    has_units = summary["rate"]["unit"] != "file units"
    if "NSIDE" in header:
        is_inside = settings.get("sun") or settings.get("observer")
        given = settings.get("sky_position") or (None if is_inside else (0.0, 0.0))
        position = summary["maps"].get("sky_position", given)
        position = position and tuple(position)
        return Geometry(
            view, SkyPixels(header["NSIDE"], galactic_axes(position)), position, has_units
        )
    count, size = header["NAXIS1"], summary["maps"]["pixel_size"]
    column, row = header["CRPIX1"] - 0.5, header["CRPIX2"] - 0.5
    corner = -size * np.array([count - column if observer else column, row])
    position = (header["CRVAL1"], header["CRVAL2"]) if header["CTYPE1"] == "RA---TAN" else None
    return Geometry(view, Pixels(corner, size, count), position, has_units)


def origin_cards(name: str, estimator: dict[str, Any], view: View) -> Cards:
    """Return what a file says of its source, and of the run that wrote it."""
    cards: Cards = {
        "OBJECT": _card_text(name),
        "CREATOR": f"hpcrate {__version__}",
        "FORMATV": (FORMAT_VERSION, "version of this file's layout"),
        "ESTIMATR": estimator["name"],
        "K": (estimator["k"], "number of neighbours"),
    }
    if view.distance is not None:
        cards |= {"DISTANCE": (view.distance, "[kpc] to the centre"), "REDSHIFT": view.redshift}
    return cards


def _card_text(text: str) -> str:
    """Escape all but ASCII, and a quote before a slash, which readers take for the value's end."""
    return re.sub(r"'(?= */)", r"\\x27", text.encode("ascii", "backslashreplace").decode())


def write_map(
    file: BinaryIO, geometry: Geometry, name: str | None, values: NDArray[Any], cards: Cards
) -> None:
    """Write an extension or, with no name, the primary image."""
    pixels = geometry.pixels
    if isinstance(pixels, SkyPixels):
        write_healpix(file, name, values, pixels.nside, "GAL", cards)
    elif geometry.view.distance is None:
        write_image(file, name, values, _plane_coordinates(geometry, pixels) | cards)
    else:
        write_image(
            file, name, geometry.as_stored(values), _sky_coordinates(geometry, pixels) | cards
        )


def write_primary(file: BinaryIO, cards: Cards) -> None:
    _write_hdu(file, fits.PrimaryHDU().header, cards | {"EXTEND": True}, np.empty(0))


def write_image(file: BinaryIO, name: str | None, values: NDArray[Any], cards: Cards) -> None:
    hdu = fits.PrimaryHDU(values) if name is None else fits.ImageHDU(values, name=name)
    _write_hdu(file, hdu.header, cards, values)


def write_healpix(
    file: BinaryIO, name: str | None, values: NDArray[Any], nside: int, system: str, cards: Cards
) -> None:
    """Write a table in the layout of Fermi's templates.

    It has no card HPX_CONV: gammapy and fermipy each refuse the other's spelling of its value.
    """
    header = fits.BinTableHDU(np.zeros(1, [("ENERGY1", values.dtype)]), name=name).header
    layout = {
        "NAXIS2": len(values),
        "PIXTYPE": "HEALPIX",
        "ORDERING": "RING",
        "NSIDE": nside,
        "ORDER": nside.bit_length() - 1,
        "COORDSYS": system,
        "INDXSCHM": "IMPLICIT",
        "FIRSTPIX": 0,
        "LASTPIX": len(values) - 1,
    }
    _write_hdu(file, header, layout | cards, values)


def _write_hdu(file: BinaryIO, header: Any, cards: Cards, values: NDArray[Any]) -> None:
    """Write a chunk at a time. Astropy would make several copies of a large map."""
    header.update(cards)
    file.write(header.tostring().encode("ascii"))
    for part in chunks(len(values), CHUNK // math.prod(values.shape[1:]) + 1):
        file.write(values[part].astype(values.dtype.newbyteorder(">")).tobytes())
    file.write(bytes(-values.nbytes % _BLOCK_BYTES))


def _sky_coordinates(geometry: Geometry, pixels: Pixels) -> Cards:
    """Return the WCS. East is to the left, so columns run towards smaller x."""
    assert geometry.degrees_per_kpc is not None
    (longitude, latitude), kinds, frame = (0.0, 0.0), ("GLON-TAN", "GLAT-TAN"), {}
    if geometry.sky_position is not None:
        (longitude, latitude), kinds = geometry.sky_position, ("RA---TAN", "DEC--TAN")
        frame = {"RADESYS": "FK5", "EQUINOX": 2000.0}
    step = pixels.size * geometry.degrees_per_kpc
    column, row = -pixels.corner / pixels.size
    return {
        **_axis(1, kinds[0], "deg", longitude, pixels.count - column, -step),
        **_axis(2, kinds[1], "deg", latitude, row, step),
        "LONPOLE": 180.0,
        **frame,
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
    """Describe an axis that has ``value`` at ``offset`` pixels from the image's first edge."""
    cards = {"CTYPE": kind, "CUNIT": unit, "CRVAL": value, "CRPIX": offset + 0.5, "CDELT": step}
    return {f"{name}{number}": card for name, card in cards.items()}
