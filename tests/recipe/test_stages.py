"""The three stages give what one run gives, and repeat none of its work."""

import numpy as np
import pytest
from support.files import write_snapshot
from support.haloes import Halo, clump
from support.interface import leaves
from support.ranks import on_ranks
from support.science import staged_together

import hpcrate
from hpcrate.emissions import stage
from hpcrate.parallel.particles import ParticleSet
from hpcrate.recipe import loading, one_halo
from hpcrate.sky import contours

pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")

AFAR = {"distance": 785, "aperture": [0.5, 2], "sky_position": (10, -40), "excise": "1deg"}
SUN = {"sun": 8.2, "sun_positions": 2, "disk_axis": (0, 0, 1), "nside": 8}
INSIDE = {"observer": (520, 510, 500), "nside": 8}
PHOTONS = {"channel": "b", "wimp_mass": 100, "exposure": 10}
CENTER = np.full(3, 500.0)


def galaxy(**fields):
    rng = np.random.default_rng(0)
    points = np.concatenate(
        [Halo(8000, 1e8).draw(rng), clump(500).draw(rng) + np.array([50, 0, 0])]
    )
    if "period" in fields:
        points = np.concatenate([points, rng.uniform(-500, 500, (8000, 3))])
    return hpcrate.Snapshot(points + CENTER, 1e8, softening=1, **fields)


def unlisted(content):
    """Lists of dictionaries become dictionaries, so that ``leaves`` reaches their numbers."""
    if isinstance(content, list) and content and isinstance(content[0], dict):
        content = dict(enumerate(content))
    return {k: unlisted(x) for k, x in content.items()} if isinstance(content, dict) else content


def assert_same(staged, whole):
    now = leaves(unlisted(staged.summary))
    for path, value in leaves(unlisted(whole.summary)).items():
        if path[0] in ("timings", "settings", "files", "warnings"):
            continue
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(now[path], value, rtol=1e-10, err_msg=str(path))
        else:
            assert now[path] == value, path
    assert set(staged.summary["warnings"]) == set(whole.summary["warnings"])
    assert staged.maps.keys() == whole.maps.keys()
    for name, image in whole.maps.items():
        np.testing.assert_allclose(staged.maps[name], image, rtol=1e-10, atol=1e-12 * image.max())
    if whole.clumps is not None:
        np.testing.assert_allclose(staged.clumps["j_factor"], whole.clumps["j_factor"], rtol=1e-10)


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({}, {}),
        ({}, {"as_simulated": True, "estimator": "fiestas"}),
        ({}, {"clumps": "auto"}),
        ({}, {"fit_halo": True, "unresolved": "sanchez-conde"}),
        ({"period": 1000}, {}),
        ({"period": 1000}, {"as_simulated": True, "radius": 100}),
    ],
)
def test_every_observer_of_one_emission_sees_what_a_whole_run_does(fields, options):
    snapshot = galaxy(**fields)
    source = hpcrate.emission(snapshot, **options)
    assert source.rate == hpcrate.analyze(snapshot, no_maps=True, **options).rate
    for observer in (SUN, AFAR | {"pixel_size": "1deg"}, INSIDE):
        assert_same(source.observe(**observer), hpcrate.analyze(snapshot, **options, **observer))


def test_an_observer_repeats_no_search_and_no_fit(monkeypatch):
    source = hpcrate.emission(galaxy())
    first = source.observe(distance=785)
    for owner, name in (
        (stage, "model_haloes"),
        (loading, "find_centering"),
        (contours, "fit_isodensity"),
        (ParticleSet, "search"),
    ):
        monkeypatch.setattr(owner, name, None)
    ratio = source.observe(distance=2 * 785, view=(0, 1, 0)).j_factor.value / first.j_factor.value
    assert float(ratio) == pytest.approx(1 / 4, rel=0.02) and source.observe(**SUN).j_factor


@pytest.mark.parametrize("observer", [AFAR, SUN])
def test_a_stored_result_gives_the_photons_of_a_fresh_run(in_tmp, observer):
    fresh = hpcrate.run(galaxy(), "fresh", name="G", **observer, **PHOTONS)
    other = {"channel": "tau", "wimp_mass": 100, "exposure": 1}
    hpcrate.run(galaxy(), "other", name="G", **observer, **other)
    hpcrate.run(galaxy(), "bare", name="G", **observer)
    assert not (in_tmp / "bare/source.xml").exists()
    for folder in ("other", "bare"):
        written = hpcrate.read_result(folder).photons(**PHOTONS).write(f"{folder}-again")
        again = hpcrate.read_result(written)
        assert_same(again, fresh)
        assert set(again.summary["files"]) == set(fresh.summary["files"]) - {"cells.hdf5"}
        limits = [x.table("limits")["cross_section_limit"].value for x in (again, fresh)]
        np.testing.assert_allclose(*limits, rtol=1e-9)
        for name in ("source.xml", "template-spectrum.txt"):
            assert (written / name).read_text() == (in_tmp / "fresh" / name).read_text()


def test_a_forecast_from_wide_pixels_is_that_from_fine_ones():
    cusp = hpcrate.Snapshot(
        Halo(8000, 1e8, scale=5).draw(np.random.default_rng(0)), 1e8, softening=1
    )
    source, view = hpcrate.emission(cusp), {"distance": 300, "sky_position": (10, -40)}
    limits = [
        source.observe(**view, field_of_view="20deg", pixel_size=size)
        .photons(**PHOTONS)
        .summary["detection"]["cross_section_limit"]
        for size in ("0.4deg", "0.05deg")
    ]
    assert limits[0] / limits[1] == pytest.approx(1, abs=0.05)


def test_a_run_takes_its_own_table_of_clumps_and_a_spectrum_as_arrays(in_tmp):
    source = hpcrate.emission(galaxy())
    listed = hpcrate.emission(galaxy(), fit_halo=True, clumps=source.table("clumps"))
    assert listed.table("clumps")["rate"].value == pytest.approx(
        source.table("clumps")["rate"].value, rel=0.3
    )
    energies = np.geomspace(1, 100, 20)
    particle = {"wimp_mass": 100, "cross_section": 3e-26, "spectrum": (energies, 10 / energies**2)}
    summary = listed.observe(distance=785).photons(**particle).summary
    per_photon = 3e-26 / (8 * np.pi * 100**2) * summary["j_factor"]["total"]
    assert summary["flux"]["models"]["custom"]["total"] / per_photon == pytest.approx(9.9)


def test_each_stage_names_the_one_that_an_option_belongs_to():
    source = hpcrate.emission(galaxy(), prompt_cusps=0.5, wimp_mass=50, no_check=True)
    sky = source.observe(distance=785, no_maps=True)
    assert sky.summary["flux"] is None and sky.photons(channel="b", wimp_mass=50).summary["flux"]
    for call, options, words in (
        (hpcrate.emission, {"distance": 785}, "give it to observe"),
        (source.observe, {"fit_halo": True}, "give it to emission"),
        (source.observe, {"channel": "b"}, "give it to photons"),
        (source.observe, {"aperture": 1}, "needs distance"),
        (source.observe().photons, PHOTONS, "need an observer"),
        (sky.photons, {}, "need a particle"),
        (sky.photons, PHOTONS, "those of a particle of 50 GeV"),
    ):
        with pytest.raises(hpcrate.HpcrateError, match=words):
            call(**options)


def test_every_rank_gets_the_stages_of_one(in_tmp):
    snapshot = galaxy()
    path = write_snapshot(in_tmp / "s.hdf5", snapshot.positions, 1e8)
    whole = hpcrate.analyze(path, **AFAR, **PHOTONS | {"exposure": 1})
    for reply in on_ranks(3, staged_together, path, AFAR):
        j_factor, detection, clumps, refusal = reply.value
        assert j_factor == pytest.approx(whole.j_factor.value.value, rel=1e-6)
        limit = whole.summary["detection"]["cross_section_limit"]
        assert detection["cross_section_limit"] / limit == pytest.approx(1, rel=1e-6)
        assert len(clumps) == len(whole.clumps) and "other arguments" in refusal


def test_the_sun_sees_an_emission_that_kept_only_its_halo(in_tmp, monkeypatch):
    monkeypatch.setattr(one_halo, "_FEWEST", 0)
    points = galaxy(period=1000).positions
    path = write_snapshot(in_tmp / "s.hdf5", points, 1e8, BoxSize=4000.0)
    region = {"center": CENTER, "radius": 100, "softening": 1}
    source = hpcrate.emission(path, **region)
    assert_same(source.observe(**SUN), hpcrate.analyze(path, **region, **SUN))
    with pytest.raises(hpcrate.HpcrateError, match="beyond the particles"):
        source.observe(**SUN | {"sun": 1500})


def test_a_decay_does_not_make_the_prompt_cusps_another_particles():
    source = hpcrate.emission(galaxy(), prompt_cusps=0.5, wimp_mass=50, no_check=True)
    sky = source.observe(distance=785, no_maps=True)
    decay = sky.photons(channel="b", wimp_mass=200, lifetime=1e27)
    assert decay.photons(channel="b", wimp_mass=50).summary["flux"]
    with pytest.raises(hpcrate.HpcrateError, match="those of a particle of 50 GeV"):
        decay.photons(channel="b", wimp_mass=200)


def test_the_clumps_part_of_the_rate_ends_with_the_region():
    whole, cut = (
        hpcrate.analyze(galaxy(), clumps="auto", region=box, no_check=True, no_maps=True)
        for box in ([520, 600, 450, 550, 450, 550], [520, 550.05, 450, 550, 450, 550])
    )
    whole, cut = (x.summary["completed"]["rate"] for x in (whole, cut))
    assert cut["clumps"] / cut["total"] == pytest.approx(whole["clumps"] / whole["total"], rel=0.03)
    assert 0.4 < cut["clumps"] / whole["clumps"] < 0.9
