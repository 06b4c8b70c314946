"""The terms that the haloes' fits give: the unresolved centres, and the components.

The components show the completed signal by where it comes from, to the first observer alone. They
count in no total. What they leave of ``completed`` is their cross term, and streams or the like.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.emissions.terms.measurement import AngularProfile, Band, Decay, Measurement
from hpcrate.emissions.terms.scene import Scene
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, ModelTerm, ShellTerm
from hpcrate.estimators.value import Margins, Value
from hpcrate.haloes.clumps import Clumps, summed_uncertainty
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.models import add_host_shells, add_shells, clump_weights
from hpcrate.maps.tally import Aperture, Key, Sum, Tally

_LOW, _MEDIAN, _HIGH = range(3)

_POINT = 1e-6  # of a half-light radius
# An aperture that holds a small share of a clump sees its cusp, whose slope is in doubt. In a
# host's fit, the margins of ln J grow by so much for each e-fold of that share.
SLOPE_DOUBT = 0.7

HOST, CLUMPS = "host", "clumps"


@dataclass(frozen=True)
class _CenterTallies:
    """The centre's emission as the first observer sees it, with the ends of its range."""

    median: Tally
    low: Tally
    high: Tally
    mass: Tally
    shell_rates: Floats  # the median ones, for the other observers


class HostCenter(ShellTerm):
    name = "host_center"
    title = "The host's centre"
    totals: tuple[str, ...] = (COMPLETED, EXTRAPOLATED)
    shells = "host"

    def prepare(self, scene: Scene) -> _CenterTallies:
        host, unmapped = _host(scene), scene.observation.without_map
        observations = scene.observation, unmapped, unmapped, scene.of_mass
        inner, beneath = host.inner_region(_MEDIAN), host.background_region()
        weights, background_weight = self.shell_weights(scene, host)

        def rates(level: int) -> Floats:
            return host.inner_region(level).rates * weights + beneath.rates * background_weight

        median, low, high, mass = map(Tally, observations)
        tallies = _CenterTallies(median, low, high, mass, rates(_MEDIAN))
        amounts = {
            median: tallies.shell_rates,
            low: rates(_LOW),
            high: rates(_HIGH),
            mass: inner.masses + beneath.masses,
        }
        with scene.reporter.stage("complete"):
            with Tally.sharing(scene.world, amounts):
                add_host_shells(scene.world, scene.view, inner, amounts)
            Tally.close(scene.world, amounts)
        return tallies

    def shell_weights(self, scene: Scene, host: HostFit) -> tuple[Floats, float]:
        """Return what multiplies each modelled shell's own rate, and that with its background."""
        return np.ones(1), 1.0

    def rates_by_shell(self, scene: Scene) -> Floats:
        center: _CenterTallies = scene.prepared[self.name]
        return center.shell_rates

    def add_shells(self, scene: Scene, rates: Mapping[Tally, Floats]) -> None:
        add_host_shells(scene.world, scene.view, _host(scene).inner_region(), rates)

    def measure(self, scene: Scene) -> Measurement:
        host, center = _host(scene), scene.prepared[self.name]
        tallies = center.median, center.low, center.high
        best, faintest, brightest = (tally.totals(scene.world) for tally in tallies)

        spreads = {
            key: math.log(brightest[key] / faintest[key]) if faintest[key] > 0 else 0.0
            for key in best
        }
        sums = {}
        for key, value in best.items():
            scatter = float(host.fit.inner_errors[0] / host.fit.inner_rates[0])
            if isinstance(key, Aperture) and spreads[Sum.RATE] > 0:
                # A small aperture sees only the innermost part, whose error is the greater.
                scatter *= max(spreads[key] / spreads[Sum.RATE], 1)
            ends = value, faintest[key], brightest[key]
            sums[key] = Value(value, value * scatter, min(ends), max(ends))
        measurement = scene.measurement(center.median, sums)
        if not scene.observation.is_drawn:
            return measurement
        curves = scene.view.j_unit * np.array([x.within_angles(scene.world) for x in tallies])
        rings = np.diff(curves, axis=1, prepend=0)
        return replace(
            measurement, j_profile=AngularProfile(curves[0], _span(curves), _span(rings))
        )

    def decay(self, scene: Scene) -> Decay | None:
        return scene.decay(scene.prepared[self.name].mass)


def _host(scene: Scene) -> HostFit:
    assert scene.host is not None
    return scene.host


def _span(curves: Floats) -> Band:
    """Return the band that all the curves span, as distances from the first."""
    return Margins(curves[0] - curves.min(axis=0), curves.max(axis=0) - curves[0])


class ClumpCenters(ShellTerm):
    name = "clump_centers"
    title = "The clumps' centres"
    totals: tuple[str, ...] = (COMPLETED, EXTRAPOLATED)
    shells = "clumps"

    def shell_rates(self, scene: Scene, clumps: Clumps) -> Floats:
        return clumps.inner_regions.rates

    def mean_weights(self, scene: Scene, clumps: Clumps) -> Floats:
        """Return what multiplies each clump's modelled rate, and so its error."""
        return np.ones(1)

    def rates_by_shell(self, scene: Scene) -> Floats:
        return self.shell_rates(scene, scene.clumps) if scene.clumps else np.empty((0, 0))

    def add_shells(self, scene: Scene, rates: Mapping[Tally, Floats]) -> None:
        if clumps := scene.clumps:
            add_shells(scene.view, clumps.emission, rates, clumps.count)

    def measure(self, scene: Scene) -> Measurement:
        if (clumps := scene.clumps) is None:
            return super().measure(scene)
        tally = Tally(scene.observation)
        with scene.reporter.stage("complete"), Tally.sharing(scene.world, [tally]):
            self.add_to(scene, tally)
        measurement = scene.measurement(tally, self._sums(scene, clumps, tally))
        profile = measurement.j_profile
        if not (scene.observation.is_drawn and profile and profile.within[-1]):
            return measurement
        shares, whole = profile.within / profile.within[-1], measurement.sums[Sum.J_FACTOR].margins
        assert whole is not None
        bands = (
            Margins(x * whole.below, x * whole.above) for x in (shares, np.diff(shares, prepend=0))
        )
        return replace(measurement, j_profile=AngularProfile(profile.within, *bands))

    def _sums(self, scene: Scene, clumps: Clumps, tally: Tally) -> dict[Key, Value]:
        """Give the tally's sums the errors and ranges of the clumps' fits."""
        totals, sums = tally.totals(scene.world), {}
        mean_weights = self.mean_weights(scene, clumps)
        modelled = self.shell_rates(scene, clumps).sum(axis=1)
        as_points = clump_weights(scene.observation, clumps, _POINT)
        for key, weights in clump_weights(scene.observation, clumps).items():
            total, share = totals[key], 1.0
            if isinstance(key, Aperture):  # It may hold only a share of the clumps that it touches.
                weights = np.maximum(weights, as_points[key])
                touched = float(scene.world.sum(weights @ modelled))
                share = total / touched if touched > 0 and total > 0 else 1.0
            found = summed_uncertainty(scene.world, clumps.fits, weights * mean_weights)
            low, high = max(total - found.below * share, 0.0), total + found.above * share
            if share < 1:
                doubt = SLOPE_DOUBT * math.log(share)
                low = total * math.exp(-math.hypot(math.log(max(low / total, 1e-9)), doubt))
                high = total * math.exp(math.hypot(math.log(high / total), doubt))
            sums[key] = Value(total, found.error * share, low, high)
        return sums

    def decay(self, scene: Scene) -> Decay | None:
        tally = Tally(scene.of_mass)
        if clumps := scene.clumps:
            regions = clumps.inner_regions
            with Tally.sharing(scene.world, [tally]):
                add_shells(scene.view, regions, {tally: regions.masses}, clumps.count)
        return scene.decay(tally)


class SmoothHost(ModelTerm):
    name = HOST
    title = "Smooth host"
    totals = ()
    is_component = True
    has_map = False

    def add_to(self, scene: Scene, tally: Tally) -> None:
        host = _host(scene)
        regions = [host.outer_region()]
        if host.background:
            regions.append(host.inner_region())
        else:
            center: Tally = scene.prepared[HostCenter.name].median
            tally.add_sums(center.sums, center.rings)
        with scene.reporter.stage("complete"):
            for region in regions:
                add_host_shells(scene.world, scene.view, region, {tally: region.rates})


class ResolvedClumps(ModelTerm):
    name = CLUMPS
    title = "Resolved clumps"
    totals = ()
    is_component = True

    def add_to(self, scene: Scene, tally: Tally) -> None:
        if (clumps := scene.clumps) is None:
            return
        # A shell is negative where it holds less than its background, and a map cannot be.
        rates = np.maximum(clumps.emission.rates, 0)
        rates *= (clumps.fits.rates / rates.sum(axis=1))[:, None]
        with scene.reporter.stage("complete"):
            add_shells(scene.view, clumps.emission, {tally: rates}, clumps.count)
