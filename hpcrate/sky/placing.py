"""Places the observer and chooses the pixels. That is quick, and may yet refuse the run."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space, separations
from hpcrate.emissions.centering import Centering
from hpcrate.emissions.stage import Emission, within_region
from hpcrate.estimators.density_field import DensityField
from hpcrate.files.text import format_point
from hpcrate.haloes.measure.host import mass_radius
from hpcrate.haloes.measure.sizes import OVERDENSITY, MassProfile
from hpcrate.haloes.measure.spheres import profile_around
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.view import View
from hpcrate.physics.halo import Halo, enclosed_mass
from hpcrate.sky.observer import Observer
from hpcrate.sky.sun import Sun, place_sun
from hpcrate.snapshots.facts import Facts
from hpcrate.snapshots.header_checks import fills_box

_MUCH_OF_A_HALO = 0.25
_HALO_RADII = 2.0 ** np.arange(-2, 4)  # in scale radii: where the two masses are compared
_FEWEST_IN_A_REGION = 50
_FEWEST_TO_WEIGH = 20
_FAR_OUTSIDE = 5  # times the source's radius
_HALO_EDGE = 10  # scale radii, which hold 99.9% of an NFW halo's emission


@dataclass(frozen=True)
class Placed:
    field: DensityField  # of a periodic box, in the images that the observer sees
    views: list[View]  # one, or one for each position of the Sun
    sun: Sun | None
    pixels: Pixels | SkyPixels | None


def place_observer(emission: Emission, observer: Observer, reporter: Reporter) -> Placed:
    """Return the observer's views and pixels, checked against the particles. Collective."""
    plan, options, field = emission.plan, observer.options, emission.field
    observer.check_template(plan)  # The particles may have chosen fewer terms.
    is_surrounded = bool(options.observer and not plan.region_is_given)
    is_surrounded &= field.space.period is not None
    if is_surrounded and field.space.is_everything:
        field = within_region(field, _nearest_images(emission, np.array(options.observer)))
    sun = place_sun(options, emission, reporter) if options.sun else None
    views = sun.views(field.space, observer.distance) if sun else [observer.view(field.space)]
    _say_where(emission, observer, views[0], sun, is_surrounded, reporter)
    # A fitted centre fills any field.
    if observer.makes_maps and not (plan.completion and plan.completion.fits_host):
        observer.check_field(field.world, views[0], field.particles.positions)
    _check_region(emission.centering, field, reporter)
    if plan.halo:
        _check_halo(plan.halo, field, reporter)
    if options.observer:
        _check_observer(np.array(options.observer), emission, field.space, reporter)
    if not observer.makes_maps:
        return Placed(field, views, sun, None)
    with_mass = bool(options.lifetime) or any(term.follows_mass for term in plan.terms(True))
    return Placed(field, views, sun, observer.pixels(views[0], field, plan.halo, with_mass))


def _nearest_images(emission: Emission, observer: Floats) -> Space:
    """Cut a periodic box around the observer, but not through the source at the centre.

    Such a cut would put the source's halves on opposite sides of the sky.
    """
    space, particles, halo = emission.field.space, emission.field.particles, emission.plan.halo
    assert space.period is not None
    radii = [emission.centering.size or 0, _HALO_EDGE * halo.radius if halo else 0]
    if emission.centering.size or emission.plan.center_is_given:
        mean = particles.snapshot_mass / float(space.period.prod())
        profile = profile_around(particles, space.center)
        radii.append(profile.overdensity_radius(OVERDENSITY * mean) or 0)
    return space.around(observer, max(radii))


def _say_where(
    emission: Emission,
    observer: Observer,
    view: View,
    sun: Sun | None,
    is_surrounded: bool,
    reporter: Reporter,
) -> None:
    plan, centering, center = emission.plan, emission.centering, view.space.center
    if centering.origin or view.observer is not None or plan.halo or view.space.radius:
        origin = centering.origin or ("given" if plan.center_is_given else "the default")
        reporter.say(f"centre       {format_point(center)} ({origin})")
    if centering.radius:
        reporter.say(f"region       within {centering.radius:.4g} of the centre")
    elif is_surrounded:
        reporter.say("region       the periodic images nearest the observer")
    if sun:
        direction = " ".join(f"{x:.4f}" for x in sun.axis.direction)
        reporter.say(f"disk axis    {direction} ({sun.axis.origin})")
    if view.observer is not None:
        place = format_point(center + view.observer)
        reporter.say(f"observer     {view.distance:.5g} kpc from the centre, at {place}")
    if observer.grid and observer.sky_position and not observer.options.sky_position:
        reporter.say(f"sky position {format_point(observer.sky_position)} (the default)")


def _check_region(centering: Centering, field: DensityField, reporter: Reporter) -> None:
    space = field.space
    if (count := field.world.sum(field.count)) < min(
        _FEWEST_IN_A_REGION, field.particles.total / 10
    ):
        reporter.warn(
            f"The region around {format_point(space.center)} holds only {count:,} of the "
            "particles. If it missed a halo: coordinates are physical, and --center auto finds one."
        )
    if centering.size and not space.contains(space.unwrap(space.center[None]))[0]:
        reporter.warn(
            f"The halo at the centre, {format_point(space.center)}, lies outside --region, which "
            "does not narrow the search for it. Give --center X Y Z."
        )


def _check_halo(halo: Halo, field: DensityField, reporter: Reporter) -> None:
    """Warn if the particles seem to be the smooth halo that is added to them."""
    particles = profile_around(field.particles, field.space.center)
    shares = {
        radius: particles.mass_within(radius) / enclosed_mass(halo, radius)
        for radius in (_HALO_RADII * halo.radius).tolist()
        if particles.count_within(radius) >= _FEWEST_TO_WEIGH
    }
    in_region = field.world.sum(field.particles.masses[field.rows].sum())
    elsewhere = in_region / enclosed_mass(halo, _HALO_EDGE * halo.radius)
    if max(shares.values(), default=0) > _MUCH_OF_A_HALO:
        radius = max(shares, key=lambda radius: shares[radius])
        held = f"Within {radius:.3g} kpc of the centre the particles already hold"
        held += f" {shares[radius]:.3g} times the smooth halo's mass"
    elif elsewhere > _MUCH_OF_A_HALO:
        held = f"The particles hold {elsewhere:.3g} times the smooth halo's mass, though away"
        held += f" from its centre at {format_point(field.space.center)}"
    else:
        return
    reporter.warn(
        f"{held}. If they are that halo, it is counted twice, and the total and the boost are too "
        "high: drop --halo-density and --halo-radius, which add a host that the snapshot lacks."
    )


def _check_observer(observer: Floats, emission: Emission, space: Space, reporter: Reporter) -> None:
    """Doubt a place that reads like an offset from the source."""
    plan, facts, outline = emission.plan, emission.facts, emission.outline
    if outline.fills_box and space.is_everything and not (plan.is_aimed or plan.halo):
        return  # The source is the whole box, and any place in it will do.
    particles, source = emission.field.particles, space.center
    size = emission.centering.size or _halo_radius(facts, profile_around(particles, source))
    if plan.halo:
        size = max(size or 0, _HALO_EDGE * plan.halo.radius)
    if size is None:  # nothing is at the centre
        source = outline.peak
        size = _halo_radius(facts, outline.profile) or mass_radius(outline.profile)
    distance = float(separations(observer[None], source, space.period)[0])
    if not 0 < np.linalg.norm(observer) < size < distance / _FAR_OUTSIDE:
        return
    doubt = (
        f"--observer is a place in the snapshot's own coordinates, here {distance:.4g} kpc from "
        f"the source at {format_point(source)}, far outside its radius of about {size:.3g} kpc. "
        f"For that offset from the source, give --observer {format_point(source + observer)}. For "
        "a view from afar use --distance, and to stand in a galaxy's disk, --sun"
    )
    period = space.period
    is_full = period is not None and fills_box(particles.world, particles.positions, period)
    if outline.has_haloes and not is_full:  # In a box full of matter, any place may be meant.
        raise HpcrateError(doubt)
    reporter.warn(f"{doubt}.")


def _halo_radius(facts: Facts, profile: MassProfile) -> float | None:
    """Return R200, or less if the particles end before it."""
    critical = facts.critical_density
    radius = critical and profile.overdensity_radius(OVERDENSITY * critical)
    return radius and min(radius, mass_radius(profile))
