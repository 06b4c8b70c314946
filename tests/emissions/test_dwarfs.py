"""Satellites as dwarf spheroidals: apertures.csv, the stellar masses and their figure."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid
from support.clump_rows import written_tables
from support.files import write_hdf5
from support.haloes import J_UNIT, G, Halo, clump
from support.points import plummer
from support.ranks import on_ranks
from support.science import analyzed

import hpcrate
from hpcrate.base.space import Space
from hpcrate.emissions.clumps.foreground import Foreground
from hpcrate.emissions.clumps.stars import weigh_galaxies
from hpcrate.haloes.measure.shells import InnerRegion
from hpcrate.maps.view import View, make_frame
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World

pytestmark = pytest.mark.xdist_group("dwarfs")

D_UNIT = 1.1715e14  # GeV / cm² in one Msun / kpc²
# With fewer particles, the shot noise of the host near the Sun would put 10% into the foreground.
HOST, DWARF, STAR = Halo(100_000), clump(2500, edge_of_1000=6), 1e4
STARS = {(40, 8, 0): 400, (-30, -50, 25): 2000, (-60, 40, -50): 0, (10, -20, 90): 150}
ANGLES = [0.5, 2, 10]
OPTIONS = {"sun": 8.2, "disk_axis": (0, 0, -1), "center": (0, 0, 0), "aperture": ANGLES}
OPTIONS |= {"fit_halo": True, "clumps": "auto", "no_check": True, "nside": 8, "sun_positions": 1}
OPTIONS |= {"velocity_dependence": "p-wave", "softening": 0.1}


def variances(halo, radii):
    """Along one axis, by the isotropic Jeans equation."""
    r, density = halo.radii, halo.density(halo.radii)
    pressures = -cumulative_trapezoid((density * G * halo.masses / r**2)[::-1], r[::-1], initial=0)
    return np.interp(radii, r, pressures[::-1] / density)


def in_cone(emissivity, observer, target, degrees):
    """Sum along lines of sight, which crowd towards the target."""
    axis = (target - observer) / (distance := np.linalg.norm(target - observer))
    sides, turns = np.linalg.svd(axis[None])[2][1:], np.arange(12) * np.pi / 6
    angles = np.radians(degrees) * np.geomspace(1e-4, 1, 70)
    across = np.column_stack([np.cos(turns), np.sin(turns)]) @ sides
    rays = np.cos(angles)[:, None, None] * axis + np.sin(angles)[:, None, None] * across
    steps = np.geomspace(1e-5, 300, 150)
    lengths = np.concatenate([distance - steps, distance + steps, np.geomspace(1e-3, 300, 150)])
    lengths = np.sort(lengths[lengths > 0])
    columns = trapezoid(emissivity(observer + rays[..., None, :] * lengths[:, None]), lengths)
    return 2 * np.pi * trapezoid(columns.mean(axis=1) * np.sin(angles) * angles, np.log(angles))


def disk(rng, count, scale):
    radii, turns = rng.gamma(2, scale, count), rng.uniform(0, 2 * np.pi, count)
    return np.column_stack(
        [radii * np.cos(turns), radii * np.sin(turns), rng.normal(0, 0.3, count)]
    )


def write_galaxy(path, seed=0):
    rng, positions, velocities = np.random.default_rng(seed), [], []
    for halo, center in ((HOST, (0, 0, 0)), *((DWARF, x) for x in STARS)):
        positions.append((offsets := halo.draw(rng, 0.1)) + center)
        speeds = np.sqrt(variances(halo, np.linalg.norm(offsets, axis=1)))
        velocities.append(speeds[:, None] * rng.standard_normal(offsets.shape))
    stars = [disk(rng, 30_000, 8), HOST.draw(rng)]
    stars += [0.5 * plummer(count, seed) + x for x, count in STARS.items() if count]
    dark = {"Coordinates": np.concatenate(positions), "Velocities": np.concatenate(velocities)}
    types = {1: dark, 4: {"Coordinates": np.concatenate(stars)}}
    for family, mass in zip(types.values(), (HOST.particle_mass, STAR), strict=True):
        family["Masses"] = np.full(len(family["Coordinates"]), mass)
    return write_hdf5(path, types)


def over_the_truth(result):
    """Return each column over its true value, with a row for each dwarf."""
    clumps, table = result.clumps, result.table("apertures")
    observer = np.array(result.summary["sun"]["positions"][0]["position"])
    places, ratios = np.column_stack([clumps[x] for x in "xyz"]), {}
    for center, count in STARS.items():
        own = clumps[np.linalg.norm(places - center, axis=1).argmin()]

        def radii(x, center=center):
            return np.linalg.norm(x - center, axis=-1)

        truths = {
            "j_factor": lambda x: J_UNIT * DWARF.density(radii(x)) ** 2,
            "d_factor": lambda x: D_UNIT * DWARF.density(radii(x)),
            "foreground": lambda x: J_UNIT * HOST.density(radii(x, 0)) ** 2,
            "j_factor_p-wave": lambda x: (
                J_UNIT * DWARF.density(radii(x)) ** 2 * 6 * variances(DWARF, radii(x)) / 299792**2
            ),
        }
        for name, emissivity in truths.items():
            true = [in_cone(emissivity, observer, np.array(center), x) for x in ANGLES]
            for title in (name, "j_low", "j_high") if name == "j_factor" else (name,):
                ratios.setdefault(title, []).append(
                    table[table["id"] == own["id"]][title].value / true
                )
        ratios.setdefault("stars", []).append(own["stellar_mass"] / STAR / (count or 1))
    return {name: np.array(x) for name, x in ratios.items()}


@pytest.fixture(scope="module")
def galaxy(tmp_path_factory):
    return write_galaxy(tmp_path_factory.mktemp("dwarfs") / "galaxy.hdf5")


@pytest.fixture(scope="module")
def result(galaxy):
    return analyzed(galaxy, **OPTIONS)


def test_planted_dwarfs_against_lines_of_sight(result):
    ratios = over_the_truth(result)
    limits = {"j_factor": 0.25, "d_factor": 0.1, "foreground": 0.1, "j_factor_p-wave": 0.25}
    for name, limit in limits.items():
        assert np.median(ratios[name], axis=0) == pytest.approx(1, abs=limit), name
    assert np.mean((ratios["j_low"] < 1) & (ratios["j_high"] > 1)) >= 0.75
    assert ratios["stars"] == pytest.approx([min(x, 1) for x in STARS.values()], abs=0.1)


def test_the_rows_follow_the_clumps_and_are_stored(result, tmp_path):
    table, clumps = result.table("apertures"), result.table("clumps")
    assert list(table["id"][::3]) == list(clumps["id"])
    assert list(table["angle"].to_value("deg")) == ANGLES * len(clumps)
    assert table["j_factor"][::3].value == pytest.approx(clumps["j_aperture"].value, rel=1e-6)
    stored = hpcrate.read_result(result.write(tmp_path / "out"))
    assert (tmp_path / "out" / "apertures.png").is_file()
    for title in table.colnames:
        assert np.asarray(stored.table("apertures")[title]) == pytest.approx(
            np.asarray(table[title])
        )
    foreground, dark, luminous = stored.figure("apertures").axes[0].collections[1:]
    assert len(foreground.get_offsets()) == len(dark.get_offsets()) + 3 == len(clumps)
    stars = clumps["stellar_mass"].to_value("Msun")
    assert list(luminous.get_array()) == pytest.approx(stars[stars > 0])


def test_three_ranks_write_the_same_rows(galaxy, result, tmp_path):
    apertures, stars = on_ranks(3, written_tables, galaxy, tmp_path / "out", OPTIONS)[0].value
    for title, column in result.table("apertures").items():
        assert apertures[title] == pytest.approx(np.asarray(column), rel=1e-6)
    assert stars == pytest.approx(result.clumps["stellar_mass"], rel=1e-6)
    assert (tmp_path / "out" / "apertures.png").is_file()


@pytest.mark.parametrize("distance", [8.0, 100.0])
def test_the_foreground_of_a_triaxial_host(distance):
    halo = Halo(1000, axes=(1, 0.8, 0.5))
    edges = halo.edge * 2 ** (np.arange(-79, 1) / 4)
    within = np.interp(edges, halo.radii, halo._within(halo.density(halo.radii) ** 2))
    rates, shape = np.diff(within, prepend=0)[None], np.linalg.inv(halo.stretch)
    region = InnerRegion(np.zeros((1, 3)), edges[-1:], shape[None], rates, rates)
    view = View(
        Space(None, None, np.zeros(3)), distance, make_frame(np.array([1.0, 2, 3]), np.eye(3)[2])
    )
    foreground = Foreground.of(view, region)

    def emissivity(x):
        return J_UNIT * halo.density(np.linalg.norm(x @ shape.T, axis=-1)) ** 2

    places = np.array([[30.0, -20, 5], [0, 0, 0], 1.5 * view.observer])
    for degrees in (0.01, 5):
        true = [in_cone(emissivity, view.observer, x, degrees) for x in places]
        assert foreground.towards(places, degrees) == pytest.approx(true, rel=0.04)
    whole = foreground.towards(places, 180)
    opposite = foreground.towards(2 * view.observer - places, 50)
    assert foreground.towards(places, 130) + opposite == pytest.approx(whole, rel=0.01)


def test_stars_in_a_disk_beside_a_neighbour_and_on_their_own():
    rng = np.random.default_rng(0)
    centers = np.array(
        [[12.0, 0, 0], [-12, 0, 0], [0, 12, 3], *([0, 0, x] for x in (50, 100, 150))]
    )
    stars = [
        disk(rng, 50_000, 4),
        0.2 * plummer(1000, 0) + centers[0],
        disk(rng, 2000, 0.7) @ make_frame(np.array([1.0, 2, 3]), np.eye(3)[2]) + centers[3],
        0.1 * plummer(1000, 1) + centers[4] + (3, 1, 1),
        0.1 * rng.standard_normal((2, 3)) + centers[5],
    ]
    positions = np.concatenate(stars)
    stars = ParticleSet.distribute(World(), positions, np.ones(len(positions)), None)
    found = weigh_galaxies(stars, centers, np.full(6, 5.0), np.full(6, 0.3))
    assert found == pytest.approx([1000, 0, 0, 2000, 0, 2], rel=0.1)
