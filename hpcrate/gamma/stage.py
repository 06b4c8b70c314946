"""The third stage: the counts that an instrument would see of one particle, and the forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.gamma.answer_map import PLANE_DEGREES, AnswerMap, off_plane
from hpcrate.gamma.blurring import FINEST_NSIDE, Blurred, blur_maps
from hpcrate.gamma.channels import HEAVIEST, ChannelTable
from hpcrate.gamma.instrument import Exposure, steps_over
from hpcrate.gamma.likelihood import BlurredSky
from hpcrate.gamma.photons import Photons
from hpcrate.gamma.wimps import THERMAL, DecayingParticle, Wimp
from hpcrate.maps.pixels import SkyPixels
from hpcrate.parallel.world import World
from hpcrate.sky.maps import Geometry

LEAVES_OUT = (
    "the Galaxy's diffuse emission, other sources, errors in the background and in J, and the "
    "instrument's energy dispersion"
)

_NOTHING_LEFT = 1e-3  # of the map: a source's far tail is no ground for a limit
_WORTH_SAYING = 0.01
_MASSES_A_DECADE = 6
_PIXEL_EFFECT = 0.08  # of merging pixels in fours, which is some four times that of splitting them


@dataclass(frozen=True)
class Detection:
    test_statistic: float
    flux_factor: float | None  # on the model's own, at the limit
    cross_section: float | None
    lifetime: float | None
    counts: float
    background: str
    curve: list[dict[str, float]] | None  # the limit against mass
    plane_share: float  # of the mapped signal, within 10° of the Galactic plane
    is_plane_left_out: bool
    field_share: float  # of J, that the map shows

    @property
    def is_cut_by_the_plane(self) -> bool:
        return self.is_plane_left_out and self.plane_share > _WORTH_SAYING

    @property
    def used_share(self) -> float:
        """Return the share of J that the forecast is of."""
        return self.field_share * (1 - self.plane_share * self.is_plane_left_out)

    @property
    def cross_section_limit(self) -> float | None:
        return self.flux_factor and self.cross_section and self.flux_factor * self.cross_section

    @property
    def lifetime_limit(self) -> float | None:
        return self.flux_factor and self.lifetime and self.lifetime / self.flux_factor

    def as_json(self) -> dict[str, Any]:
        return {
            "test_statistic": self.test_statistic,
            "cross_section_limit": self.cross_section_limit,
            "unit": "cm3 / s",
            "cross_section": self.cross_section,
            "lifetime_limit": self.lifetime_limit,
            "limit_over_model": self.flux_factor,
            "counts": self.counts,
            "background": self.background,
            "leaves_out": LEAVES_OUT,
            "plane_share": self.plane_share,
            "is_no_limit": False,
            "is_plane_left_out": self.is_plane_left_out,
            "used_share": self.used_share,
        }


@dataclass(frozen=True)
class Gamma:
    photons: Photons
    counts: Floats | None = None  # in each pixel, through the PSF
    detection: Detection | None = None


def count_photons(
    world: World,
    photons: Photons,
    geometry: Geometry | None,
    answer: AnswerMap | None,
    reporter: Reporter,
) -> Gamma:
    """Return the counts and the forecast on rank 0, which alone has the ``answer``. Collective."""
    if photons.exposure and geometry:
        with reporter.stage("forecast"):
            if (blurred := blur_maps(world, photons.exposure, geometry, answer)) and answer:
                return Gamma(photons, blurred.counts, _forecast(photons, answer, blurred, reporter))
    return Gamma(photons)


def _forecast(
    photons: Photons, answer: AnswerMap, blurred: Blurred, reporter: Reporter
) -> Detection | None:
    """Return the forecast for the map of the answer, or None if there can be none."""
    sky, image = blurred.sky, answer.image
    if sky is None:
        return None
    exposure = sky.exposure
    plane_share = float(np.vdot(1 - off_plane(answer.geometry), image) / image.sum())
    if not exposure.has_own_background and (cause := _why_no_default(exposure, plane_share)):
        reporter.warn(f"No forecast without --background: {cause}.")
        return None
    forecast = sky.forecast(photons.spectrum, photons.flux_per_factor)
    # Pixels that are wide beside the PSF and the source hide some of the contrast.
    if (statistic := forecast.test_statistic) and blurred.coarse_sky:
        coarse = blurred.coarse_sky.forecast(photons.spectrum, photons.flux_per_factor)
        if (change := abs(coarse.test_statistic / statistic - 1)) > _PIXEL_EFFECT:
            is_sky = isinstance(answer.geometry.pixels, SkyPixels)
            mend = f"Raise --nside, up to {FINEST_NSIDE}" if is_sky else "Lower --pixel-size"
            reporter.warn(
                "The forecast depends on the pixels: ones twice as wide change the test statistic "
                f"by {change:.0%}, so finer ones would raise it. {mend}."
            )
    return Detection(
        test_statistic=statistic,
        flux_factor=forecast.limit,
        cross_section=photons.cross_section,
        lifetime=photons.lifetime,
        counts=forecast.counts,
        background=exposure.background_name,
        curve=_curve(sky, photons.channel, photons.lifetime) if photons.channel else None,
        plane_share=plane_share,
        is_plane_left_out=not exposure.has_own_background,
        field_share=float(image.sum() / answer.whole),
    )


def _why_no_default(exposure: Exposure, plane_share: float) -> str | None:
    """Say why the extragalactic background cannot serve, if it cannot."""
    if exposure.instrument.is_on_the_ground:
        return "on the ground, cosmic rays swamp the gamma rays"
    if 1 - plane_share < _NOTHING_LEFT:
        return f"the map lies within {PLANE_DEGREES} deg of the Galactic plane"
    return None


def _curve(
    sky: BlurredSky, channel: ChannelTable, lifetime: float | None
) -> list[dict[str, float]]:
    """Return the rows of limits.csv. A particle that decays has twice the channel's mass."""
    rows = []
    for mass in steps_over((channel.lightest, HEAVIEST), _MASSES_A_DECADE).tolist():
        mass = min(max(float(f"{mass:.3g}"), channel.lightest), HEAVIEST)
        spectrum = channel.spectrum(mass)
        particle: Wimp | DecayingParticle = Wimp(mass, THERMAL * spectrum.photon_yield)
        if lifetime:
            particle = DecayingParticle(2 * mass, spectrum.photon_yield / lifetime)
        forecast = sky.forecast(spectrum, particle.flux(1))
        if (factor := forecast.limit) is None:
            continue
        if lifetime:
            row = {"lifetime_limit": lifetime / factor}
        else:
            row = {
                "cross_section_limit": factor * THERMAL,
                "thermal_cross_section": THERMAL,
                "thermal_test_statistic": forecast.test_statistic,
            }
        rows.append({"mass": particle.mass, **row, "photons_at_limit": factor * forecast.counts})
    return rows
