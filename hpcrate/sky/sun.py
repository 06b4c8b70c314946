"""Observers around the solar circle: their places, the density at each, and what each sees."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.base.units import DENSITY_UNIT
from hpcrate.emissions.stage import Emission
from hpcrate.emissions.terms.measurement import RATES, Measurement, ObserverTotals
from hpcrate.emissions.terms.scene import Scene
from hpcrate.emissions.terms.term import ModelTerm, ParticleTerm, ShellTerm, Term
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.estimators.uncertainty import Scatter
from hpcrate.estimators.value import Value
from hpcrate.haloes.measure.spheres import MassSampler
from hpcrate.haloes.solar_circle import CIRCLE_PLACES, Axis, SolarDensity, find_axis
from hpcrate.kernels._numbers import cube_roots
from hpcrate.maps.tally import Observation, Sum, Tally
from hpcrate.maps.view import View, make_frame, see_from_each
from hpcrate.sky.options import SkySettings

_NOISY = 0.1
_UNTYPICAL = 0.2
_LARGEST_RESCALING = 3

_MOST_VIEWS = 24  # The mean of more has a little less noise, and so its error is a bound.


@dataclass(frozen=True)
class Sun:
    axis: Axis
    offsets: Floats  # of each position from the centre
    local: SolarDensity  # as simulated
    rescaling: float  # of the density
    rescaling_error: float  # relative to it

    def views(self, space: Space, distance: float | None) -> list[View]:
        """Return the view from each position. The spin points south, as the Galaxy's does."""
        frames = (make_frame(-offset, -self.axis.direction) for offset in self.offsets)
        return [View(space, distance, frame, rescaling=self.rescaling) for frame in frames]


def place_sun(options: SkySettings, emission: Emission, reporter: Reporter) -> Sun:
    """Find the plane of the disk, and measure the density at each position. Collective."""
    distance, particles, center = options.sun, emission.field.particles, emission.field.space.center
    assert distance is not None
    if options.disk_axis is None:
        host = emission.centering.host
        axis = find_axis(particles, emission.source, center, host, distance, reporter)
    else:
        axis = Axis(np.array(options.disk_axis) / math.hypot(*options.disk_axis), "given")
    offsets = solar_circle(axis.direction, distance, options.sun_positions or 1)
    circle = center + solar_circle(axis.direction, distance, CIRCLE_PLACES)
    sampler = MassSampler.of(particles)
    local = SolarDensity.measure(sampler, center + offsets, circle, axis.direction, distance)
    if local.is_thinnest:
        reporter.warn(
            "The density peaks sharply towards the plane, as in a dark disk. The local "
            f"density is a mean within {local.flattening * local.radii.max():.2g} kpc of "
            "it, and may be too low."
        )
    rescaling, error = 1.0, 0.0
    if options.local_density is not None:
        rescaling = options.local_density / (DENSITY_UNIT * float(local.densities.mean()))
        error = local.error_of_mean
        _check_rescaling(local, rescaling, reporter)
    return Sun(axis, offsets, local, rescaling, error)


def solar_circle(axis: Floats, distance: float, count: int) -> Floats:
    """Return evenly spaced offsets, the way that the disk turns, from that nearest −x or −y."""
    start = -np.eye(3)[0 if abs(axis[0]) < 0.99 else 1]
    start -= (start @ axis) / (axis @ axis) * axis
    start /= np.linalg.norm(start)
    angles = 2 * np.pi * np.arange(count)[:, None] / count
    return distance * (np.cos(angles) * start + np.sin(angles) * np.cross(axis, start))


def _check_rescaling(local: SolarDensity, rescaling: float, reporter: Reporter) -> None:
    noise = local.error_of_mean
    if noise > _NOISY:
        reporter.warn(
            f"The local density has an error of {noise:.0%}, so --local-density gives J one of "
            f"{2 * noise:.0%}, which its range includes. More --sun-positions lower it."
        )
    ratio = float(local.densities.mean()) / max(local.typical, 1e-300)
    if abs(math.log(ratio)) > max(_UNTYPICAL, 3 * (local.errors / local.densities).mean()):
        reporter.warn(
            f"The density at the Sun is {ratio:.2g} times the median around its circle, as beside "
            f"a clump, and so --local-density leaves J {ratio**-2:.2g} times what a typical place "
            "would. More --sun-positions even that out."
        )
    if abs(math.log(rescaling)) > math.log(_LARGEST_RESCALING):
        reporter.warn(
            f"--local-density multiplies the density by {rescaling:.3g}. A bare number is in "
            "GeV / cm3; otherwise this halo is little like the one that you rescale it to."
        )


def observe_from_each(
    scene: Scene, measured: Mapping[Term, Measurement], views: Sequence[View]
) -> dict[Term, Measurement]:
    """Add to each term its totals from each view, of which the first is the scene's. Collective.

    One pass over the particles serves all the views. Components, which are in no total, get none.
    """
    keys = [key for key in scene.observation.sums if key not in RATES]
    observations = [replace(scene.observation.without_map, view=view) for view in views[1:]]
    terms = [term for term in measured if not term.is_component]
    tallies = {term: [Tally(observation) for observation in observations] for term in terms}
    if observations:
        _add_particles(scene, observations, tallies)
        _add_models(scene, observations, tallies)
        Tally.close(scene.world, chain(*tallies.values()))

    from_each = dict(measured)
    for term in terms:
        first = measured[term]
        assert first.j_profile is not None
        sightings = [
            ObserverTotals({key: first.sums[key].value for key in keys}, first.j_profile.within)
        ]
        for observation, tally in zip(observations, tallies[term], strict=True):
            totals, unit = tally.totals(scene.world), observation.view.j_unit
            j_factors = {key: unit * totals[key] for key in keys}
            sightings.append(ObserverTotals(j_factors, unit * tally.within_angles(scene.world)))
        seen = replace(first, sightings=tuple(sightings))
        from_each[term] = _with_mean(scene, term, seen, views) if observations else seen
    return from_each


def statistics(values: Floats) -> dict[str, Floats]:
    """Return the mean, the scatter and the extremes over the first axis."""
    return {
        "mean": values.mean(axis=0),
        "std": values.std(axis=0),
        "min": values.min(axis=0),
        "max": values.max(axis=0),
    }


def _add_particles(
    scene: Scene, observations: Sequence[Observation], tallies: Mapping[Term, Sequence[Tally]]
) -> None:
    field, terms = scene.field, [term for term in tallies if isinstance(term, ParticleTerm)]
    with scene.reporter.stage("other positions", field.count) as advance:
        for rows, elements in zip(field.row_chunks(), field.elements(), strict=True):
            emissions = {term: term.emission(scene, rows) for term in terms}
            for number, seen in enumerate(see_from_each((x.view for x in observations), elements)):
                rates = {tallies[term][number]: rate for term, rate in emissions.items()}
                Tally.add_to_each(seen, rates)
            advance(len(elements.rate))


def _add_models(
    scene: Scene, observations: Sequence[Observation], tallies: Mapping[Term, Sequence[Tally]]
) -> None:
    """Add terms of the same shells together, so that an element's rings are found once a view."""
    scenes = [replace(scene, observation=observation) for observation in observations]
    by_shells: dict[str, list[ShellTerm]] = defaultdict(list)
    for term in tallies:
        if isinstance(term, ShellTerm):
            by_shells[term.shells].append(term)
        elif isinstance(term, ModelTerm):
            for seen, tally in zip(scenes, tallies[term], strict=True):
                term.add_to(seen, tally)
    with scene.reporter.stage("other positions"):
        for terms in by_shells.values():
            by_term = {term: term.rates_by_shell(scene) for term in terms}
            for number, seen in enumerate(scenes):
                rates = {tallies[term][number]: rate for term, rate in by_term.items()}
                terms[0].add_shells(seen, rates)


def _with_mean(scene: Scene, term: Term, seen: Measurement, views: Sequence[View]) -> Measurement:
    """Add the mean J over the positions to a term's sums, with its own error and range.

    A particle beside one position can dominate the noise there, and hardly matters to the mean.
    """
    first = seen.sums[Sum.J_FACTOR]
    mean = float(np.mean([x.j_factors[Sum.J_FACTOR] for x in seen.sightings]))
    factor = mean / first.value if first.value else 0.0
    scaled, noise_ratio = first.scaled(factor), 1.0
    if isinstance(term, ParticleTerm) and scaled.error:
        noise_ratio = _noise_ratio(scene, term, views)
    total = scaled.with_error_scaled(noise_ratio) if first.value else Value(mean, scaled.error)
    return replace(seen, sums=seen.sums | {Sum.MEAN_J_FACTOR: total})


def _noise_ratio(scene: Scene, term: ParticleTerm, views: Sequence[View]) -> float:
    """Return the relative sampling error of the mean J, over that of the first position's."""
    field, center = scene.field, scene.view.space.center
    observers = np.array([view.observer for view in views[:: -(-len(views) // _MOST_VIEWS)]])

    def weights(positions: Floats, volumes: Floats) -> dict[Sum, Floats]:
        offsets = (positions - center).T
        radii2, from_center2 = cube_roots(volumes / UNIT_BALL) ** 2, np.square(offsets).sum(axis=0)
        total = np.zeros(len(volumes))
        for observer in observers[::-1]:  # One at a time, the arrays stay in the cache.
            distances2 = (-2 * observer) @ offsets
            distances2 += from_center2
            distances2 += observer @ observer
            near = np.flatnonzero(distances2 < radii2)
            distances2[near] = radii2[near] / 3  # as in View
            total += (inverses := np.reciprocal(distances2, out=distances2))
        return {Sum.J_FACTOR: inverses, Sum.MEAN_J_FACTOR: total / len(observers)}

    densities = np.zeros(len(field.particles))
    for rows in field.row_chunks():
        densities[rows] = term.emission(scene, rows) / field.particles.masses[rows]
    estimate = replace(scene.estimate, density=densities)
    totals = dict.fromkeys((Sum.J_FACTOR, Sum.MEAN_J_FACTOR), field.rate)
    first, mean = Scatter(field, scene.method, weights).amounts(estimate, totals).values()
    return mean.error / first.error if first.error and mean.error is not None else 1.0
