"""Finds the centre that the options ask for, and measures the halo there."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats, settled
from hpcrate.base.errors import HpcrateError, NoHaloError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space, make_region, separations, wrap
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.emissions.options import HALO_RADII, R200, EmissionSettings
from hpcrate.files.text import format_point
from hpcrate.haloes.finding.listed import check_catalogue
from hpcrate.haloes.finding.main_halo import find_main_halo
from hpcrate.haloes.finding.named import NamedHalo, central_peak, halo_at, nearest_peak, nth_halo
from hpcrate.haloes.fitting.host_fit import Examined
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.sizes import significance
from hpcrate.haloes.measure.spheres import profile_around
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.facts import Facts
from hpcrate.snapshots.source import Source

# A halo is far from a given centre beyond this share of its radius, so many softenings, and the
# radius of so many particles.
_FAR, _FAR_SOFTENINGS, _FEWEST_AT_A_CENTER = 0.05, 3, 10
_MARGIN = 1.2  # of a halo's radius, where it has no R200
_OTHER_MASS = 0.02
_CENTRAL_PARTICLES = 50  # that tell whether a listed centre is as dense as the peak
_SIGMAS = 3


@dataclass(frozen=True)
class Centering:
    """The fields are None unless the centre was found from the particles."""

    center: Floats | None = None
    origin: str | None = None  # of that centre, in words
    size: float | None = None  # of the halo there
    host: MeasuredHalo | None = None
    radius: float | None = None  # of the region
    examined: Examined | None = None  # if the choice of what to complete has fitted the host


def confirm_catalogue(
    catalogue: Catalogue,
    group: int | None,
    particles: ParticleSet,
    facts: Facts,
    reporter: Reporter,
) -> Catalogue:
    """Check the catalogue, and return it with ``group`` on the particles' peak. Collective."""
    check_catalogue(SphereRouter.of(particles), facts, catalogue)
    if group is None:
        return catalogue
    listed = catalogue.center_of(group)
    (center,) = wrap(listed[None], facts.period)
    peak = nearest_peak(particles, center)
    (miss,) = separations(peak[None], center, facts.period)
    # The peak that a small subhalo's spheres slide to may be its host's.
    is_anothers = catalogue.nearest(peak, facts.period)[0] < miss / 2
    if is_anothers or not _misses_peak(particles, center, peak):
        return catalogue
    reporter.warn(
        f"The catalogue's centre of group {group} is {miss:.3g} from the peak of the particles, "
        "so the peak was taken."
    )
    return catalogue.moved(listed, peak)


def _misses_peak(particles: ParticleSet, center: Floats, peak: Floats) -> bool:
    """Tell whether ``center`` is clearly less dense than ``peak``, and no peak of its own."""
    here, there = profile_around(particles, center), profile_around(particles, peak)
    count = min(_CENTRAL_PARTICLES, particles.total // 2)
    row = np.searchsorted(there.counts, count)
    at_peak, at_center = there.counts[row], here.count_within(there.radii[row])
    radius = here.radii[np.searchsorted(here.counts, count / 2)]
    stands_out = significance(here, radius) > _SIGMAS
    return bool(at_peak - at_center > _SIGMAS * np.sqrt(at_peak) and not stands_out)


def find_centering(
    settings: EmissionSettings,
    particles: ParticleSet,
    source: Source,
    facts: Facts,
    catalogue: Catalogue | None,
    reporter: Reporter,
) -> Centering:
    """Return the centre that the options name, with its halo if they need that. Collective."""
    center = origin = None
    if settings.group is not None and catalogue is not None:
        (center,) = wrap(catalogue.center_of(settings.group)[None], source.period)
        origin = f"group {settings.group} of the catalogue"
    elif settings.group:
        center, origin = nth_halo(particles, facts, settings.group), f"halo {settings.group}"
    elif settings.finds_center:
        halo = find_main_halo(particles, source, reporter)
        center, origin = halo.center, "the main halo"
        if halo.radius:
            center = central_peak(particles, center, halo.radius)
        if not settings.measures_host:
            if halo.m200:
                origin += f": R200 = {halo.radius:.4g} kpc, M200 = {halo.m200:.4g} Msun"
            return Centering(center, origin, halo.radius)
        if halo.radius is None:
            raise NoHaloError(
                "no halo was found among the particles; give its --center, or drop --fit-halo, "
                "--group and --radius r200"
            )
    if not settings.measures_host:
        return Centering()

    named = np.array(settings.center) if center is None else center
    peak = nearest_peak(particles, named) if center is None else center
    is_given = center is None or (catalogue is not None and settings.group is not None)
    found = NamedHalo(peak)
    if is_given or (settings.fit_halo and facts.is_cosmological):
        found = halo_at(particles, facts, named, peak, catalogue, may_be_subhalo=is_given)
    if settings.fit_halo or found.as_subhalo is not None:
        peak = found.center
    host = MeasuredHalo.around(peak, particles, source)
    if found.as_subhalo is not None:
        host = replace(host, sizes=found.as_subhalo, is_subhalo=True)
    (miss,) = separations(peak[None], named, source.period)
    if is_given and is_far(named, host, facts):
        _warn_of_move(miss, host, settings, reporter)
    if settings.fit_halo:  # Otherwise the apertures would miss the fitted cusp.
        center, origin = peak, origin or f"the peak, {miss:.3g} from the given centre"
    return Centering(center, origin, host.radius, host, _region_radius(settings, host, facts))


def define_space(settings: EmissionSettings, source: Source, found: Centering) -> Space:
    """Return the volume of the integral, by the options and by what the particles decided."""
    center = found.center
    radius = found.radius if settings.radius in (None, *HALO_RADII) else settings.radius
    assert not isinstance(radius, str)
    region = None if settings.region is None else make_region(settings.region)
    if center is None and isinstance(settings.center, tuple):
        center = np.array(settings.center)
    elif center is None and region is None and source.header.centered:
        center = np.zeros(3)
    return Space.define(source.period, region, center, radius)


def is_far(place: Floats, host: MeasuredHalo, facts: Facts) -> bool:
    """Tell whether a halo lies farther from a place than its centre is uncertain."""
    (miss,) = separations(host.center[None], place, facts.period)
    innermost = host.dark.radii[np.searchsorted(host.dark.counts[:-1], _FEWEST_AT_A_CENTER)]
    return bool(miss > max(_FAR * host.radius, _FAR_SOFTENINGS * (facts.softening or 0), innermost))


def is_on_peak(place: Floats, host: MeasuredHalo, facts: Facts) -> bool:
    """Tell whether a place is as good a centre as the halo's own, by its particles."""
    (miss,) = separations(host.center[None], place, facts.period)
    innermost = host.dark.radii[np.searchsorted(host.dark.counts[:-1], _CENTRAL_PARTICLES)]
    return bool(miss < max(facts.softening or 0, innermost))


def _warn_of_move(
    miss: float, host: MeasuredHalo, settings: EmissionSettings, reporter: Reporter
) -> None:
    named = "the given centre" if settings.group is None else "the catalogue's centre"
    outcome = "The run is centred on it" if settings.fit_halo else "R200 is that halo's"
    mend = "; if you meant another, check --center" if settings.group is None else ""
    reporter.warn(
        f"The halo at {format_point(host.center)} lies {miss:.3g} from {named}, which is "
        f"{miss / host.radius:.2g} times its radius. {outcome}{mend}."
    )


def _other_radius(name: str, host: MeasuredHalo, facts: Facts) -> float:
    """Return the radius within which all the matter has the mean density that ``name`` says."""
    if host.is_subhalo:
        raise HpcrateError(
            f"the object at {format_point(host.center)} is a subhalo, and has no {name}; give "
            "--radius r200, which ends at its edge, or a length"
        )
    radius = None
    if critical := facts.critical_density:
        cosmology, a = facts.cosmology, facts.scale_factor
        density = critical * cosmology.overdensity(name, a) * facts.read_share
        radius = (host.dark + host.others).overdensity_radius(density)
    if radius is None:
        raise HpcrateError(
            f"the halo at {format_point(host.center)} has no {name}: the particles end before it, "
            "or are never that dense; give --radius a length"
        )
    return float(settled(radius))


def _region_radius(settings: EmissionSettings, host: MeasuredHalo, facts: Facts) -> float | None:
    if isinstance(settings.radius, str) and settings.radius != R200:
        return _other_radius(settings.radius, host, facts)
    if settings.radius == R200 and host.r200 is None and not host.is_subhalo:
        raise NoHaloError(
            f"the halo at {format_point(host.center)} has no R200: the particles end before it, or "
            "are never that dense; give --radius a length"
        )
    is_one_halo = settings.fit_halo or settings.group is not None
    by_default = is_one_halo and settings.radius is None and settings.region is None
    if not (settings.radius == R200 or by_default):
        return None
    if host.r200 is not None or host.is_subhalo:
        return host.radius
    # Other haloes must not count as this one's.
    is_alone = (
        host.dark.mass_within(_MARGIN * host.radius) > (1 - _OTHER_MASS) * host.dark.masses[-1]
    )
    return None if is_alone else _MARGIN * host.radius
