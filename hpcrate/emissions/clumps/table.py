"""The tables of the clumps, clumps.csv and apertures.csv, with a part of each on each rank."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import separations
from hpcrate.base.units import G
from hpcrate.emissions.clumps.foreground import Foreground
from hpcrate.emissions.terms.fitted import SLOPE_DOUBT
from hpcrate.emissions.terms.scene import Scene
from hpcrate.emissions.terms.term import Term
from hpcrate.emissions.terms.unresolved import PROMPT_CUSPS, UNRESOLVED
from hpcrate.emissions.terms.velocity import WeightedClumpCenters
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.fitting.status import statuses
from hpcrate.maps.shells import shell_inverse_distance2
from hpcrate.maps.tally import Observation
from hpcrate.maps.view import View, longitude_latitude
from hpcrate.parallel.lists import Delivery, on_all_ranks, places_in_order
from hpcrate.parallel.world import World

Columns = dict[str, NDArray[Any]]

EXACT_COLUMNS = ("x", "y", "z", "angle")  # The others keep seven digits.
_COLUMNS_AT_ONCE = 12
_AS_SEEN = ("j_factor", "j_factor_error", "j_aperture", "angular_size", "distance", "east", "north")


def clump_columns(
    scene: Scene,
    clumps: Clumps,
    stellar_masses: Floats | None,
    models: Iterable[Term],
    galactic_axes: Floats | None,
) -> Columns:
    """Return a row for each of this rank's clumps, in no order. What does not apply is NaN.

    ``galactic_axes`` are those of the view, if the observer is inside.
    """
    candidates, members, fits = clumps.candidates, clumps.membership, clumps.fits
    sizes, space, facts = members.sizes, scene.view.space, scene.facts
    unknown = np.full(len(fits), np.nan)
    vmax, rmax, counts = np.sqrt(G * sizes.peak_mass_over_r), sizes.rmax, sizes.counts
    if listed := candidates.listed:
        vmax, rmax = np.where(listed.has_curve, [listed.vmax, listed.rmax], [vmax, rmax])
        counts = np.where(listed.particles >= 0, listed.particles, counts)
    subhalo_rates = members.sum_over_subhaloes(scene.world, candidates.ids, fits.rates)
    added = {term.name: rates for term in models if (rates := term.clump_rates(scene)) is not None}
    added_rates = np.nansum([clumps.added_rates, *added.values()], axis=0)
    x, y, z = candidates.positions.T
    return {
        "id": candidates.ids,
        "x": x,
        "y": y,
        "z": z,
        "particles": np.round(counts).astype(np.int64),
        "vmax": vmax if facts.has_units else unknown,
        "rmax": rmax,
        "rate": fits.rates,
        "rate_error": fits.errors,
        **_as_seen(clumps, scene.observation),
        "half_light_radius": clumps.half_light_radii,
        "modelled_share": fits.inner_rates / fits.rates,
        "profile": fits.profiles,
        "blended": members.is_blended.astype(np.int64),
        "mass": clumps.masses,
        "radius": sizes.radii,
        "m200": sizes.m200 / facts.dark_share if facts.has_units else unknown,
        "distance_from_center": separations(candidates.positions, space.center, space.period),
        "parent": np.ma.masked_array(members.parents, ~members.has_parent),
        "rate_low": fits.lows,
        "rate_high": fits.highs,
        "convergence_radius": fits.convergence_radii,
        "subhalo_rate": subhalo_rates,
        "unresolved_rate": added.get(UNRESOLVED, unknown),
        "boost": np.where(members.has_parent, np.nan, added_rates / fits.rates),
        "status": statuses(clumps.reasons),
        "prompt_cusp_rate": added.get(PROMPT_CUSPS, unknown),
        **_galactic_angles(clumps, scene.view, galactic_axes),
        "stellar_mass": unknown if stellar_masses is None else stellar_masses,
    }


def _as_seen(clumps: Clumps, observation: Observation) -> Columns:
    view, fits, half_radii = observation.view, clumps.fits, clumps.half_light_radii
    if view.distance is None:
        return dict.fromkeys(_AS_SEEN, np.full(len(fits), np.nan))
    offsets, distances = view.from_observer(clumps.candidates.positions), _distances(clumps, view)
    whole, (east, north, away) = j_within(clumps, view, 180), offsets.T
    values = (
        whole,
        whole * fits.errors / fits.rates,
        np.minimum(j_within(clumps, view, observation.apertures[0].degrees), whole),
        np.degrees(np.arctan2(half_radii, distances)),
        distances,
        np.degrees(np.arctan2(east, away)),
        np.degrees(np.arcsin(north / distances)),
    )
    return dict(zip(_AS_SEEN, values, strict=True))


def j_within(clumps: Clumps, view: View, degrees: float) -> Floats:
    """Return each clump's own J, within an angle of its centre."""
    by_shell = clumps.emission.rates * _shell_weights(clumps, view, degrees)
    return view.j_unit * np.maximum(by_shell.sum(axis=1), 0)


def range_in_cones(clumps: Clumps, view: View, j_factors: Floats) -> tuple[Floats, Floats]:
    """Return the 90% range of J within cones, a column each. A narrow cone's is the wider."""
    fits, whole = clumps.fits, j_within(clumps, view, 180)[:, None]
    shares = np.divide(
        j_factors, np.maximum(whole, j_factors), out=np.ones(j_factors.shape), where=j_factors > 0
    )
    doubt = SLOPE_DOUBT * np.log(shares)
    with np.errstate(divide="ignore"):
        below, above = (
            np.hypot(np.log(end / fits.rates)[:, None], doubt) for end in (fits.lows, fits.highs)
        )
    return j_factors * np.exp(-below), j_factors * np.exp(above)


def _shell_weights(clumps: Clumps, view: View, degrees: float) -> Floats:
    """Return the mean of 1/d² over each shell, within an angle of its clump's centre."""
    distances = _distances(clumps, view)[:, None]
    return shell_inverse_distance2(clumps.emission.shell_radii, distances, degrees)


def _distances(clumps: Clumps, view: View) -> Floats:
    distances = np.linalg.norm(view.from_observer(clumps.candidates.positions), axis=1)
    return np.maximum(distances, 1e-6 * clumps.half_light_radii)


def _galactic_angles(clumps: Clumps, view: View, axes: Floats | None) -> Columns:
    if axes is None:
        return dict.fromkeys("lb", np.full(len(clumps.fits), np.nan))
    angles = longitude_latitude(view.from_observer(clumps.candidates.positions) @ axes)
    return dict(zip("lb", angles, strict=True))


def aperture_columns(
    scene: Scene, clumps: Clumps, foreground: Foreground | None, terms: Iterable[Term]
) -> Columns:
    """Return the columns of apertures.csv, with a row for each local clump and a column an angle.

    Each clump is taken for a dwarf spheroidal, in cones that point at it.
    """
    view, fits, own = scene.view, clumps.fits, clumps.emission
    angles = np.array([aperture.degrees for aperture in scene.observation.apertures], np.float64)
    # The terms' own rates end with the modelled shells, and hold the background's share too.
    weighted = {
        f"j_factor_{term.dependence}": view.j_unit * own.rates * scene.prepared[term.name].by_shell
        for term in terms
        if isinstance(term, WeightedClumpCenters)
    }
    by_shell = [view.j_unit * own.rates, view.d_unit * own.masses, *weighted.values()]

    def within(degrees: float) -> Floats:
        weights = _shell_weights(clumps, view, degrees)
        return np.maximum([(x * weights).sum(axis=1) for x in by_shell], 0)

    # A shell is negative where it holds less than its background, but no cone exceeds the whole.
    whole = within(180)[..., None]
    j_factors, d_factors, *others = np.minimum(np.stack([within(x) for x in angles], -1), whole)
    lows, highs = range_in_cones(clumps, view, j_factors)
    foregrounds = np.full(j_factors.shape, np.nan)
    if foreground:
        places = clumps.candidates.positions
        foregrounds = np.column_stack([foreground.towards(places, angle) for angle in angles])
    return {
        "angle": np.tile(angles, (len(fits), 1)),
        "j_factor": j_factors,
        "j_low": lows,
        "j_high": highs,
        "d_factor": d_factors,
        "foreground": foregrounds,
        **dict(zip(weighted, others, strict=True)),
    }


def as_rows(clumps: Columns, by_aperture: Columns) -> Columns:
    """Return a row for each of these clumps and each aperture, with a clump's rows together."""
    ids, blended = (np.repeat(clumps[x], by_aperture["angle"].shape[1]) for x in ("id", "blended"))
    rows = {name: values.ravel() for name, values in by_aperture.items()}
    return {"id": ids, **rows, "blended": blended}


@dataclass(frozen=True)
class TablePart:
    """Consecutive rows of the table. The ranks' parts follow one another."""

    columns: Columns
    places: Integers  # of these rows in the whole table


class ClumpSink(Protocol):
    """Takes each rank's part of the tables, since the whole may be too long to hold."""

    def __call__(self, world: World, columns: Columns, apertures: Columns | None) -> None:
        """Collective."""


def in_order(world: World, local: Columns, brightness: str) -> TablePart:
    """Return this rank's share of the rows, brightest first, and empty ``local``. Collective."""
    # In single precision, the order does not depend on how the ranks rounded their sums.
    keys = [-local[brightness].astype(np.float32), *(local[x] for x in ("id", "x", "y", "z"))]
    places = places_in_order(world, keys)
    delivery = Delivery.to(world, places * world.size // max(world.sum(len(places)), 1))
    places = delivery.send(places)
    order = np.argsort(places)
    columns = {name: values[order] for name, values in _moved(local, delivery.send)}
    return TablePart(columns, places[order])


def gathered(world: World, columns: Columns) -> Columns:
    """Return the rows of all ranks. Collective."""
    if world.size == 1:
        return columns
    return dict(_moved(dict(columns), partial(on_all_ranks, world)))


def _moved(columns: Columns, move: Callable[[Any], Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Take a few columns out at a time, since they are copied on the way."""
    while names := list(columns)[:_COLUMNS_AT_ONCE]:
        taken = [columns.pop(name) for name in names]
        parts = tuple((x.data, np.ma.getmaskarray(x)) if np.ma.isMA(x) else (x,) for x in taken)
        for name, (values, *mask) in zip(names, move(parts), strict=True):
            yield name, np.ma.masked_array(values, *mask) if mask else values
