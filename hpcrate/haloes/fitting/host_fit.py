"""Fits the host as any halo is fitted, and also gives it a range at every radius."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import NoHaloError
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.files.text import format_point
from hpcrate.haloes.finding.peaks import SecondPeak, strongest_second_peak, thin_halo
from hpcrate.haloes.fitting.assumptions import Assumptions, choose_assumptions
from hpcrate.haloes.fitting.counting import ShellCounts, count_shells, halo_shapes
from hpcrate.haloes.fitting.fit import (
    HaloFits,
    enclosed_rates,
    posteriors,
    rate_unit,
    summarise_fits,
)
from hpcrate.haloes.fitting.population import HostEvidence
from hpcrate.haloes.fitting.posterior import Posterior
from hpcrate.haloes.fitting.profile_grid import (
    DIVERGENT_SLOPE,
    NamedProfile,
    ProfileGrid,
    full_grid,
    narrowed_grid,
)
from hpcrate.haloes.fitting.status import Reason, find_reasons
from hpcrate.haloes.measure.host import MeasuredHalo, nearest_faces
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, InnerRegion, radius_of
from hpcrate.haloes.measure.sizes import SizedHaloes, circular_peaks
from hpcrate.parallel.lists import Delivery
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.physics.profiles import Profile
from hpcrate.snapshots.facts import Facts

_FEWEST = 20  # particles in a halo that can be fitted

_SHELLS = 26 * BINS_PER_DOUBLING
_INNER_SHELLS = 14 * BINS_PER_DOUBLING  # within the convergence radius, that the maps get
# The shells, from the last inner one, at which percentiles are taken. Far in, all are power laws.
_QUANTILE_STEPS = (-_INNER_SHELLS, -40, -28, -20, -16, -12, -10, -8, -6, -4, -2, 0)
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
_LEAST_CONTRAST = 2.5  # of a halo's inner tenth, over its mean density
_REJECTED = 9  # the deviance that a named family has beyond the best of all, which is 3σ


@dataclass(frozen=True)
class GridModel:
    """Describes one model of the grid, in the terms of its family's formula."""

    profile: Profile
    scale_density: float
    scale_radius: float


@dataclass(frozen=True)
class FamilyOdds:
    name: str
    free_parameters: int
    probability: float
    inner_rate: float


@dataclass(frozen=True)
class HostFit:
    host: MeasuredHalo
    shells: ShellCounts  # These two have one row.
    fit: HaloFits
    assumptions: Assumptions
    reason: Reason
    enclosed_rates: Floats  # the low end, the median and the high end, within each inner shell
    likeliest: GridModel
    families: list[FamilyOdds]
    scatter: float  # of the bins about the best model
    host_evidence: HostEvidence  # for the other haloes of the run
    excess_deviance: float  # of a named family, over the best of all
    density_cap: float | None

    @property
    def convergence_radius(self) -> float:
        return float(self.fit.convergence_radii[0])

    @property
    def shape_matrix(self) -> Floats:
        return np.asarray(self.shells.shape_matrices[0])

    @property
    def inner_radius(self) -> float:
        """Return the radius within which the models stand in for the particles."""
        return float(self.shells.units[0] * radius_of(self.fit.inner_shells[0]))

    @property
    def is_rejected(self) -> bool:
        return self.excess_deviance > _REJECTED

    @property
    def is_quotable(self) -> bool:
        """Say whether the completed value may be the answer, which a named family can spoil."""
        return not (self.is_rejected or self.likeliest.profile.inner_slope > DIVERGENT_SLOPE)

    def inner_region(self, level: int = 1) -> InnerRegion:
        """Return the modelled shells: at the low end of the range, the median, or the high end."""
        is_inner = self.shells.shells[0] <= self.fit.inner_shells[0]
        within = np.cumsum(self.fit.shell_masses[0])[is_inner]
        within = np.pad(within, (_INNER_SHELLS, 0))[-_INNER_SHELLS:]
        rates, masses = (np.diff(x, prepend=0)[None] for x in (self.enclosed_rates[level], within))
        radii = np.array([self.inner_radius])
        return InnerRegion(self.host.center[None], radii, self.shells.shape_matrices, rates, masses)

    @property
    def background(self) -> float:
        """Return the density that a subhalo sits on."""
        return float(self.shells.backgrounds[0] * self.shells.particle_masses[0])

    def background_region(self) -> InnerRegion:
        """Return what that density adds in the modelled shells, with its cross term."""
        own = self.inner_region()
        edges = self.inner_radius * radius_of(np.arange(1 - _INNER_SHELLS, 1))
        masses = self.background * np.diff(UNIT_BALL * edges**3, prepend=0)[None]
        return replace(own, rates=self.background * (2 * own.masses + masses), masses=masses)

    def in_inner_shells(self, by_shell: Floats) -> Floats:
        """Return values of the fit's shells for those of ``inner_region``."""
        inner = by_shell[self.shells.shells[0] <= self.fit.inner_shells[0]]
        return np.pad(inner, (_INNER_SHELLS, 0), "edge")[-_INNER_SHELLS:]

    def outer_region(self) -> InnerRegion:
        """Return the smooth host's shells beyond the modelled ones."""
        is_outer = self.shells.shells > self.fit.inner_shells[0]
        rates, masses = self.fit.shell_rates * is_outer, self.fit.shell_masses * is_outer
        radii = self.shells.edges[:, -1]
        return InnerRegion(self.host.center[None], radii, self.shells.shape_matrices, rates, masses)


@dataclass(frozen=True)
class Examined:
    """Holds a field halo's fit, and any second peak that speaks against one profile."""

    fit: HostFit
    second_peak: SecondPeak | None


def examine_host(
    host: MeasuredHalo,
    particles: ParticleSet,
    facts: Facts,
    named: NamedProfile | None,
    density_cap: float | None,
) -> Examined:
    """Count on all ranks. Then the first fits, while the last seeks a second peak. Collective."""
    _check_is_a_halo(host)
    world, router = particles.world, SphereRouter.of(particles)
    halo, assumptions = _as_halo(host, router, facts)
    shells = count_shells(router, halo, facts, assumptions.damage, _SHELLS)
    sample = thin_halo(particles, host)
    positions, masses = Delivery.to(world, np.full(len(sample[0]), world.size - 1)).send(sample)
    fit = second_peak = None
    if world.is_root:
        fine = replace(assumptions, grid=full_grid(is_coarse=False))
        fit = fit_in_detail(host, halo, shells, fine, facts, named, density_cap)
    if world.rank == world.size - 1:
        second_peak = strongest_second_peak(positions, masses, host, particles.tree.period)
    fits, second_peaks = zip(*world.allgather((fit, second_peak)), strict=True)
    return Examined(fits[0], second_peaks[-1])


def host_shape(host: MeasuredHalo, particles: ParticleSet, facts: Facts) -> Floats:
    """Return the shape matrix that a fit of the host has. Collective."""
    router = SphereRouter.of(particles)
    halo, assumptions = _as_halo(host, router, facts)
    return np.asarray(particles.world.concatenate(halo_shapes(router, halo, assumptions.damage))[0])


def _as_halo(
    host: MeasuredHalo, router: SphereRouter, facts: Facts
) -> tuple[SizedHaloes, Assumptions]:
    """Return the host as a row, which rank 0 alone holds, and the assumptions of its fit."""
    (data_radius,), dark = nearest_faces(router.particles, host.center[None]), host.dark
    # The dark matter's own rotation curve, since a galaxy's peaks far within it.
    peaks = circular_peaks(dark.radii[None], dark.counts[None], dark.masses[None], host.sizes.radii)
    sizes = replace(host.sizes, peak_mass_over_r=peaks[0], rmax=peaks[1])
    particle_mass = host.dark.mass_within(host.rmax) / max(host.dark.count_within(host.rmax), 1)
    halo = SizedHaloes(
        centers=host.center[None],
        sizes=sizes,
        is_subhalo=np.zeros(1, bool),
        backgrounds=np.zeros(1),
        fitted_radii=sizes.radii,
        data_radii=np.array([data_radius if host.r200 else min(data_radius, host.radius)]),
    )[: 1 if router.particles.world.is_root else 0]
    masses = np.full(len(halo), particle_mass)
    return halo, choose_assumptions(
        router, halo, masses, facts, lambda _, radii: host.other_masses_within(radii)
    )


def fit_in_detail(
    host: MeasuredHalo,
    halo: SizedHaloes,
    shells: ShellCounts,
    assumptions: Assumptions,
    facts: Facts,
    named: NamedProfile | None,
    density_cap: float | None,
) -> HostFit:
    """Fit the one row of a halo or a subhalo, with a range at every radius."""

    def over(grid: ProfileGrid | None) -> Posterior:
        ((_, posterior),) = posteriors(shells, replace(assumptions, grid=grid))
        return posterior

    posterior = free = over(assumptions.grid)
    density_cap = density_cap if facts.has_units else None
    if named is not None:
        posterior = over(narrowed_grid(named))
        if density_cap and posterior.table.grid.is_divergent.all():
            # The grid's densities are relative, so the cap needs a first fit.
            ratio = density_cap / math.exp(_log_density(shells, posterior))
            posterior = over(narrowed_grid(named, ratio))
    fit = summarise_fits(shells, posterior, assumptions)
    return HostFit(
        host=host,
        shells=shells,
        fit=fit,
        assumptions=replace(assumptions, grid=None),  # as the clumps start from them
        reason=Reason(find_reasons(halo, shells, fit, assumptions.damage, facts)[0]),
        enclosed_rates=_rates_by_radius(shells, fit, posterior, assumptions),
        likeliest=_likeliest(shells, posterior, int(fit.likeliest[0])),
        families=_families(shells, fit, posterior),
        scatter=assumptions.shell_scatter * math.sqrt(posterior.misfits[0]),
        host_evidence=HostEvidence.of(posterior, assumptions.damage),
        excess_deviance=float((posterior.deviances[0] - free.deviances[0]) / free.misfits[0]),
        density_cap=density_cap,
    )


def _rates_by_radius(
    shells: ShellCounts, fit: HaloFits, posterior: Posterior, assumptions: Assumptions
) -> Floats:
    """Return three percentiles of the rate within each inner shell, taken radius by radius."""
    percentiles = []
    for step in _QUANTILE_STEPS:
        within = fit.inner_shells + step
        log_rates = posterior.model_log_rates(within)
        rates = enclosed_rates(
            shells, posterior, log_rates, within, fit.damage_lengths, assumptions
        )
        percentiles.append(np.log(rates[:, 0]))
    every_step = np.arange(1 - _INNER_SHELLS, 1)
    curves = [np.interp(every_step, _QUANTILE_STEPS, curve) for curve in np.transpose(percentiles)]
    # A kink in an enclosed rate would be a step in the maps. An odd reflection keeps both ends.
    reach = len(_SMOOTHING) // 2
    padded = np.pad(curves, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    smooth = [np.convolve(curve, _SMOOTHING, "valid") for curve in padded]
    return np.exp(np.maximum.accumulate(smooth, axis=1))


def _log_density(
    shells: ShellCounts, posterior: Posterior, place: int | slice = slice(None)
) -> float:
    """Return the mean logarithm of the density at the scale radius, over some of the profiles."""
    weights, logs = posterior.probabilities[..., place], posterior.log_amplitudes[..., place]
    return float(
        np.average(logs, weights=weights) + np.log(shells.particle_masses[0] / shells.units[0] ** 3)
    )


def _likeliest(shells: ShellCounts, posterior: Posterior, place: int) -> GridModel:
    profile = posterior.table.grid.members[place]
    by_scale = posterior.by_model[0, :, place]
    radius = shells.units[0] * math.exp(np.average(posterior.log_scales, weights=by_scale))
    at_radius = float(profile.density(np.array(profile.isothermal_radius)))
    density = math.exp(_log_density(shells, posterior, place)) / at_radius
    return GridModel(profile, density, float(radius / profile.isothermal_radius))


def _families(shells: ShellCounts, fit: HaloFits, posterior: Posterior) -> list[FamilyOdds]:
    log_rates = posterior.model_log_rates(fit.inner_shells)
    names, families = posterior.table.grid.families, []
    for name in dict.fromkeys(names.tolist()):
        is_member = names == name
        weights = posterior.probabilities[..., is_member]
        if probability := float(weights.sum()):
            log_rate = np.average(log_rates[..., is_member], weights=weights)
            rate = float(rate_unit(shells)[0] * np.exp(log_rate))
            families.append(FamilyOdds(name, 3 if is_member.sum() > 1 else 2, probability, rate))
    return families


def _check_is_a_halo(host: MeasuredHalo) -> None:
    profile, place = host.dark, format_point(host.center)
    if (count := profile.count_within(host.radius)) < _FEWEST:
        raise NoHaloError(
            f"the halo at {place} has {count:.0f} particles, and a fit needs {_FEWEST} or more; "
            "choose a larger halo, or drop --fit-halo"
        )
    if host.r200 and count < 10 * _FEWEST:
        return  # So few particles show no contrast, but they have collapsed.
    inner = profile.radius_holding(profile.mass_within(host.radius) / 10)
    outer = min(host.radius, profile.radius_holding(profile.masses[-1] / 2))
    inner_density, mean = (profile.mass_within(radius) / radius**3 for radius in (inner, outer))
    # The circular velocity peaks well within a halo, even if that has a core.
    falls_outwards = profile.mass_within(host.rmax) < 0.7 * profile.mass_within(host.radius)
    if inner_density < _LEAST_CONTRAST * mean and not falls_outwards:
        raise NoHaloError(
            f"there is no halo to fit at {place}: the density hardly falls away from it; give the "
            "halo's --center, or drop --fit-halo"
        )
