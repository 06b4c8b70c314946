"""What is measured of one term of the signal, and how two such measurements add up."""

from dataclasses import dataclass, replace
from operator import add
from typing import TypeVar

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.estimators.value import Margins, Value
from hpcrate.maps.tally import Key, Sum

T = TypeVar("T")
Band = Margins[Floats]  # of a profile, at each angle

RATES = (Sum.RATE, Sum.EXCISED_RATE)  # Every other sum is a J-factor.


@dataclass(frozen=True)
class AngularProfile:
    """J within each angle of the centre. It has bands only if it will be drawn."""

    within: Floats
    band: Band | None = None
    ring_band: Band | None = None  # of what lies between one angle and the next

    def widened(self, log_error: float) -> "AngularProfile":
        """Widen its bands by an uncertain factor, whose logarithm has this standard error."""
        rings = np.diff(self.within, prepend=0)
        return AngularProfile(
            self.within,
            self.band and self.band + Margins.of_log_error(self.within, log_error),
            self.ring_band and self.ring_band + Margins.of_log_error(rings, log_error),
        )

    def __add__(self, other: "AngularProfile") -> "AngularProfile":
        return AngularProfile(
            self.within + other.within,
            _combine(self.band, other.band),
            _combine(self.ring_band, other.ring_band),
        )


@dataclass(frozen=True)
class Decay:
    """D of one term or total, as the first observer sees it, in GeV / cm²."""

    within: Floats  # each angle of the profile
    band: Band | None
    in_apertures: dict[Key, float]
    image: Floats | None  # on rank 0 alone, if the particle decays

    def __add__(self, other: "Decay") -> "Decay":
        return Decay(
            self.within + other.within,
            _combine(self.band, other.band),
            {key: value + other.in_apertures[key] for key, value in self.in_apertures.items()},
            _combine(self.image, other.image),
        )


@dataclass(frozen=True)
class ObserverTotals:
    """What one observer sees: J in all and in each aperture, and J within each angle."""

    j_factors: dict[Key, float]
    within: Floats

    def scaled(self, factor: float) -> "ObserverTotals":
        j_factors = {key: factor * value for key, value in self.j_factors.items()}
        return ObserverTotals(j_factors, factor * self.within)

    def __add__(self, other: "ObserverTotals") -> "ObserverTotals":
        j_factors = {key: value + other.j_factors[key] for key, value in self.j_factors.items()}
        return ObserverTotals(j_factors, self.within + other.within)


@dataclass(frozen=True)
class Measurement:
    """One term, or a sum of terms. Rates are in Msun² / kpc³ and J-factors in GeV² / cm⁵."""

    sums: dict[Key, Value]
    j_profile: AngularProfile | None = None
    decay: Decay | None = None
    image: Floats | None = None  # J in each pixel or, with no observer, Γ; on rank 0 alone
    sightings: tuple[ObserverTotals, ...] = ()  # from each position of the Sun

    @property
    def rate(self) -> Value:
        return self.sums[Sum.RATE]

    @property
    def j_factor(self) -> Value | None:
        return self.sums.get(Sum.J_FACTOR)

    @property
    def mapped_total(self) -> float:
        """Return what the image would add up to if its field of view held everything."""
        return (self.j_factor or self.rate).value

    def estimate(self, key: Key) -> Value:
        """Return one of the sums with its range, as the first observer sees it."""
        total = self.sums[key].with_margins(self.sums[key].margins)
        return replace(total, low=total.low and max(total.low, 0))

    def mean_estimate(self, key: Key) -> Value:
        """Return the mean over the observers. An aperture's has the first one's relative range."""
        if key is Sum.J_FACTOR and Sum.MEAN_J_FACTOR in self.sums:
            return self.estimate(Sum.MEAN_J_FACTOR)
        first = self.estimate(key)
        if not (self.sightings and key in self.sightings[0].j_factors):
            return first
        mean = float(np.mean([sighting.j_factors[key] for sighting in self.sightings]))
        if not first.value:
            return Value(mean, None) if mean else first
        return first.scaled(mean / first.value)

    def with_j_scaled(self, factor: float) -> "Measurement":
        """Scale what an observer sees of a term that has no bands, and leave its rate."""
        assert self.j_profile is not None
        return replace(
            self,
            sums={key: x if key in RATES else x.scaled(factor) for key, x in self.sums.items()},
            j_profile=AngularProfile(factor * self.j_profile.within),
            image=None if self.image is None else factor * self.image,
            sightings=tuple(sighting.scaled(factor) for sighting in self.sightings),
        )

    def with_j_uncertain(self, log_error: float) -> "Measurement":
        """Widen the range of every J by a common factor, whose logarithm has this error."""
        return replace(
            self,
            sums={key: x if key in RATES else x.widened(log_error) for key, x in self.sums.items()},
            j_profile=self.j_profile and self.j_profile.widened(log_error),
        )

    def __add__(self, other: "Measurement") -> "Measurement":
        return Measurement(
            sums={key: total + other.sums[key] for key, total in self.sums.items()},
            j_profile=_combine(self.j_profile, other.j_profile),
            decay=_combine(self.decay, other.decay),
            image=_combine(self.image, other.image),
            sightings=tuple(map(add, self.sightings, other.sightings)),
        )


def _combine(first: T | None, second: T | None) -> T | None:
    """Add two things of which either may be missing."""
    if first is None or second is None:
        return second if first is None else first
    total: T = add(first, second)
    return total
