"""Collects what the analysis needs to know of a snapshot, apart from its particles."""

from dataclasses import dataclass

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Sphere
from hpcrate.physics.cosmology import Cosmology
from hpcrate.snapshots.reader import GAS, GIVEN, SPLINE, STARS
from hpcrate.snapshots.source import Source


@dataclass(frozen=True)
class Facts:
    """Gives lengths in physical kpc, or in file units if the snapshot has no others."""

    has_units: bool
    period: Floats | None
    scale_factor: float
    is_cosmological: bool
    cosmology: Cosmology  # Planck's, unless a cosmological run states its own
    softening: float | None  # Plummer-equivalent
    has_baryons: bool
    softening_kernel: str = SPLINE  # or "plummer"
    window: Sphere | None = None  # No particle beyond this sphere was read.
    age: float | None = None  # the Gyr for which the particles have evolved under their gravity
    stated_critical_density: float | None = None
    # The share of the matter that all types together hold. The rest is gas that was not read, and
    # is taken to follow them: divide their mass by this to get a halo's.
    read_share: float = 1.0
    dark_share: float = 1.0  # of all the matter, in the types in use; set where haloes are sought
    has_stars: bool = False
    file_velocity_unit: float | None = None  # in km/s; None if an option has replaced it
    is_zoom: bool = False  # It has much heavier dark particles too; set where haloes are sought.
    is_thinned: bool = False  # The file says that it holds a random share of the particles in use.

    @property
    def redshift(self) -> float:
        return 1 / self.scale_factor - 1

    @property
    def critical_density(self) -> float | None:
        """Return the critical density at the snapshot's time, or None if it has no units."""
        if not self.has_units:
            return None
        return self.stated_critical_density or self.cosmology.critical_density(self.scale_factor)


def facts_of(source: Source) -> Facts:
    header, softening = source.header, source.softening
    velocity_unit = header.velocity_unit
    return Facts(
        has_units=source.has_units,
        period=source.period,
        scale_factor=header.scale_factor.value,
        is_cosmological=header.is_cosmological,
        cosmology=header.cosmology_in_force,
        softening=softening.value if softening else None,
        has_baryons=bool(header.had_gas or header.counts.keys() & {GAS, STARS}),
        softening_kernel=header.softening_kernel,
        window=source.window,
        age=header.age,
        stated_critical_density=header.stated_critical_density,
        read_share=header.read_share,
        has_stars=STARS in header.counts,
        file_velocity_unit=None if velocity_unit.origin == GIVEN else velocity_unit.value,
        is_thinned=not header.kept_shares.keys().isdisjoint(source.types),
    )
