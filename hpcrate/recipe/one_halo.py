"""For a sphere whose centre is known, reads only the particles that its answer depends on.

The distance to the K-th neighbour grows no faster than the distance from the centre. So every
neighbour of a particle within R lies within 2 R + r_K, where r_K is that distance at the centre
itself. The particles that were read show whether that much was kept; if not, they are read again.
"""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Sphere, separations
from hpcrate.estimators.convergence import most_neighbours
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.finding.survey import hosts_reach
from hpcrate.haloes.measure.sizes import OVERDENSITY, MassProfile
from hpcrate.parallel.world import World
from hpcrate.recipe.job import Job
from hpcrate.snapshots.excerpt import Excerpt

_BY_NEIGHBOURS_ALONE = ("auto", "particle", "sheet", "diemand")  # the others tile a volume
_FEWEST = 1_000_000  # particles, below which reading all takes no time
_WIDEST = 0.4  # of the box's side
_NEARLY = 0.99
_FIRST_GUESS = 1 / 16  # of that side, where the radius is yet to be found
_MOST_READS = 4
_SLACK = 1.5  # of a further read, since more particles may show that more are needed
_WITH_BARYONS = 1.15  # R200 over that of the dark matter alone, at most
_SURROUNDINGS = 4  # times R200: what the host's shells and its clumps' edges look at
_BEYOND_HOSTS = 1.1  # so that a reach that ends with the particles read asks for more
_WIDER_RADII = {"r200m": 2, "rvir": 2}  # over R200, at most
_AROUND_THE_SUN = 4  # times its distance; its local density takes a sphere of half that distance
_AHEAD = 1.5  # times the surroundings of a halo whose R200 is roughly known
_FOR_CUSPS = 8192  # particles, with fewer of which measure/cusps.py fits a peak differently
_SHELLS = np.exp2(np.arange(-160, 1) / 8)


def keeps_one_halo(job: Job) -> bool:
    """Tell whether the run could do with the particles around one place that is known."""
    if job.center is not None:
        return _needs_only_surroundings(job)
    if job.source.count < _FEWEST or not _needs_only_surroundings(job):
        return False
    if job.settings.group is not None:
        return job.catalogue is not None
    return isinstance(job.settings.center, tuple)


def _needs_only_surroundings(job: Job) -> bool:
    settings, source = job.settings, job.source
    if settings.estimator not in _BY_NEIGHBOURS_ALONE or settings.compare:
        return False
    if settings.sun and not settings.measures_host:  # The disk's axis may need the whole halo.
        return False
    needs_units = settings.measures_host or settings.leaves_choice
    if needs_units and not source.has_units:
        return False
    is_one_halo = settings.fit_halo or settings.group is not None
    takes_r200 = settings.radius is not None or (is_one_halo and settings.region is None)
    return _given_radius(job) is not None or (takes_r200 and source.period is not None)


def read_ahead(world: World, job: Job, haloes: list[tuple[Floats, float | None]]) -> list[Excerpt]:
    """Read around many centres, each with its R200 if known, in one pass; or none. Collective."""
    if not (haloes and _needs_only_surroundings(job)):
        return []
    reach = _AHEAD * _SURROUNDINGS * _WIDER_RADII.get(str(job.settings.radius), 1)
    least = max(3 * (_given_radius(job) or 0), _holding_enough(job))
    radii = [max(reach * r200, least) if r200 else _first_radius(job) for _, r200 in haloes]
    radii = [min(radius, _NEARLY * _WIDEST * _side(job)) for radius in radii]
    spheres = [Sphere(center, radius) for (center, _), radius in zip(haloes, radii, strict=True)]
    return Excerpt.read_many(world, job.source, spheres)


def read_surroundings(world: World, job: Job) -> Excerpt | None:
    """Return the particles around the centre, or None if all are to be read. Collective."""
    if not keeps_one_halo(job):
        return None
    if job.catalogue and job.settings.group is not None:
        center = job.catalogue.center_of(job.settings.group)
    elif job.center is not None:
        center = job.center
    else:
        center = np.array(job.settings.center)
    ahead = job.excerpt
    if ahead and not np.array_equal(ahead.whole.window.center, center):
        ahead = None  # The catalogue was moved to fit the snapshot.
    radius = ahead.whole.window.radius if ahead else _first_radius(job)
    for _ in range(_MOST_READS):
        if not radius < _WIDEST * _side(job):
            break
        excerpt, ahead = ahead or Excerpt.read(world, job.source, Sphere(center, radius)), None
        if (needed := _needed_radius(world, job, excerpt)) <= radius:
            return excerpt.narrowed(needed)
        radius = 3 * radius if needed > 3 * radius else _SLACK * needed
    return None


def is_wide_enough(world: World, job: Job, excerpt: Excerpt) -> bool:
    """Collective."""
    return _needed_radius(world, job, excerpt) <= excerpt.whole.window.radius


def _side(job: Job) -> float:
    return np.inf if job.source.period is None else float(job.source.period.min())


def _first_radius(job: Job) -> float:
    given = _given_radius(job)
    return max(3 * given if given else _FIRST_GUESS * _side(job), _holding_enough(job))


def _fewest_kept(job: Job) -> int:
    return 0 if job.settings.group is None else _FOR_CUSPS


def _holding_enough(job: Job) -> float:
    """Return the radius that holds the fewest to be kept, at half the box's mean density."""
    volume = 0.0 if job.source.period is None else job.source.period.prod()
    return float(np.cbrt(2 * _fewest_kept(job) / job.source.count * volume / UNIT_BALL))


def _given_radius(job: Job) -> float | None:
    return None if isinstance(job.settings.radius, str) else job.settings.radius


def _needed_radius(world: World, job: Job, excerpt: Excerpt) -> float:
    """Return the radius to keep, which is infinite if the particles that were read cannot tell."""
    profile, settings = _profile(world, excerpt), job.settings
    # One more, since a particle is not its own neighbour.
    enough = np.searchsorted(profile.counts, most_neighbours(job.plan.method) + 1)
    kept = np.searchsorted(profile.counts, _fewest_kept(job))
    if max(enough, kept) == len(profile.radii):
        return np.inf
    region, least = _given_radius(job), 0.0
    if settings.measures_host or settings.completes or settings.leaves_choice:
        critical = job.source.critical_density
        r200 = profile.overdensity_radius(OVERDENSITY * critical) if critical else None
        if r200 is None and (region is None or not critical):
            return np.inf
        r200 = r200 or 0.0
        hosts = _BEYOND_HOSTS * hosts_reach(profile, OVERDENSITY * (critical or 0))
        region = region or _WITH_BARYONS * r200 * _WIDER_RADII.get(str(settings.radius), 1)
        least = max(_SURROUNDINGS * max(r200, region * 0.75), hosts)
        least = max(least, _AROUND_THE_SUN * (settings.sun or 0))
    assert region is not None
    least = max(least, profile.radii[kept])
    return float(np.float32(max(2 * region + profile.radii[enough], least) * 1.001))


def _profile(world: World, excerpt: Excerpt) -> MassProfile:
    window = excerpt.whole.window
    radii = window.radius * _SHELLS
    shells = np.searchsorted(
        radii[:-1], separations(excerpt.positions, window.center, excerpt.source.period)
    )
    counts, masses = (
        np.cumsum(world.sum(np.bincount(shells, weights, len(radii)).astype(np.float64)))
        for weights in (None, excerpt.masses)
    )
    return MassProfile(radii, counts, masses)
