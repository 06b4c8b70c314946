"""Whether a signal can be seen: its expected test statistic and upper limit (Cowan et al. 2011).

Signal s and background b are counted in bins of energy and of brightness on the sky. The sky is
blurred by the PSF at a few energies, and each bin of energy interpolates between two of those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.gamma.instrument import Exposure, steps_over
from hpcrate.gamma.spectrum import Spectrum
from hpcrate.gamma.wimps import counts_per_year
from hpcrate.physics.psf import PointSpread

_BINS_A_DECADE = 10
_LIMIT_STATISTIC = 2.71  # one-sided, at 95%
_CONFIDENCE = 0.95
_FEW_PHOTONS = 5  # Below this, the asymptotic limit is too hopeful by 15% or more.
_BRIGHTNESS_STEP = 0.1  # in the logarithm
_FAINTEST = 1e-14  # of the brightest: what a Fourier transform leaves as noise


@dataclass(frozen=True)
class SkyBins:
    """Parts of the blurred sky, each of even brightness."""

    solid_angles: Floats
    j_factors: Floats
    known_j_factors: Floats | float = 0.0  # of emission that counts as background
    kept_share: float = 1.0  # of J, if a part of the sky is left out

    @classmethod
    def by_brightness(
        cls, image: Floats, solid_angles: Floats | float, kept: Floats | None = None
    ) -> "SkyBins":
        """Add up pixels of like brightness, which loses nothing since the background is even.

        ``kept`` is the share of each pixel that counts.
        """
        areas = np.broadcast_to(solid_angles, image.shape)
        brightness = image / areas
        lit = brightness > _FAINTEST * brightness.max()
        bins = (np.log(brightness.max() / brightness[lit]) / _BRIGHTNESS_STEP).astype(np.int64)
        kept_share = 1.0
        if kept is not None:
            kept_share = float(np.vdot(kept, image) / image.sum())
            areas, image = areas * kept, image * kept
        areas, j_factors = (
            np.bincount(bins, values[lit]).astype(np.float64) for values in (areas, image)
        )
        return cls(areas[areas > 0], j_factors[areas > 0], kept_share=kept_share)


@dataclass(frozen=True)
class BlurredSky:
    """One map of J or D, as an instrument sees it at each energy."""

    exposure: Exposure
    redshift: float
    by_psf: dict[PointSpread, SkyBins]

    def forecast(self, spectrum: Spectrum, flux_per_factor: float) -> "Forecast":
        """Take the flux emitted above 1 GeV, for a unit of the map's J or D."""
        edges = steps_over(self.exposure.response.band, _BINS_A_DECADE)
        signal = (
            self._counts(spectrum, edges, self.redshift) * flux_per_factor / spectrum.photon_yield
        )
        middles = np.log(edges[1:] * edges[:-1]) / 2
        skies = [self.by_psf[psf] for psf in self.exposure.psfs]
        places = np.interp(middles, np.log(self.exposure.blur_energies), np.arange(len(skies)))
        return Forecast(skies, places, signal, self._counts(self.exposure.background, edges, 0))

    def _counts(self, spectrum: Spectrum, edges: Floats, redshift: float) -> Floats:
        emitted_edges = edges * (1 + redshift)
        emitted, photons = spectrum.photons(emitted_edges[0], emitted_edges[-1], emitted_edges)
        bins = np.searchsorted(emitted_edges[1:-1], emitted)
        areas = self.exposure.instrument.area(emitted / (1 + redshift))
        counts = np.bincount(bins, photons * areas, len(edges) - 1)
        return counts * counts_per_year(1, 1) * self.exposure.years


@dataclass(frozen=True)
class Forecast:
    skies: list[SkyBins]
    places: Floats  # of each bin of energy among the skies
    signal: Floats  # counts in each bin of energy, for a unit of J or D
    background_per_sr: Floats

    @property
    def counts(self) -> float:
        shares = [sky.kept_share for sky in self.skies]
        kept = np.interp(self.places, np.arange(len(shares)), shares)
        return float(self.signal @ kept * self.skies[0].j_factors.sum() / shares[0])

    @property
    def test_statistic(self) -> float:
        return self._sum(_for_discovery, 1.0)

    @cached_property
    def limit(self) -> float | None:
        """Return the factor on the signal that is excluded at 95%; None if no photon is seen."""
        from scipy.optimize import brentq

        if not self.counts > 0:
            return None

        def excess(log_factor: float) -> float:
            return math.log(self._sum(_for_exclusion, math.exp(log_factor)) / _LIMIT_STATISTIC)

        least = math.log(1 / self.counts)  # one photon is never enough
        asymptotic = math.exp(brentq(excess, least - 1, least + 80, xtol=1e-8))
        return _photons_at_limit(asymptotic * self.counts) / self.counts

    def _sum(self, statistic: Callable[[Floats], Floats], factor: float) -> float:
        total = 0.0
        seen = (self.signal > 0) & (self.background_per_sr > 0)
        for place, signal, per_sr in zip(
            self.places[seen],
            factor * self.signal[seen],
            self.background_per_sr[seen],
            strict=True,
        ):
            values = []
            for sky in (self.skies[math.floor(place)], self.skies[math.ceil(place)]):
                background = per_sr * sky.solid_angles + signal * sky.known_j_factors
                values.append(float(background @ statistic(signal * sky.j_factors / background)))
            total += values[0] ** (1 - place % 1) * values[1] ** (place % 1)
        return total


def _photons_at_limit(asymptotic: float) -> float:
    """Mend the asymptotic limit, which falls to 1.35 photons where Poisson's is 3.

    The counts are taken as one bin, with the background that gives that asymptotic limit.
    """
    from scipy.optimize import brentq
    from scipy.special import gammaincinv

    def excess(background: float) -> float:
        return (
            2 * (asymptotic - background * math.log1p(asymptotic / background)) - _LIMIT_STATISTIC
        )

    if asymptotic >= _FEW_PHOTONS:
        return asymptotic
    background = brentq(excess, 1e-12, 1e3) if excess(1e-12) > 0 else 0.0
    exact = float(gammaincinv(background + 1, _CONFIDENCE)) - background
    return min(exact, _FEW_PHOTONS)  # so that more background never gives a stronger limit


def _for_discovery(ratio: Floats) -> Floats:
    """Return 2 [(s + b) ln(1 + s/b) − s] over b, by its series where the terms would cancel."""
    return np.where(
        ratio < 1e-5, np.minimum(ratio, 1) ** 2, 2 * ((1 + ratio) * np.log1p(ratio) - ratio)
    )


def _for_exclusion(ratio: Floats) -> Floats:
    """Return 2 [s − b ln(1 + s/b)] over b."""
    return np.where(ratio < 1e-5, np.minimum(ratio, 1) ** 2, 2 * (ratio - np.log1p(ratio)))
