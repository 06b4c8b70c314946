"""What every term is given: the particles, their estimate, and how they are observed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.terms.galaxies import Galaxies
from hpcrate.emissions.terms.measurement import RATES, AngularProfile, Decay, Measurement
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.method import Method
from hpcrate.estimators.uncertainty import Scatter
from hpcrate.estimators.value import RANGE_SIGMAS, Margins, Value
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.models import Haloes
from hpcrate.maps.tally import Key, Observation, Sum, Tally
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

Rows = slice | Integers


@dataclass(frozen=True)
class RiemannSum:
    """The estimator's own sum. Its elements pass only once, before any term is measured."""

    tally: Tally
    joins_shared_pass: bool  # which then fills the tally, once the terms are prepared
    scatter: Scatter[Key]
    is_plain: bool  # Its elements are the density field's own.
    particle_rates: Floats | None  # each local particle's share otherwise, if anything needs it
    part_tallies: Mapping[str, Tally]  # of the same elements, with each part's weights


@dataclass(frozen=True)
class Scene:
    """Terms read it, and never change it. Methods that sum over the ranks are collective."""

    field: DensityField
    method: Method
    estimate: Estimate
    riemann_sum: RiemannSum
    observation: Observation
    reporter: Reporter
    facts: Facts
    completion: Haloes | None
    prepared: Mapping[str, Any]  # by each term, under its name
    # This rank's share of each particle term's emission and mass, likewise, once they are prepared.
    emission_tallies: Mapping[str, Tally]
    mass_tallies: Mapping[str, Tally]
    maps_mass: bool = False  # for a particle that decays
    galaxies: Galaxies | None = None  # if models of what lies below the resolution are added

    @property
    def world(self) -> World:
        return self.field.world

    @property
    def view(self) -> View:
        return self.observation.view

    @property
    def host(self) -> HostFit | None:
        return self.completion.host if self.completion else None

    @property
    def clumps(self) -> Clumps | None:
        return self.completion.clumps if self.completion else None

    def particle_rates(self, rows: Rows = slice(None)) -> Floats:
        """Return these local particles' shares of the sum, in a new array."""
        if self.riemann_sum.is_plain:
            rates = self.field.particles.masses[rows] * self.field.density[rows]
            return np.multiply(rates, self.field.inside[rows], out=rates)
        kept = self.riemann_sum.particle_rates
        assert kept is not None, "a term that reads them must set needs_particle_rates"
        return kept[rows].copy()

    def unit_of(self, key: Key) -> float:
        """Return the factor that turns a tally's sum into a rate or a J-factor."""
        return 1.0 if key in RATES else self.view.j_unit

    def measurement(self, tally: Tally, sums: Mapping[Key, Value]) -> Measurement:
        """Add up the ranks' rings and images, and turn ∫ρ²/d² dV into J."""
        sums = {key: total.scaled(self.unit_of(key)) for key, total in sums.items()}
        with self.reporter.stage("reduce"):
            image, profile = tally.take_image(self.world), None
            if self.view.distance is not None:
                profile = self._j_profile(tally, sums[Sum.J_FACTOR].error)
                if image is not None:
                    image *= self.view.j_unit
        return Measurement(sums, j_profile=profile, image=image)

    def sampled(self, tally: Tally, estimate: Estimate) -> Measurement:
        """Measure a sum over the particles, with the errors that these densities imply."""
        scatter = Scatter(self.field, self.method, self.observation.weights)
        return self.measurement(tally, scatter.amounts(estimate, tally.totals(self.world)))

    @property
    def of_mass(self) -> Observation:
        """Return what is recorded of a term's mass."""
        pixels = self.observation.pixels if self.maps_mass else None
        return replace(self.observation, excised_side=None, pixels=pixels)

    def decay(self, tally: Tally, has_band: bool = True) -> Decay:
        """Add up the ranks' tallies of masses, and turn them into D."""
        unit, band, image = self.view.d_unit, None, tally.take_image(self.world)
        if tally.noise and has_band:
            margin = RANGE_SIGMAS * unit * tally.noise.errors(self.world)[0]
            band = Margins(margin, margin)
        if image is not None:
            image *= unit
        totals = tally.totals(self.world)
        in_apertures: dict[Key, float] = {x: unit * totals[x] for x in self.observation.apertures}
        return Decay(unit * tally.within_angles(self.world), band, in_apertures, image)

    def _j_profile(self, tally: Tally, error: float | None) -> AngularProfile:
        within = self.view.j_unit * tally.within_angles(self.world)
        if tally.noise is None or not error:
            return AngularProfile(within)
        noise = tally.noise.errors(self.world)
        margins = (x / (noise[0][-1] or 1.0) * (RANGE_SIGMAS * error) for x in noise)
        return AngularProfile(within, *(Margins(x, x) for x in margins))


def sum_elements(
    field: DensityField,
    method: Method,
    estimate: Estimate,
    observation: Observation,
    reporter: Reporter,
    *,
    is_plain: bool,
    keeps_rates: bool,
    joins_shared_pass: bool,
) -> RiemannSum:
    """Run through the estimate's elements. Collective."""
    particle_rates = np.zeros(len(field.particles)) if keeps_rates and not is_plain else None
    tally = Tally(observation, with_noise=observation.is_drawn)
    scatter = Scatter(field, method, observation.weights)
    parts = field.particles.parts
    part_tallies = {name: Tally(observation, observation.is_drawn) for name in parts}
    with (
        reporter.stage("sum", estimate.count) as advance,
        Tally.sharing(field.world, [] if joins_shared_pass else [tally]),
        Tally.sharing(field.world, part_tallies.values()),
    ):
        for rows, elements in _with_rows(estimate, field):
            if particle_rates is not None:
                particle_rates[rows] = elements.rate
            if rates := {part_tallies[name]: elements.rate * x[rows] for name, x in parts.items()}:
                Tally.add_to_each(observation.view.see(elements), rates)
            if not joins_shared_pass:
                tally.add(observation.view.see(elements), elements.rate)
            scatter.add(elements)
            advance(len(elements.rate))
    return RiemannSum(tally, joins_shared_pass, scatter, is_plain, particle_rates, part_tallies)


def _with_rows(estimate: Estimate, field: DensityField) -> Iterator[tuple[Rows, Elements]]:
    """Yield each chunk after the rows of its particles, which a grid's cells do not have."""
    coming, rows = field.row_chunks(), np.empty(0, np.int64)
    for elements in estimate.chunks:
        count = len(elements.rate)
        while len(rows) < count and (more := next(coming, None)) is not None:
            rows = np.r_[rows, more]
        yield rows[:count], elements
        rows = rows[count:]
