"""The default choices of a run, which the particles decide: what to complete, and the centre."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import chunks
from hpcrate.base.errors import NoHaloError
from hpcrate.base.fields import AUTO
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import separations, wrap
from hpcrate.emissions.centering import Centering, define_space, find_centering, is_far, is_on_peak
from hpcrate.emissions.options import HALO_RADII, EmissionSettings
from hpcrate.estimators.density_field import DensityField
from hpcrate.haloes.finding.main_halo import find_main_halo, finest_mass
from hpcrate.haloes.finding.survey import survey_haloes
from hpcrate.haloes.fitting.host_fit import Examined, examine_host
from hpcrate.haloes.measure.host import MeasuredHalo, is_concentric, mass_radius
from hpcrate.haloes.measure.sizes import OVERDENSITY
from hpcrate.haloes.measure.spheres import profile_around
from hpcrate.haloes.models import LARGE_SCATTER
from hpcrate.parallel.particles import ParticleSet
from hpcrate.recipe.options import RunSettings
from hpcrate.snapshots.contamination import HEAVY
from hpcrate.snapshots.facts import Facts
from hpcrate.snapshots.header_checks import fills_box
from hpcrate.snapshots.source import Source

# The mean density at the particles over its geometric mean, which for uniform points is 1.06.
_LEAST_CONTRAST = 1.3
_LEAST_COLLAPSED = 20  # particles that are as dense as a halo, for a box to have any
_FEWEST_TO_SHOW_DAMAGE = 1000  # With fewer, a Plummer sphere may be fitted ten times too bright.
_MOSTLY_HALOES = 0.6  # of the particles; less is debris around some remnants
_SWAMPING = 0.1  # of the rate
_DOMINANT = 0.3  # of the mass of a cosmological cut-out, for a halo to be its subject


@dataclass(frozen=True)
class Choice:
    fits_host: bool
    seeks_clumps: bool
    words: str
    centering: Centering | None = None  # if the host has been found on the way

    @classmethod
    def nothing(cls, reason: str) -> "Choice":
        return cls(False, False, f"the particles as simulated: {reason}")

    def applied_to(self, settings: RunSettings) -> RunSettings:
        seeks_clumps = self.seeks_clumps or settings.unresolved is not None
        update = {"fit_halo": self.fits_host, "clumps": AUTO if seeks_clumps else None}
        return settings.model_copy(update=update | {"as_simulated": not seeks_clumps})


_EVERY_HALO = Choice(False, True, "every halo, completed")


def choose(
    settings: EmissionSettings,
    field: DensityField,
    source: Source,
    facts: Facts,
    reporter: Reporter,
) -> Choice:
    """Return what to complete. Nothing that is found on the way stops the run. Collective."""
    particles, period = field.particles, facts.period
    if _contrast(field) < _LEAST_CONTRAST:
        return Choice.nothing("they are about evenly dense")
    is_box = period is not None and fills_box(particles.world, particles.positions, period)
    if (is_box or facts.is_cosmological) and not _has_collapsed(field, facts, is_box):
        return Choice.nothing("they hold no halo")
    try:
        source.check_left_out_masses(particles.world)
    except NoHaloError as error:
        return Choice.nothing(str(error))

    has_many = is_box or facts.is_cosmological
    is_named = isinstance(settings.center, tuple)
    is_aimed = is_named or settings.finds_center or settings.radius is not None
    if is_box and not (is_aimed or facts.is_zoom):
        return _EVERY_HALO
    doubts = Reporter()
    found = _examine_halo(settings, particles, source, facts, doubts)
    if isinstance(found, str):
        has_other = is_named and not has_many and _is_one_halo(settings, particles, source, facts)
        return _EVERY_HALO if has_many or has_other else Choice.nothing(found)
    assert found.host is not None
    if not (is_aimed or facts.is_zoom or _is_subject(particles, found.host, facts)):
        is_apart = has_many or _are_separate_haloes(field, facts)
        return _EVERY_HALO if is_apart else Choice.nothing("they are not one halo")
    space = define_space(settings, source, found)
    if not space.contains(space.unwrap(found.host.center[None]))[0]:
        return _EVERY_HALO
    for doubt in doubts.warnings:
        reporter.warn(doubt)
    if space.is_everything and _heavy_share(field) > _SWAMPING:
        words = "one halo, completed within its radius, as a zoom's heavy particles would swamp it"
        return Choice(True, True, words, replace(found, radius=found.host.radius))
    kind = "subhalo" if found.host.is_subhalo else "halo"
    return Choice(True, True, f"one {kind}, completed, with the clumps in the region", found)


def needs_center(settings: RunSettings) -> bool:
    """Tell whether the result depends on a centre that no option places."""
    matters = settings.radius or settings.distance or settings.redshift
    return bool(matters and not (settings.center or settings.region or settings.halo_density))


def center_on_particles(
    settings: EmissionSettings, source: Source, particles: ParticleSet
) -> Centering:
    """Move the default centre to the particles, if it lies outside them. Collective."""
    period = source.period
    if period is not None and fills_box(particles.world, particles.positions, period):
        return Centering()
    center = _center_of_mass(particles, define_space(settings, source, Centering()).center)
    if center is None:
        return Centering()
    halo = find_main_halo(particles, source, Reporter())
    if halo.radius and is_concentric(
        particles, halo.center, profile_around(particles, halo.center)
    ):
        return Centering(halo.center, "the main halo", halo.radius)
    return Centering(center, "the centre of mass")


def _center_of_mass(particles: ParticleSet, default: np.ndarray) -> np.ndarray | None:
    """Return the particles' centre if ``default`` lies outside them, or else None. Collective."""
    world, period = particles.world, particles.tree.period
    if period is None:
        center = world.sum(particles.masses @ particles.positions) / particles.total_mass
    else:  # The mean of each coordinate as an angle, which no face of the box cuts.
        phases = sum(
            (
                particles.masses[part] @ np.exp(2j * np.pi * particles.positions[part] / period)
                for part in chunks(len(particles))
            ),
            np.zeros(3, complex),
        )
        center = (
            np.arctan2(world.sum(phases.imag), world.sum(phases.real)) / (2 * np.pi) % 1 * period
        )
    size = mass_radius(profile_around(particles, center))
    center = np.round(center, 6 - int(np.floor(np.log10(size))))  # alike on any number of ranks
    return center if separations(default[None], center, period)[0] > size else None


def _examine_halo(
    settings: EmissionSettings,
    particles: ParticleSet,
    source: Source,
    facts: Facts,
    doubts: Reporter,
) -> Centering | str:
    """Return the halo at the centre, or else the main one; or say why it is not fitted."""
    asked = settings.model_copy(update={"fit_halo": True})
    try:
        found = find_centering(asked, particles, source, facts, None, doubts)
        host = found.host
        assert host is not None
        fit = second_peak = None
        if not host.is_subhalo:
            examined = examine_host(host, particles, facts, None, settings.density_cap)
            fit, second_peak = examined.fit, examined.second_peak
    except NoHaloError:
        return "no halo is at the centre" if settings.center else "they are not one halo"
    found = replace(found, radius=found.radius if settings.radius in HALO_RADII else None)
    is_named = isinstance(settings.center, tuple)
    if is_named or not (settings.radius in (None, *HALO_RADII) or settings.finds_center):
        # A given centre stays, and a sphere that the default one serves keeps its particles.
        center = define_space(settings, source, Centering()).center
        if is_named and is_far(center, host, facts):
            return "no halo is at the centre"
        if is_on_peak(center, host, facts):  # The cusp goes there, lest small apertures miss it.
            host = replace(host, center=wrap(center[None], facts.period)[0])
            fit = fit and replace(fit, host=host)
        if is_named or host is not found.host:
            found = replace(found, center=None, origin=None, host=host)
    if fit is None:
        return found
    is_small = host.sizes.counts[0] < _FEWEST_TO_SHOW_DAMAGE and not facts.is_cosmological
    if is_small and not fit.assumptions.damage.softening_is_known:
        return "with no softening stated, they are too few to tell a core from a cusp"
    if fit.scatter > LARGE_SCATTER and not facts.is_cosmological:
        return "they follow no halo's profile, as debris does not"
    if second_peak and second_peak.is_equal and not is_named:
        return "they are a merger, with no single centre"
    return replace(found, examined=Examined(fit, second_peak))


def _is_one_halo(
    settings: EmissionSettings, particles: ParticleSet, source: Source, facts: Facts
) -> bool:
    unaimed = settings.model_copy(update={"center": None, "radius": None})
    found = _examine_halo(unaimed, particles, source, facts, Reporter())
    return (
        not isinstance(found, str)
        and found.host is not None
        and _is_subject(particles, found.host, facts)
    )


def _is_subject(particles: ParticleSet, host: MeasuredHalo, facts: Facts) -> bool:
    if (
        facts.is_cosmological
        and host.dark.mass_within(host.radius) > _DOMINANT * particles.total_mass
    ):
        return True
    return is_concentric(particles, host.center, host.dark)


def _are_separate_haloes(field: DensityField, facts: Facts) -> bool:
    """Tell whether most particles are in several haloes that have not met."""
    haloes = survey_haloes(field.particles, facts, None, field=field).haloes
    counts = haloes.sizes.counts[~haloes.is_subhalo]
    number, held = field.world.sum([len(counts), counts.sum()])
    return bool(number > 1 and held > _MOSTLY_HALOES * field.particles.total)


def _heavy_share(field: DensityField) -> float:
    """Return the share of the rate from particles that are far heavier than a zoom's finest."""
    particles = field.particles
    if (finest := finest_mass(particles)) is None:
        return 0.0
    is_heavy = particles.masses > HEAVY * finest
    return float(field.world.sum(particles.masses[is_heavy] @ field.density[is_heavy])) / field.rate


def _contrast(field: DensityField) -> float:
    sums = np.zeros(2)
    for part in chunks(len(field.density)):
        masses, density = field.particles.masses[part], field.density[part]
        sums += (masses * density).sum(), (masses * np.log(density)).sum()
    mean, log_mean = field.world.sum(sums) / field.particles.total_mass
    return float(mean / np.exp(log_mean))


def _has_collapsed(field: DensityField, facts: Facts, is_box: bool) -> bool:
    particles = field.particles
    if is_box and facts.period is not None:
        mean = particles.snapshot_mass / float(facts.period.prod())
    else:
        mean = facts.cosmology.mean_density(facts.scale_factor) if facts.has_units else 0.0
    return bool(
        field.world.sum(np.count_nonzero(field.density > OVERDENSITY * mean)) >= _LEAST_COLLAPSED
    )
