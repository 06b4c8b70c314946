"""For a sphere whose centre is known, reads only the particles that its answer depends on.

The distance to the K-th neighbour grows no faster than the distance from the centre. So every
neighbour of a particle within R lies within 2 R + r_K, where r_K is that distance at the centre
itself. The particles that were read show whether that much was kept; if not, the sphere grows.
"""

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.base.space import Sphere, separations
from hpcrate.estimators.convergence import most_neighbours
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.finding.survey import HOSTLESS, hosts_reach
from hpcrate.haloes.measure.sizes import OVERDENSITY, MassProfile
from hpcrate.parallel.world import World
from hpcrate.recipe.job import Job
from hpcrate.snapshots.excerpt import Excerpt, GrowingSphere

_BY_NEIGHBOURS_ALONE = ("auto", "particle", "sheet", "diemand")  # the others tile a volume
_FEWEST = 1_000_000  # particles, below which reading all takes no time
_WIDEST = 0.4  # of the box's side
_ROOM = 1 / 16  # of that side: what is held on to while the radius is yet to be found
_HOPELESS = 3  # times that, beyond which no halo is sought
_ROOM_PARTICLES = 200_000  # at the mean density; so few may always be held
_FIRST_PARTICLES = 256  # at the mean density, in the first sphere
_GROWTH = 1.25  # at least, since more particles may show that more are needed
_GROWTH_AHEAD, _PASSES = 2, 4  # for many haloes at once, whose blocks are read anew
_WITH_BARYONS = 1.15  # R200 over that of the dark matter alone, at most
_SURROUNDINGS = 4  # times R200: what the host's shells and its clumps' edges look at
_BEYOND_HOSTS = 1.1  # so that a reach that ends with the particles read asks for more
_OFF_THE_PEAK = 0.5  # of that reach: R200 is a third at most, and the rest is for the offset
_WIDER_RADII = {"r200m": 2, "rvir": 2}  # over R200, at most
_AROUND_THE_SUN = 4  # times its distance; its local density takes a sphere of half that distance
_AHEAD = 1.5  # times the surroundings of a halo whose R200 is roughly known
_FOR_CUSPS = 8192  # particles; with fewer, measure/resolution.py fits a peak differently
_SHELLS = np.arange(-160, 1)
_PER_DOUBLING = 8  # The shells are the same for every sphere, so that its size sways no result.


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


def read_ahead(
    world: World, job: Job, haloes: dict[int, tuple[Floats, float | None]]
) -> dict[int, Excerpt]:
    """Read around many centres at once, each with its R200 if known. Collective.

    Return the surroundings of those for which a few passes were enough.
    """
    found: dict[int, Excerpt] = {}
    if not _needs_only_surroundings(job):
        return found
    reach = _AHEAD * _SURROUNDINGS * _WIDER_RADII.get(str(job.settings.radius), 1)
    least = max(4 * (_given_radius(job) or 0), _holding(job, _fewest_kept(job)))
    radii = {
        x: _on_a_shell(job, max(reach * (r200 or 0), least)) for x, (_, r200) in haloes.items()
    }
    for _ in range(_PASSES):
        spheres = [Sphere(haloes[x][0], radius) for x, radius in radii.items()]
        excerpts = Excerpt.read_many(world, job.source, spheres) if spheres else []
        for (number, radius), excerpt in zip(list(radii.items()), excerpts, strict=True):
            needed = _needed_radius(world, job, excerpt)
            del radii[number]
            if needed <= radius:
                found[number] = excerpt
            elif wider := _wider(world, job, excerpt, needed, _GROWTH_AHEAD):
                radii[number] = wider
    return found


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
    if ahead and (needed := _needed_radius(world, job, ahead)) <= ahead.whole.window.radius:
        return ahead.narrowed(needed)
    sphere = GrowingSphere(job.source, center, _room(job))
    radius = _on_a_shell(job, 2 * (_given_radius(job) or 0) or _holding(job, _FIRST_PARTICLES))
    while radius:
        excerpt = sphere.read(world, radius)
        if (needed := _needed_radius(world, job, excerpt)) <= radius:
            return excerpt.narrowed(needed)
        radius = _wider(world, job, excerpt, needed, _GROWTH)
        del excerpt
    return None


def _wider(world: World, job: Job, excerpt: Excerpt, needed: float, growth: float) -> float:
    """Return the radius to try after that of the excerpt, or 0 if none would do."""
    radius = excerpt.whole.window.radius
    if needed == np.inf:
        enough = max(_holding(job, 2 * _fewest_kept(job)), _given_radius(job) or 0)
        is_hopeless = radius > _HOPELESS * max(_ROOM * _side(job), enough)
        if is_hopeless or world.sum(len(excerpt.rows)) == job.source.count:
            return 0
        needed = 0
    wider = _on_a_shell(job, max(growth * radius, needed))
    return wider if wider > radius and wider >= needed else 0


def _side(job: Job) -> float:
    return np.inf if job.source.period is None else float(job.source.period.min())


def _on_a_shell(job: Job, radius: float) -> float:
    """Round a radius up to the edge of a shell, but no further than the box allows."""
    wanted, widest = _PER_DOUBLING * np.log2([radius, _WIDEST * _side(job)])
    return float(np.exp2(min(np.ceil(wanted), np.floor(widest)) / _PER_DOUBLING))


def _room(job: Job) -> float:
    given = _given_radius(job)
    least = _holding(job, min(_ROOM_PARTICLES, job.source.count / 32))
    return max(4.5 * given if given else _ROOM * _side(job), least)


def _fewest_kept(job: Job) -> int:
    return 0 if job.settings.group is None else _FOR_CUSPS


def _holding(job: Job, count: float) -> float:
    """Return the radius that holds so many particles at the box's mean density."""
    volume = 0.0 if job.source.period is None else job.source.period.prod()
    return float(np.cbrt(count / job.source.count * volume / UNIT_BALL))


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
        if not (critical := job.source.critical_density):
            return np.inf
        r200 = profile.overdensity_radius(OVERDENSITY * critical) or 0.0
        hosts = _BEYOND_HOSTS * hosts_reach(profile, OVERDENSITY * critical)
        if hosts > profile.radii[-1]:  # The mass so far is that dense out to a greater radius.
            volume = profile.masses[-1] / (HOSTLESS * OVERDENSITY * critical)
            hosts = _BEYOND_HOSTS * float(np.cbrt(volume / UNIT_BALL))
        if not (r200 or region):  # The centre is off its halo's peak, or in no halo.
            if not hosts:
                return np.inf
            r200 = _OFF_THE_PEAK * hosts
        region = region or _WITH_BARYONS * r200 * _WIDER_RADII.get(str(settings.radius), 1)
        least = max(_SURROUNDINGS * max(r200, region * 0.75), hosts)
        least = max(least, _AROUND_THE_SUN * (settings.sun or 0))
    assert region is not None
    least = max(least, profile.radii[kept])
    return float(np.float32(max(2 * region + profile.radii[enough], least) * 1.001))


def _profile(world: World, excerpt: Excerpt) -> MassProfile:
    window = excerpt.whole.window
    radii = np.exp2((round(_PER_DOUBLING * np.log2(window.radius)) + _SHELLS) / _PER_DOUBLING)
    sums = np.zeros((2, len(radii)))
    for part in chunks(len(excerpt.rows)):
        distances = separations(excerpt.positions[part], window.center, excerpt.source.period)
        shells = np.searchsorted(radii[:-1], distances)
        sums += [np.bincount(shells, x, len(radii)) for x in (None, excerpt.masses[part])]
    counts, masses = np.cumsum(world.sum(sums), axis=1)
    return MassProfile(radii, counts, masses)
