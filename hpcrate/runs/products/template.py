"""template.fits, and the Fermi source model that points to it."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from astropy.io import fits

from hpcrate.base.reporting import Reporter
from hpcrate.maps.sky import SkyPixels
from hpcrate.runs.map_set import MapSet
from hpcrate.runs.photons import Photons
from hpcrate.runs.products.fits import image_hdu, origin_cards
from hpcrate.runs.products.names import SOURCE_MODEL, SPECTRUM, TEMPLATE
from hpcrate.runs.products.origin import Origin

_MEV_PER_GEV = 1e3
# Fermi's tools refuse a spectrum that ends within their range, or that reaches 0.
_FERMI_RANGE = (10.0, 1e7)
_NEXT_TO_NOTHING = 1e-40


def write_template(
    folder: Path, maps: MapSet, term: str, origin: Origin, reporter: Reporter
) -> None:
    geometry, image = maps.geometry, maps.image_of(term)
    if not (j_factor := float(image.sum())) > 0:
        reporter.warn(f"The {term} map is empty, so there is no template.")
        return
    values = (image / j_factor / geometry.pixels.solid_angles(geometry.view)).astype(np.float32)
    cards = origin_cards(origin, geometry.view) | {
        "BUNIT": "sr-1",
        "TERM": term,
        "JTOTAL": (j_factor, "[GeV2 cm-5] J of what the template shows"),
    }
    hdus = [image_hdu(geometry, "SKYMAP", values, cards, primary=True)]
    if isinstance(geometry.pixels, SkyPixels):
        hdus.insert(
            0,
            fits.PrimaryHDU(
                header=fits.Header(
                    [hdus[0].header.cards[name] for name in cards if name != "BUNIT"]
                )
            ),
        )
    fits.HDUList(hdus).writeto(folder / TEMPLATE)
    _write_spectrum(folder / SPECTRUM, maps.photons, geometry.view.redshift, j_factor)
    _write_source_model(folder / SOURCE_MODEL, origin.name)


def _write_spectrum(path: Path, photons: Photons, redshift: float, j_factor: float) -> None:
    """Observed MeV, and photons / (cm² s MeV)."""
    spectrum, shift = photons.spectrum, 1 + redshift
    scale = j_factor * photons.flux_per_j / spectrum.photon_yield * shift / _MEV_PER_GEV
    energies = spectrum.energies / shift * _MEV_PER_GEV
    below = [min(_FERMI_RANGE[0], energies[0] / 2), energies[0] * 0.999]
    above = [energies[-1] * 1.001, max(_FERMI_RANGE[1], energies[-1] * 2)]
    fluxes = np.maximum(np.pad(spectrum.values * scale, 2), _NEXT_TO_NOTHING)
    np.savetxt(path, np.column_stack([[*below, *energies, *above], fluxes]), "%.8e")


def _write_source_model(path: Path, name: str) -> None:
    library = ElementTree.Element("source_library", title="hpcrate")
    source = ElementTree.SubElement(library, "source", name=name, type="DiffuseSource")
    spectrum = ElementTree.SubElement(source, "spectrum", type="FileFunction", file=SPECTRUM)
    spatial = ElementTree.SubElement(source, "spatialModel", type="SpatialMap", file=TEMPLATE)
    unit = {"scale": "1", "value": "1", "min": "0", "max": "1e10"}
    ElementTree.SubElement(spectrum, "parameter", unit | {"name": "Normalization", "free": "1"})
    ElementTree.SubElement(spatial, "parameter", unit | {"name": "Prefactor", "free": "0"})
    ElementTree.indent(library)
    ElementTree.ElementTree(library).write(path, encoding="utf-8", xml_declaration=True)
