"""Models of what lies below the resolution: subhaloes, and prompt cusps."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Flags, Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.rows import Rows as HaloRows
from hpcrate.base.space import separations
from hpcrate.emissions.terms.galaxies import check_observers_halo
from hpcrate.emissions.terms.scene import Rows, Scene
from hpcrate.emissions.terms.term import EXTRAPOLATED, ParticleTerm
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.finding.membership import standing_as_parents
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.measure.neighbours import sum_within
from hpcrate.kernels.sectors import spread_with_bias
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.physics.subhalo_models import (
    CUSP_KNEE,
    CUSP_POWER,
    CUSP_REACH,
    DISK_CLEARING,
    DISK_SURVIVAL,
    SANCHEZ_CONDE_MASSES,
    SubhaloModel,
    radial_bias,
)

UNRESOLVED = "unresolved"

CUT_PARTICLES = 200  # A simulation holds nearly all subhaloes with more, and ever fewer below.
_FADE = 3  # octaves of mass around the cut, so that no boost jumps as a subhalo crosses it

PROMPT_CUSPS = "prompt_cusps"


@dataclass(frozen=True)
class _WeightedSpheres:
    """Weights the particles in this rank's spheres by their mass times 1 / [1 + (knee / x)^power].

    Here x is r over the sphere's radius. The sums are collective.
    """

    centers: Floats
    radii: Floats
    knees: Floats
    powers: Floats

    def out_to(self, x: Floats | float) -> "_WeightedSpheres":
        """Return the same weights, ending at ``x``."""
        return _WeightedSpheres(self.centers, x * self.radii, self.knees / x, self.powers)

    def masses(self, particles: ParticleSet) -> Floats:
        """Return the weighted mass in each sphere."""
        return (particles.common_mass or 1) * self._sum(particles, None)

    def spread(self, particles: ParticleSet, scales: Floats, values: Floats) -> None:
        """Add each local particle's weighted mass, times its sphere's scale, to its value."""
        self._sum(particles, values, (particles.common_mass or 1) * scales)

    def _sum(self, particles: ParticleSet, values: Floats | None, *scales: Floats) -> Floats:
        weights = None if particles.common_mass else particles.masses

        def local(
            centers: Floats,
            radii: Floats,
            knees: Floats,
            powers: Floats,
            scales: Floats | None = None,
        ) -> Floats:
            tree = particles.tree
            return spread_with_bias(tree, weights, centers, radii, knees, powers, scales, values)

        router = SphereRouter.of(particles)
        return router.combine(local, self.centers, self.radii, self.knees, self.powers, *scales)


@dataclass(frozen=True)
class _FieldHaloes(HaloRows):
    """This rank's haloes that are no subhaloes. The fitted host is rank 0's."""

    centers: Floats
    r200: Floats
    m200: Floats
    cuts: Floats  # the mass below which the model stands in for their subhaloes
    listed_rates: Floats  # of their clumps in the model's range of mass, which are counted already


@dataclass(frozen=True)
class _SubhaloRates:
    particle_rates: Floats
    clump_rates: Floats  # NaN for a clump that is no field halo
    host_rate: float


class UnresolvedSubhaloes(ParticleTerm):
    """A model's rate for the subhaloes of each halo, shared among its particles."""

    name = UNRESOLVED
    title = "Unresolved subhaloes"
    totals = (EXTRAPOLATED,)
    follows_mass = True

    def __init__(self, model: SubhaloModel) -> None:
        self._model = model

    def prepare(self, scene: Scene) -> _SubhaloRates:
        assert scene.galaxies is not None
        host, clumps = scene.host, scene.clumps
        with scene.reporter.stage("extrapolate"):
            field = self._field(scene, clumps)
            hosts = (
                _FieldHaloes.concatenate([field, self._host(scene, host, clumps)])
                if host
                else field
            )
            is_sized = np.isfinite(hosts.m200)
            sized, rates = hosts[is_sized], np.full(len(hosts), np.nan)
            per_mass = self._model.rate_per_mass(sized.m200, sized.cuts, scene.facts.redshift)
            self._check_range(scene, sized, per_mass * sized.m200)
            has_disk = scene.galaxies.has_disk[is_sized]
            whole = np.where(has_disk, DISK_SURVIVAL, 1) * per_mass * sized.m200
            rates[is_sized] = np.maximum(whole - sized.listed_rates, 0)
            shared = _share(scene, sized, has_disk, rates[is_sized])
            host_rate = float(scene.world.sum(np.nansum(rates[len(field) :])))
            return _SubhaloRates(shared, rates[: len(field)], host_rate)

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        rates: _SubhaloRates = scene.prepared[self.name]
        return rates.particle_rates[rows]

    def clump_rates(self, scene: Scene) -> Floats | None:
        rates: _SubhaloRates = scene.prepared[self.name]
        return rates.clump_rates

    def host_rate(self, scene: Scene) -> float:
        rates: _SubhaloRates = scene.prepared[self.name]
        return rates.host_rate

    def in_words(self, scene: Scene) -> str | None:
        assert scene.galaxies is not None
        if not scene.world.sum(int(scene.galaxies.has_disk.sum())):
            return None
        return (
            f"beside a galaxy, {DISK_SURVIVAL:.0%} of the unresolved subhaloes' light "
            "(Porras-Bedmar et al. 2026), and none near its disk (Kelley et al. 2019)"
        )

    def _host(self, scene: Scene, fit: HostFit, clumps: Clumps | None) -> _FieldHaloes:
        assert scene.completion is not None
        host, amounts = fit.host, [(clumps.haloes.centers, self._listed(clumps))] if clumps else []
        if (others := scene.completion.outsiders) is not None:
            amounts.append(
                (others.centers, self._modelled(others.counts, others.masses) * others.rates)
            )
        local = sum(
            rates[separations(centers, host.center, scene.facts.period) < host.radius].sum()
            for centers, rates in amounts
        )
        listed = scene.world.sum(float(local))
        cuts = CUT_PARTICLES * fit.shells.particle_masses
        whole = _FieldHaloes(
            host.center[None], host.sizes.radii, host.sizes.m200, cuts, np.array([listed])
        )
        return whole[: 1 if scene.world.is_root else 0]

    def _field(self, scene: Scene, clumps: Clumps | None) -> _FieldHaloes:
        if clumps is None:
            return _FieldHaloes(np.empty((0, 3)), *np.empty((4, 0)))
        centers, sizes = clumps.haloes.centers, clumps.membership.sizes
        standing = standing_as_parents(clumps.candidates, clumps.haloes)
        listed = sum_within(
            scene.world, centers, sizes.radii, standing, self._listed(clumps), scene.facts.period
        )
        cuts = CUT_PARTICLES * clumps.shells.particle_masses
        return _FieldHaloes(centers, sizes.radii, sizes.m200 / scene.facts.dark_share, cuts, listed)

    def _listed(self, clumps: Clumps) -> Floats:
        return self._modelled(clumps.membership.sizes.counts, clumps.masses) * clumps.fits.rates

    def _modelled(self, counts: Floats, masses: Floats) -> Floats:
        """Return the share of each clump's rate that the model stands for too."""
        octaves = np.log2(np.maximum(counts, 1) / CUT_PARTICLES)
        return np.where(masses >= self._model.minimum_mass, np.clip(0.5 - octaves / _FADE, 0, 1), 0)

    def _check_range(self, scene: Scene, hosts: _FieldHaloes, rates: Floats) -> None:
        model, cut, warn = self._model, cut_mass(scene), scene.reporter.warn
        is_beyond = model.is_beyond_range(hosts.m200, hosts.cuts)
        count, beyond = scene.world.sum([len(hosts), int(is_beyond.sum())])
        if not count:
            raise HpcrateError(
                "--unresolved needs a halo's M200, and no halo here has one: it is a subhalo, or "
                "the particles end before R200, as a cut-out's do, or are nowhere dense enough. "
                "Give a whole field halo, or drop --unresolved"
            )
        if model.minimum_mass >= cut:
            warn(
                f"The least mass is above {CUT_PARTICLES} particles, {cut:.3g} Msun, so no "
                "subhaloes are added. Those that the snapshot holds are not removed."
            )
        elif beyond:
            part, whole = scene.world.sum([rates[is_beyond].sum(), rates.sum()])
            which = f"{int(beyond):,} of the haloes, with {part / whole:.0%} of its rate,"
            warn(
                f"The {model.name} model holds for {model.range_in_words}. For "
                f"{which if count > 1 else 'this halo'} the value at that edge stands in."
            )
        if model.minimum_mass < SANCHEZ_CONDE_MASSES[0]:
            warn(
                f"The concentrations of the {model.name} model were fitted down to 1e-6 Msun. "
                "Below that, its formula is followed with nothing to support it."
            )
        if (held := model.held_redshift(scene.facts.redshift)) is not None:
            warn(
                f"The {model.name} model does not reach z = {scene.facts.redshift:.3g}, so its "
                f"value at z = {held:g} stands in."
            )


def cut_mass(scene: Scene) -> float:
    """Return the mass below which the model stands in for the finest halo's subhaloes."""
    masses = [x.shells.particle_masses.min(initial=np.inf) for x in (scene.host, scene.clumps) if x]
    return CUT_PARTICLES * float(scene.world.min(min(masses, default=np.inf)))


def _share(scene: Scene, hosts: _FieldHaloes, has_disk: Flags, rates: Floats) -> Floats:
    """Share each halo's rate among the particles within R200, but for those near a disk."""
    particles, bias = scene.field.particles, radial_bias(hosts.m200)
    whole = _WeightedSpheres(hosts.centers, hosts.r200, *bias)
    cleared = _WeightedSpheres(
        hosts.centers[has_disk], hosts.r200[has_disk], *(values[has_disk] for values in bias)
    ).out_to(DISK_CLEARING)
    masses, shared = whole.masses(particles), np.zeros(len(particles))
    masses[has_disk] -= cleared.masses(particles)
    scales = rates / masses
    whole.spread(particles, scales, shared)
    cleared.spread(particles, -scales[has_disk], shared)
    return np.maximum(shared, 0, out=shared)  # What cancels may round to below 0.


@dataclass(frozen=True)
class _Losses:
    """The mass whose cusps the galaxies have destroyed."""

    of_particles: Floats | None  # None without any galaxy
    of_haloes: Floats  # within R200, in the rows of ``Galaxies``


class PromptCusps(ParticleTerm):
    """The cusps that the first density peaks leave, which follow the mass everywhere."""

    name = PROMPT_CUSPS
    title = "Prompt cusps"
    totals = (EXTRAPOLATED,)
    follows_mass = True

    def __init__(self, rate_per_mass: float) -> None:
        self._rate_per_mass = rate_per_mass

    def prepare(self, scene: Scene) -> _Losses:
        galaxies, particles = scene.galaxies, scene.field.particles
        assert galaxies is not None
        check_observers_halo(galaxies, particles, scene.facts)
        rows, of_haloes = galaxies.destroys_cusps, np.zeros(len(galaxies.r200))
        if not scene.world.sum(int(rows.sum())):
            return _Losses(None, of_haloes)
        ones, of_particles = np.ones(rows.sum()), np.zeros(len(particles))
        # With the power's sign turned, the weight is the share that is lost.
        spheres = _WeightedSpheres(
            galaxies.centers[rows], galaxies.r200[rows], CUSP_KNEE * ones, -CUSP_POWER * ones
        )
        of_haloes[rows] = spheres.masses(particles)
        spheres.out_to(CUSP_REACH).spread(particles, ones, of_particles)
        return _Losses(np.minimum(of_particles, particles.masses), of_haloes)

    def emission(self, scene: Scene, rows: Rows) -> Floats:
        masses, lost = scene.field.particles.masses[rows], self._losses(scene).of_particles
        return self._rate_per_mass * (masses if lost is None else masses - lost[rows])

    def clump_rates(self, scene: Scene) -> Floats | None:
        """Return each field halo's rate, with that of the cusps in its subhaloes."""
        clumps = scene.clumps
        assert clumps is not None
        masses = clumps.masses - self._losses(scene).of_haloes[: len(clumps.masses)]
        return np.where(clumps.membership.has_parent, np.nan, self._rate_per_mass * masses)

    def host_rate(self, scene: Scene) -> float:
        fit, losses = scene.host, self._losses(scene)
        assert fit is not None
        lost = scene.world.sum(losses.of_haloes[-1] if scene.world.is_root else 0.0)
        mass = fit.host.sizes.counts[0] * fit.shells.particle_masses[0]
        return self._rate_per_mass * float(mass - lost)

    def in_words(self, scene: Scene) -> str | None:
        if self._losses(scene).of_particles is None:
            return None
        return "cusps dimmed by a galaxy's tides and stars (Stuecker et al. 2023)"

    def _losses(self, scene: Scene) -> _Losses:
        losses: _Losses = scene.prepared[self.name]
        return losses
