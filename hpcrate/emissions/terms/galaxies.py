"""The haloes that hold a galaxy, whose tides and stars destroy what lies below the resolution."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Flags, Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import separations
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.fitting.virial import OtherMasses
from hpcrate.haloes.measure.sizes import OVERDENSITY
from hpcrate.haloes.measure.spheres import profile_around
from hpcrate.haloes.models import Haloes
from hpcrate.parallel.particles import ParticleSet
from hpcrate.snapshots.facts import Facts

# A galaxy counts as like the Milky Way, which has 7%, from this share of M200 in its centre.
_LEAST_SHARE = 0.01
_APERTURE = 30.0  # kpc, as is usual for a simulated galaxy's mass
_LIGHTEST = 1e11  # Msun; the lighter haloes of a cosmological run have far less than that share


@dataclass(frozen=True)
class Galaxies:
    """A row for each of this rank's clumps, and on rank 0 a last one for any host."""

    centers: Floats
    r200: Floats
    has_disk: Flags
    holds_observer: Flags
    observer: Floats | None  # the place of one who stands in the snapshot

    @property
    def destroys_cusps(self) -> Flags:
        """An observer within a halo stands in a galaxy, even if the snapshot leaves it out."""
        return self.has_disk | self.holds_observer


def find_galaxies(
    particles: ParticleSet,
    facts: Facts,
    completion: Haloes | None,
    center: Floats,
    observer: Floats | None,
    other_masses: OtherMasses,
) -> Galaxies:
    """Weigh the middle of each field halo or, if none was sought, ``center``. Collective."""
    centers, r200 = _field_haloes(particles, facts, completion, center)
    m200 = OVERDENSITY * (facts.critical_density or 0) * UNIT_BALL * r200**3
    has_disk, holds_observer = np.zeros((2, len(r200)), bool)
    if facts.has_stars or not facts.is_cosmological:  # An isolated disk has a type of its own.
        rows = np.flatnonzero(m200 > (_LIGHTEST if facts.is_cosmological else 0))
        masses = other_masses(centers[rows], np.minimum(r200[rows], _APERTURE)[:, None])
        has_disk[rows] = masses[:, 0] > _LEAST_SHARE * m200[rows]
    if observer is not None:
        holds_observer = separations(centers, observer, facts.period) < r200
    return Galaxies(centers, r200, has_disk, holds_observer, observer)


def check_observers_halo(galaxies: Galaxies, particles: ParticleSet, facts: Facts) -> None:
    """Refuse prompt cusps from within a halo that the run does not know. Collective."""
    if galaxies.observer is None or particles.world.sum(int(galaxies.holds_observer.sum())):
        return
    if _r200_around(particles, facts, galaxies.observer):
        raise HpcrateError(
            "the observer is inside a halo, where few prompt cusps survive, and their share needs "
            "that halo's centre; give it as --center, or drop --prompt-cusps"
        )


def _field_haloes(
    particles: ParticleSet, facts: Facts, completion: Haloes | None, center: Floats
) -> tuple[Floats, Floats]:
    """Return the centre and R200 of each row, which is NaN for a subhalo."""
    centers, radii = [np.empty((0, 3))], [np.empty(0)]
    fit, clumps = (completion.host, completion.clumps) if completion else (None, None)
    if clumps is not None:
        sizes = clumps.membership.sizes
        centers.append(clumps.haloes.centers)
        radii.append(np.where(np.isfinite(sizes.m200), sizes.radii, np.nan))
    radius = None
    if fit:
        center, radius = fit.host.center, fit.host.r200
    has_row = fit is not None or clumps is None
    if has_row and radius is None and not (fit and fit.host.is_subhalo):
        radius = _r200_around(particles, facts, center)
    if has_row and particles.world.is_root:
        centers.append(center[None])
        radii.append(np.array([radius or np.nan]))
    return np.concatenate(centers), np.concatenate(radii)


def _r200_around(particles: ParticleSet, facts: Facts, center: Floats) -> float | None:
    """If the particles end before R200, return the one that their whole mass would have."""
    if facts.critical_density is None:
        return None
    density = OVERDENSITY * facts.critical_density * facts.dark_share
    profile = profile_around(particles, center)
    of_all = float(np.cbrt(profile.masses[-1] / (UNIT_BALL * density)))
    return of_all if of_all > profile.radii[-1] else profile.overdensity_radius(density)
