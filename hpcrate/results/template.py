"""template.fits, and the Fermi source models and the spectrum that go with it."""

import math
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, ElementTree, SubElement, indent

import numpy as np
from astropy.io import fits

from hpcrate.base.arrays import Floats
from hpcrate.gamma.photons import Photons
from hpcrate.gamma.spectrum import Spectrum
from hpcrate.maps.analysis_grid import HealpixGrid, WcsGrid
from hpcrate.maps.view import j2000_of
from hpcrate.results import names
from hpcrate.results.contents import Maps
from hpcrate.results.fits import (
    NEUTRINO_CARDS,
    Cards,
    write_healpix,
    write_image,
    write_map,
    write_primary,
)
from hpcrate.sky.maps import D_TOTAL, Geometry, layer_name
from hpcrate.sky.template import DECAY, PointSource, Template, as_point_source

_MEV_PER_GEV = 1e3
# Fermi's tools refuse a spectrum that ends within their range, or that reaches 0.
_FERMI_RANGE = (10.0, 1e7)
_NEXT_TO_NOTHING = 1e-40
_EDGE = 1e-11  # of an energy: the step in which the spectrum ends
_RAMP_STEPS = 40  # the power laws then lose under 0.1% of a ramp
_NORMALISATION = {"scale": "1", "value": "1", "min": "0", "max": "1e10"}


def write_template(folder: Path, template: Template, origin: Cards) -> None:
    is_decay = template.term == DECAY
    card, quantity = ("DTOTAL", "[GeV cm-2] D") if is_decay else ("JTOTAL", "[GeV2 cm-5] J")
    cards = origin | {
        "TERM": template.term,
        card: (template.j_factor, f"{quantity} of what the template shows"),
        "SMOOTH": (round(math.degrees(template.smoothing), 4), "[deg] sigma of the smoothing"),
    }
    layout, values, own_cards = template.layout, template.values, cards | {"BUNIT": "sr-1"}
    with (folder / names.TEMPLATE).open("wb") as file:
        is_table = values.ndim == 1
        if is_table:
            write_primary(file, cards)
        if isinstance(layout, WcsGrid):
            write_image(file, None, values, layout.cards | own_cards)
        elif isinstance(layout, HealpixGrid):
            write_healpix(file, "SKYMAP", values, layout.nside, layout.system, own_cards)
        elif is_table:
            write_map(file, layout, "SKYMAP", values, own_cards | {"HPX_REG": _whole_sky(layout)})
        else:
            write_map(file, layout, None, values, own_cards)


def write_source_models(folder: Path, maps: Maps, photons: Photons, name: str) -> None:
    """Write the spectrum and the source models that go with the folder's template."""
    geometry, neutrinos = maps.geometry, photons.spectrum.neutrinos
    with fits.open(folder / names.TEMPLATE, mode="update") as hdus:
        header, is_flat = hdus[0].header, len(hdus) == 1
        is_decay = header["TERM"] == DECAY
        shown = D_TOTAL if is_decay else layer_name(header["TERM"])
        j_factor = header["DTOTAL" if is_decay else "JTOTAL"]
        for hdu in hdus:
            for card in NEUTRINO_CARDS:
                hdu.header.remove(card, ignore_missing=True)
            hdu.header.update(neutrinos.cards if neutrinos else {})
    _write_spectrum(folder / names.SPECTRUM, photons, geometry.view.redshift, j_factor)
    if neutrinos:
        return  # The source models are for Fermi's tools, which would take the flux for photons.
    point = as_point_source(geometry, maps.layers[shown].image)
    position = j2000_of(geometry.axes[2])
    _write_extended_model(folder / names.SOURCE_MODEL, name, position, is_flat, point)
    if point:
        _write_point_model(folder / names.POINT_MODEL, name, point)


def _whole_sky(geometry: Geometry) -> str:
    """Name the sky as a disc around the source. It is oversized, as gammapy cuts it to half."""
    x, y, z = geometry.axes[2]
    longitude, latitude = np.degrees([math.atan2(y, x), math.atan2(z, math.hypot(x, y))])
    return f"DISK({longitude % 360:.4f},{latitude:.4f},720)"


def _write_spectrum(path: Path, photons: Photons, redshift: float, j_factor: float) -> None:
    """Write rows of the observed energy in MeV, and of photons or neutrinos / (cm² s MeV)."""
    spectrum, shift = photons.spectrum, 1 + redshift
    emitted = _energies_for_power_laws(spectrum)
    scale = j_factor * photons.flux_per_factor / spectrum.photon_yield * shift / _MEV_PER_GEV
    fluxes = np.pad(spectrum.at(emitted) * scale, 2)
    energies = emitted / shift * _MEV_PER_GEV
    below = [min(_FERMI_RANGE[0], energies[0] / 2), energies[0] * (1 - _EDGE)]
    above = [energies[-1] * (1 + _EDGE), max(_FERMI_RANGE[1], energies[-1] * 2)]
    floor = min(_NEXT_TO_NOTHING, 1e-20 * fluxes.max())
    rows = np.column_stack([[*below, *energies, *above], np.maximum(fluxes, floor)])
    header = ""
    if spectrum.neutrinos:
        header = f"MeV, and neutrinos / (cm2 s MeV): {spectrum.neutrinos.description}"
    np.savetxt(path, rows, "%.14e", header=header)


def _energies_for_power_laws(spectrum: Spectrum) -> Floats:
    """Add rows to each ramp from or to 0, which the power laws of Fermi's tools would flatten."""
    energies = [spectrum.energies]
    rows = zip(spectrum.energies, spectrum.values, strict=True)
    for (low, at_low), (high, at_high) in pairwise(rows):
        if (at_low == 0) != (at_high == 0):
            steps = np.linspace(0, 1, _RAMP_STEPS + 1)[1:-1] ** 2  # crowded at the 0
            energies.append(low + (high - low) * (steps if at_low == 0 else 1 - steps))
    return np.unique(np.concatenate(energies))


def _write_extended_model(
    path: Path, name: str, position: tuple[float, float], is_flat: bool, point: PointSource | None
) -> None:
    library, source = _model(name, "DiffuseSource", position)
    spatial = SubElement(source, "spatialModel", type="SpatialMap", file=names.TEMPLATE)
    if is_flat:  # else an unbinned fit samples it on the exposure's coarse grid
        spatial.set("map_based_integral", "true")
    SubElement(spatial, "parameter", _NORMALISATION, name="Prefactor", free="0")
    if point:
        note = (
            f" Smaller than a usual analysis pixel: {names.POINT_MODEL} has it as a PointSource. "
        )
        library.insert(0, Comment(note))
    _save(library, path)


def _write_point_model(path: Path, name: str, point: PointSource) -> None:
    library, source = _model(name, "PointSource", point.position)
    spatial = SubElement(source, "spatialModel", type="SkyDirFunction")
    for axis, value, limit in zip(("RA", "DEC"), point.position, (360, 90), strict=True):
        limits = {"min": f"{-limit}", "max": f"{limit}", "scale": "1"}
        SubElement(spatial, "parameter", name=axis, value=f"{value:.7f}", free="0", attrib=limits)
    _save(library, path)


def _model(name: str, kind: str, position: tuple[float, float]) -> tuple[Element, Element]:
    library = Element("source_library", title="hpcrate")
    ra, dec = (f"{angle:.7f}" for angle in position)  # fermipy's only source for a HEALPix map
    source = SubElement(library, "source", name=name, type=kind, RA=ra, DEC=dec)
    spectrum = SubElement(source, "spectrum", type="FileFunction", file=names.SPECTRUM)
    SubElement(spectrum, "parameter", _NORMALISATION, name="Normalization", free="1")
    return library, source


def _save(library: Element, path: Path) -> None:
    indent(library)
    ElementTree(library).write(path, encoding="utf-8", xml_declaration=True)
