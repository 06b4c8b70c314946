"""The finished maps: where their pixels are, the layers of maps.fits, and their shot noise."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.signal import Signal
from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.scene import Scene
from hpcrate.emissions.terms.term import ParticleTerm
from hpcrate.estimators.method import Method
from hpcrate.maps.pixels import SMALLEST_DISC, Pixels, SkyPixels
from hpcrate.maps.view import View, galactic_axes

_FAINTEST_MAP = 0.5  # the share of the emission below which a field of view gets a remark
_BINS_PER_DOUBLING = 8  # of the footprints' radii
_MULTIPOLES = 32
_WHOLE_SKY = 2.0  # the chord of a footprint that holds the observer


@dataclass(frozen=True)
class Geometry:
    """Where the pixels are. A flat image is indexed [north, east]."""

    view: View
    pixels: Pixels | SkyPixels
    sky_position: tuple[float, float] | None  # of the centre, J2000; None for the Galaxy's
    has_units: bool

    @property
    def axes(self) -> Floats:
        """Return east, north and away, as Galactic vectors."""
        return galactic_axes(self.sky_position)

    def as_stored(self, image: NDArray[Any]) -> NDArray[Any]:
        """Turn an image to the order of a FITS file, in which east is to the left; or back."""
        return image[:, ::-1] if image.ndim == 2 and self.view.distance is not None else image

    @property
    def degrees_per_kpc(self) -> float | None:
        return self.view.distance and float(np.degrees(1 / self.view.distance))


@dataclass(frozen=True)
class Unit:
    fits: str
    comment: str


_J = Unit("GeV2 cm-5", "J in each pixel")
D_TOTAL = "D_TOTAL"
_D = Unit("GeV cm-2", "D in each pixel")
_RATE = Unit("solMass2 kpc-3", "rate in each pixel: no observer")
_BOOST = Unit("", "(particles + cross) / halo")
_TOTAL_COMMENT = "in and beyond the field"


@dataclass(frozen=True)
class Layer:
    """An extension of maps.fits."""

    image: Floats
    unit: Unit
    cards: dict[str, Any] = field(default_factory=dict)


def map_layers(geometry: Geometry, signal: Signal) -> dict[str, Layer]:
    """Return the extensions of maps.fits, by their names. Only rank 0 has the images."""
    unit = _J
    if geometry.view.distance is None:
        unit = _RATE if geometry.has_units else replace(_RATE, fits="")
    layers = {
        layer_name(name): Layer(image_of(x), unit, {"TOTAL": (x.mapped_total, _TOTAL_COMMENT)})
        for name, x in signal.with_total.items()
    }
    if (decay := signal.decay) and decay.image is not None:
        layers[D_TOTAL] = Layer(
            decay.image, _D, {"TOTAL": (float(decay.within[-1]), _TOTAL_COMMENT)}
        )
    if signal.baseline:  # The boost is 0 where a pixel misses the halo.
        excess, halo = reduce(add, map(image_of, signal.excess)), image_of(signal.baseline)
        boost = np.divide(excess, halo, out=np.zeros_like(halo), where=halo > 1e-100 * excess)
        layers["BOOST"] = Layer(boost, _BOOST)
    return layers


def share_in_field(measured: Measurement) -> float | None:
    whole = measured.mapped_total
    return float(image_of(measured).sum() / whole) if whole else None


def say_share_shown(signal: Signal, reporter: Reporter) -> None:
    """Say so if the field of view leaves out most of the emission."""
    shown = share_in_field(signal.particles)
    if signal.models and shown is not None:
        shown = min(shown, share_in_field(signal.quoted) or 0)
    if shown is not None and shown < _FAINTEST_MAP:
        reporter.say(f"maps         show {shown:.0%} of the emission; the totals cover it all")


def image_of(measured: Measurement) -> Floats:
    assert measured.image is not None, "only rank 0 holds the maps"
    return measured.image


def layer_name(term: str) -> str:
    return f"J_{term.upper().replace('-', '_')}"


def has_shot_noise(method: Method, pixels: Pixels | SkyPixels | None) -> bool:
    """Say whether the map is of the whole sky, and is a sum over the particles."""
    return isinstance(pixels, SkyPixels) and method.estimator.name != "grid"


def find_shot_noise(scene: Scene, signal: Signal) -> dict[str, Any] | None:
    """Return C_l of the answer's dJ/dΩ, if each particle's J were independent. Collective."""
    pixels = scene.observation.pixels
    if not (isinstance(pixels, SkyPixels) and has_shot_noise(scene.method, pixels)):
        return None
    smallest = SMALLEST_DISC * math.sqrt(pixels.solid_angle)
    count = max(math.ceil(_BINS_PER_DOUBLING * math.log2(_WHOLE_SKY / smallest)), 1)
    edges = np.geomspace(smallest, _WHOLE_SKY, count + 1)
    squares = _squares_by_footprint(scene, signal, edges) / (4 * math.pi)
    if not np.isfinite(squares).all():
        return None

    multipoles = np.unique(np.geomspace(1, 3 * pixels.nside - 1, _MULTIPOLES).round()).astype(int)
    # The smallest footprints go whole to one pixel, and the largest cover the sky evenly.
    windows = _window(np.sqrt(edges[:-1] * edges[1:]), multipoles)
    return {
        "unit": "GeV4 / (cm10 sr)",
        "white": float(squares.sum()),  # Σ J² / 4π, which points would give
        "multipoles": multipoles.tolist(),
        "power": (squares[0] + squares[1:-1] @ windows**2).tolist(),
    }


def _squares_by_footprint(scene: Scene, signal: Signal, edges: Floats) -> Floats:
    """Return Σ J² of the particles whose footprints are below, between and above the edges."""
    field, view, squares = scene.field, scene.view, np.zeros(len(edges) + 1)
    units = {
        term: view.j_unit / (view.rescaling if term.follows_mass else 1)
        for term in signal.terms
        if isinstance(term, ParticleTerm) and term.counts_in(signal.quoted_name)
    }
    for rows, elements in zip(field.row_chunks(), field.elements(), strict=True):
        seen = view.see(elements)
        assert seen.inverse_distance2 is not None
        emission = sum(unit * term.emission(scene, rows) for term, unit in units.items())
        bins = np.searchsorted(edges, seen.disc_radii * np.sqrt(seen.inverse_distance2))
        with np.errstate(over="ignore"):
            squares += np.bincount(bins, (emission * seen.inverse_distance2) ** 2, len(squares))
    return scene.world.sum(squares)


def _window(chords: Floats, multipoles: Integers) -> Floats:
    """Return the harmonic transform of each footprint, (1 - c²)², which is 48 J₃(x) / x³."""
    from scipy.special import jv

    x = chords[:, None] * (multipoles + 0.5)
    return np.asarray(48 * jv(3, x) / x**3)
