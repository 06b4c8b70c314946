"""What is kept of the haloes once the particles are gone: the fit, the boost and the tables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.census import Overview, SourceCounts, count_sources, overview
from hpcrate.emissions.clumps.foreground import host_foreground
from hpcrate.emissions.clumps.table import (
    EXACT_COLUMNS,
    ClumpSink,
    Columns,
    aperture_columns,
    as_rows,
    clump_columns,
    gathered,
    in_order,
)
from hpcrate.emissions.signal import Signal
from hpcrate.emissions.stage import Emission
from hpcrate.emissions.terms.fitted import HOST
from hpcrate.emissions.terms.particles import ParticlesOutsideCenters
from hpcrate.emissions.terms.scene import Scene
from hpcrate.emissions.terms.term import COMPLETED
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.estimators.value import RANGE_SIGMAS, Value
from hpcrate.haloes.clumps import Clumps, Uncertainty
from hpcrate.haloes.fitting.damage import MeasuredSoftening, is_settled
from hpcrate.haloes.fitting.fit import HaloFits
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.fitting.status import UNDERRESOLVED, statuses
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, bin_above, radius_of
from hpcrate.haloes.models import Haloes, clump_weights
from hpcrate.kernels.sectors import SECTORS, scale_by_shell, sector_sums, stretch
from hpcrate.maps.shells import direction_count, shell_elements
from hpcrate.maps.tally import Key, Observation
from hpcrate.maps.view import View
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.header_checks import fills_box

_INNER_SHELLS = 8 * BINS_PER_DOUBLING  # rows of halo.csv within the host's convergence radius


@dataclass(frozen=True)
class CompletionReport:
    host: HostFit | None
    host_table: Columns | None  # of halo.csv
    clumps: Columns | None  # of clumps.csv, unless several ranks left their rows in a sink
    apertures: Columns | None  # of apertures.csv, likewise
    overview: Overview | None  # of the clumps, for the figures
    clump_count: int | None  # None if none were sought
    clump_damage_length: float | None
    underresolved_share: float  # of the clumps' rate, from those that are underresolved
    uncompleted_share: float  # of the completed rate, from beyond all the haloes that were fitted
    is_undamaged: bool  # The particles are an exact sample.
    softening: MeasuredSoftening | None  # by the velocities, unless a stated one fits them
    # The rate and J by source. They leave out the cross term, and streams or other structure.
    of_host: dict[Key, float]  # empty without a host
    of_clumps: dict[Key, float]  # empty if none were sought
    boost: Value | None  # what the subhaloes within R200 add, over the smooth host's rate
    extrapolated_boost: Value | None  # the same, with the models
    clumping: dict[str, float] | None  # ⟨ρ²⟩ / ⟨ρ⟩² of a whole box, measured and completed
    sources: SourceCounts | None  # if there are clumps and an observer

    @property
    def has_left_rows(self) -> bool:
        """Tell whether only the sink has the tables of the clumps."""
        return self.clumps is None and bool(self.clump_count)


def report_completion(
    emission: Emission,
    scene: Scene,
    signal: Signal,
    views: list[View],
    galactic_axes: Floats | None,
    sink: ClumpSink | None,
) -> CompletionReport:
    """Tabulate the host and the clumps, and weigh them against the signal. Collective."""
    assert emission.completion and emission.plan.completion
    model, seeks_clumps = emission.completion, emission.plan.completion.seeks_clumps
    host, clumps = model.host, model.clumps
    is_undamaged = bool(is_settled(model.undamaged_share))
    keys = Observation(scene.view).sums
    table = in_cones = shown = sources = damage_length = None
    of_host = {key: signal.term(HOST).sums[key].value for key in keys} if host else {}
    of_clumps = dict.fromkeys(keys, 0.0) if seeks_clumps else {}
    if clumps and (apertures := scene.observation.apertures):
        sources = count_sources(scene.world, clumps, views, apertures[0].degrees)
        foreground = host_foreground(scene, host, emission.isodensities) if host else None
        in_cones = aperture_columns(scene, clumps, foreground, signal.terms)
    if clumps:
        stars = emission.stellar_masses
        columns = clump_columns(scene, clumps, stars, signal.models, galactic_axes)
        table, in_cones, shown = _list_clumps(scene, columns, in_cones, clumps, host, sink)
        of_clumps = _sum_clumps(scene, clumps)
        damage_length = float(clumps.damage.lengths[clumps.damage.priors.argmax()])
    boost, extrapolated_boost = _boosts(scene, signal, model, seeks_clumps)
    return CompletionReport(
        host=host,
        host_table=_host_table(scene, host, clumps) if host and scene.observation.pixels else None,
        clumps=table,
        apertures=in_cones,
        overview=shown,
        clump_count=(clumps.count if clumps else 0) if seeks_clumps else None,
        clump_damage_length=damage_length,
        underresolved_share=_underresolved_share(scene.world, clumps) if clumps else 0.0,
        uncompleted_share=_uncompleted_rate(scene, model) / signal.totals[COMPLETED].rate.value,
        is_undamaged=is_undamaged,
        softening=model.damage.measured if model.damage and not is_undamaged else None,
        of_host=of_host,
        of_clumps=of_clumps,
        boost=boost,
        extrapolated_boost=extrapolated_boost,
        clumping=_clumping(scene, signal),
        sources=sources,
    )


def _sum_clumps(scene: Scene, clumps: Clumps) -> dict[Key, float]:
    """Return the clumps' own rate and J, without what they emit beyond the region."""
    space, shells = scene.view.space, clumps.emission
    weights = clump_weights(Observation(scene.view), clumps)
    rates = np.array(list(weights.values())) * clumps.fits.rates
    sums = rates.sum(axis=1)
    if not space.is_everything:
        shares = np.maximum(shells.rates, 0)
        amounts = rates[..., None] * shares / shares.sum(axis=1, keepdims=True)
        directions = direction_count(clumps.count, shares.shape[1])
        stretchings = np.linalg.inv(shells.shape_matrices).astype(np.float64)
        inside = shell_elements(
            space, shells.centers, shells.shell_radii, amounts, directions, stretchings
        )
        sums = sum((x.sum(axis=1) for _, x in inside), np.zeros(len(weights)))
    totals = scene.world.sum(sums).tolist()
    return {key: scene.unit_of(key) * total for key, total in zip(weights, totals, strict=True)}


def _boosts(
    scene: Scene, signal: Signal, model: Haloes, seeks_clumps: bool
) -> tuple[Value | None, Value | None]:
    """Return the host's boost by its subhaloes, without and with the models."""
    if (host := model.host) is None:
        return None, None
    added, uncertainty = 0.0, Uncertainty(0.0, 0.0, 0.0)
    if model.added_to_host:
        added, uncertainty = model.added_to_host.value, model.added_to_host.uncertainty
    if not seeks_clumps:
        if host.host.is_subhalo or host.host.r200 not in (None, scene.view.space.radius):
            return None, None
        # The subhaloes then count as simulated, by what the particles have beyond the smooth host.
        added = signal.totals[COMPLETED].rate.value - signal.term(HOST).rate.value
        error = signal.term(ParticlesOutsideCenters.name).rate.error or 0
        uncertainty = Uncertainty(error, RANGE_SIGMAS * error, RANGE_SIGMAS * error)
    modelled = sum(term.host_rate(scene) for term in signal.models)
    with_models = _boost(added + modelled, uncertainty, host.fit) if signal.models else None
    return _boost(added, uncertainty, host.fit), with_models


def _boost(added: float, uncertainty: Uncertainty, host: HaloFits) -> Value:
    """Combine the spread of what is added with that of the host below it."""
    smooth, error, low, high = (
        float(x[0]) for x in (host.rates, host.errors, host.lows, host.highs)
    )
    boost = added / smooth

    def spread(of_added: float, of_host: float) -> float:
        return math.hypot(of_added / smooth, boost * of_host)

    # A brighter host lowers the boost, and a fainter one raises it.
    least = boost - spread(uncertainty.below, 1 - smooth / high)
    most = boost + spread(uncertainty.above, smooth / low - 1)
    return Value(
        boost,
        spread(uncertainty.error, error / smooth),
        least if boost < 0 else max(least, 0),
        most,
    )


def _host_table(scene: Scene, fit: HostFit, clumps: Clumps | None) -> Columns:
    """Return the host's density and rate, shell by shell. What a shell does not tell is NaN."""
    edges, measured_rates, clump_rates = _rates_by_shell(scene, fit, clumps)
    shells, outer = fit.shells, fit.outer_region()

    def in_rows(values: Floats, last_edge: float) -> Floats:
        """Move values to the table's rows from other shells of the same grid."""
        places = np.arange(len(edges)) + len(values) - 1 - bin_above(last_edge / edges[0])
        is_given = (places >= 0) & (places < len(values))
        return np.where(is_given, values[np.where(is_given, places, 0)], np.nan)

    def of_shells(values: Floats, is_known: np.ndarray) -> Floats:
        return np.where(is_known, in_rows(values[0], shells.edges[0, -1]), np.nan)

    volumes, end = UNIT_BALL * edges**3 * (1 - radius_of(-3)), shells.radii[0]
    is_in_halo = edges * radius_of(-0.5) < end
    counts = of_shells(shells.counts, is_in_halo)
    densities = counts * shells.particle_masses[0] / volumes
    low, median, high = (in_rows(fit.inner_region(x).rates[0], fit.inner_radius) for x in range(3))
    is_modelled = np.isfinite(median)
    restored = of_shells(outer.masses, is_in_halo) / volumes
    return {
        "radius_min": edges * radius_of(-1),
        "radius_max": edges,
        "particles": counts,
        "density_measured": densities,
        "density_background": np.full(len(edges), fit.background),
        "density_host": np.where(is_modelled, np.sqrt(median / volumes), restored),
        "density_host_low": np.sqrt(low / volumes),
        "density_host_high": np.sqrt(high / volumes),
        "rate_measured": measured_rates,
        "rate_host": np.where(is_modelled, median, of_shells(outer.rates, edges <= end)),
        "rate_host_low": low,
        "rate_host_high": high,
        "rate_clumps": clump_rates,
    }


def _rates_by_shell(
    scene: Scene, host: HostFit, clumps: Clumps | None
) -> tuple[Floats, Floats, Floats]:
    """Return each shell's outer edge, its measured rate, and that of the clumps centred in it."""
    field, center, shape_matrix = scene.field, host.host.center[None], host.shape_matrix[None]
    (longest,) = stretch(shape_matrix)
    outer = max(int(bin_above(longest * host.host.radius / host.inner_radius)), 1)
    edges = host.inner_radius * radius_of(np.arange(-_INNER_SHELLS, outer + 1))

    tree, rates = field.particles.tree, scene.particle_rates()
    sums = sector_sums(tree, rates, center, edges[-1:], shape_matrix, shells=len(edges))
    measured = field.world.sum(sums[0, :, :SECTORS].sum(axis=1))
    measured[edges > min(host.shells.radii[0], (field.space.radius or np.inf) / longest)] = np.nan

    of_clumps = np.zeros(len(edges))
    if clumps:
        offsets = field.space.unwrap(clumps.haloes.centers) - field.space.unwrap(center)
        shells = np.searchsorted(edges, np.linalg.norm(offsets @ host.shape_matrix, axis=1))
        local = np.bincount(shells, clumps.fits.rates, len(edges) + 1)[:-1]
        of_clumps = field.world.sum(local.astype(np.float64))
    return edges[1:], measured[1:], of_clumps[1:]


def _list_clumps(
    scene: Scene,
    columns: Columns,
    by_aperture: Columns | None,
    clumps: Clumps,
    host: HostFit | None,
    sink: ClumpSink | None,
) -> tuple[Columns | None, Columns | None, Overview | None]:
    """Return the two tables, in the same order of clumps, and their overview."""
    world, brightness = scene.world, "rate" if scene.view.distance is None else "j_factor"
    # The columns by aperture are sorted along with the others, under titles of their own.
    titles = {name: f"{name} by aperture" for name in by_aperture or {}}
    if by_aperture:
        columns |= {title: by_aperture.pop(name) for name, title in titles.items()}
    part, apertures = in_order(world, columns, brightness), None
    if titles:
        apertures = as_rows(part.columns, {x: part.columns.pop(y) for x, y in titles.items()})
    if sink:
        sink(world, part.columns, apertures)
    shown = None
    if scene.observation.pixels:
        particle_mass = float(world.min(clumps.shells.particle_masses.min(initial=np.inf)))
        host_radius = host.host.radius if host else 0.0
        shown = overview(world, part, particle_mass, host_radius, scene.facts.has_units, apertures)
    # A single rank has all the rows already.
    if sink and world.size > 1:
        return None, None, shown
    return _gather(world, part.columns), apertures and _gather(world, apertures), shown


def _gather(world: World, columns: Columns) -> Columns:
    return {title: _as_published(title, x) for title, x in gathered(world, columns).items()}


def _as_published(title: str, column: NDArray[Any]) -> NDArray[Any]:
    """Keep the seven digits of clumps.csv, which are the same on any number of ranks."""
    if column.dtype.kind == "O":
        return column.astype(str)
    if column.dtype.kind != "f" or title in EXACT_COLUMNS:
        return column
    sizes = np.abs(column, where=np.isfinite(column) & (column != 0), out=np.ones(len(column)))
    steps = 10 ** (np.floor(np.log10(sizes)) - 6)
    return np.asarray(np.round(column / steps) * steps)


def _underresolved_share(world: World, clumps: Clumps) -> float:
    rates = clumps.fits.rates
    underresolved, whole = world.sum(
        [rates[statuses(clumps.reasons) == UNDERRESOLVED].sum(), rates.sum()]
    )
    return float(underresolved / whole)


def _uncompleted_rate(scene: Scene, model: Haloes) -> float:
    """Return the measured rate outside the fitted haloes, and the outskirts of those beyond."""
    particles = scene.field.particles
    if model.has_every_halo:
        return 0.0
    rates = scene.particle_rates()

    def blank(centers: Floats, radii: Floats) -> Floats:
        scale_by_shell(particles.tree, rates, centers, radii, None, np.zeros((len(radii), 1)))
        return np.zeros(len(radii))

    if model.host:
        blank(model.host.host.center[None], model.host.host.sizes.radii)
    router = SphereRouter.of(particles)
    if model.clumps:
        router.combine(blank, model.clumps.haloes.centers, model.clumps.haloes.sizes.radii)
    if model.outsiders is not None:
        router.combine(blank, model.outsiders.centers, model.outsiders.radii)
    return float(scene.world.sum(rates.sum(where=scene.field.inside)))


def _clumping(scene: Scene, signal: Signal) -> dict[str, float] | None:
    particles, space = scene.field.particles, scene.view.space
    if space.period is None or not space.is_everything:
        return None
    if not fills_box(scene.world, particles.positions, space.period):
        return None
    uniform = particles.snapshot_mass**2 / float(np.prod(space.period))
    return {
        "measured": signal.particles.rate.value / uniform,
        "completed": signal.totals[COMPLETED].rate.value / uniform,
    }
