"""A flat map from inside, and the clumps as sources on that sky."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from support.commands import succeed
from support.haloes import J_UNIT, Halo, clump
from support.science import analyzed

from hpcrate import HpcrateError, Snapshot
from hpcrate.recipe.options import load_request

pytestmark = pytest.mark.xdist_group("close view")

SUN = {"sun": 8.2, "disk_axis": (0, 0, -1), "no_check": True}  # at −x; l = 90° is +y, north is +z
CLUMPS = {(30, 8, 5): 2500, (-20, -40, 15): 1200, (-60, 30, -40): 600}
CENTER = SkyCoord(0, 0, unit="deg", frame="galactic")
FULL = SUN | {"fit_halo": True, "clumps": "auto", "center": (0, 0, 0), "radius": 150}
FULL |= {"aperture": [2, 8, 18]}


@pytest.fixture(scope="module")
def galaxy():
    rng = np.random.default_rng(0)
    parts = [clump(count, edge_of_1000=6).draw(rng, 0.1) + x for x, count in CLUMPS.items()]
    return Snapshot(np.concatenate([Halo(25_000).draw(rng, 0.1), *parts]), 5e6, softening=0.1)


@pytest.fixture(scope="module")
def close(galaxy):
    return analyzed(galaxy, field_of_view="40deg", pixel_size="0.2deg", sun_positions=3, **FULL)


def directions_of(hdu):
    return WCS(hdu.header).pixel_to_world(*np.indices(hdu.data.shape)[::-1])


def seen_from(result, place, position=0):
    return np.array(place) - result.summary["sun"]["positions"][position]["position"]


def test_it_holds_each_aperture(close):
    hdu = close.hdu("J_COMPLETED")
    assert (hdu.header["CTYPE1"], hdu.header["CTYPE2"]) == ("GLON-TAN", "GLAT-TAN")
    angles = directions_of(hdu).separation(CENTER).deg
    for row in close.summary["apertures"]:
        assert hdu.data[angles < row["angle"]].sum() == pytest.approx(row["completed"], rel=0.03)
    assert not any("maps show only" in warning for warning in close.summary["warnings"])


def test_it_agrees_with_the_whole_sky_quadrant_by_quadrant(galaxy, close):
    sky, flat = analyzed(galaxy, nside=128, **FULL), close.hdu("J_COMPLETED")
    pixels = HEALPix(128, frame="galactic")
    sums = []
    for places, values in (
        (pixels.healpix_to_skycoord(np.arange(pixels.npix)), sky.maps["J_COMPLETED"]),
        (directions_of(flat), flat.data),
    ):
        angles, turns = places.separation(CENTER).deg, CENTER.position_angle(places).deg
        in_ring = (angles > 4) & (angles < 18)
        sums.append(np.bincount(((turns[in_ring] + 20) % 360 // 90).astype(int), values[in_ring]))
    assert sums[1] == pytest.approx(sums[0], rel=0.03)


def test_a_clump_is_at_its_longitude_and_latitude(close):
    table, hdu = close.table("clumps"), close.hdu("J_CLUMPS")
    for place in CLUMPS:
        x, y, z = seen_from(close, place)
        expected = SkyCoord(
            np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), unit="rad", frame="galactic"
        )
        listed = SkyCoord(table["l"], table["b"], frame="galactic")
        assert listed.separation(expected).min().deg < 0.3
    assert ((table["l"].value >= 0) & (table["l"].value < 360)).all()
    brightest = directions_of(hdu).ravel()[hdu.data.argmax()]
    assert brightest.separation(listed[0]).deg < 0.2


def test_the_template_is_galactic_too(close, tmp_path):
    with fits.open(close.write(tmp_path / "out") / "template.fits") as (template,):
        assert template.header["CTYPE1"] == "GLON-TAN"
        assert template.header["JTOTAL"] == pytest.approx(close.maps["J_COMPLETED"].sum())
        peak = directions_of(template).ravel()[template.data.argmax()]
        assert peak.l.deg == pytest.approx(close.clumps["l"][0], abs=0.2)
        assert peak.b.deg == pytest.approx(close.clumps["b"][0], abs=0.2)
    assert (tmp_path / "out/sources.png").exists()


def test_the_source_counts_from_each_position(close):
    sources, clumps = close.table("sources"), close.clumps
    thresholds = sources["j_aperture"].value[:, None]
    assert list(sources["count"]) == list((clumps["j_aperture"] > thresholds).sum(axis=1))
    assert (sources["count"][0], sources["count_high"][-1]) == (len(CLUMPS), 0)
    cones = close.table("apertures")
    cones = cones[cones["angle"] == cones["angle"][0]]
    for end in ("low", "high"):
        assert list(sources[f"count_{end}"]) == list((cones[f"j_{end}"].value > thresholds).sum(1))

    # Each clump is far, and nearly all within the aperture, so its J is about Γ / d².
    places = np.column_stack([clumps[axis] for axis in "xyz"])
    distances2 = [np.square(seen_from(close, places, x)).sum(axis=1) for x in range(3)]
    whole = J_UNIT * clumps["rate"] / np.array(distances2)
    fewest, most = ((x * whole[:, None] > thresholds).sum(axis=2) for x in (0.8, 1.02))
    assert (fewest.mean(axis=0) <= sources["count_mean"] + 1e-6).all()
    assert (sources["count_mean"] <= most.mean(axis=0) + 1e-6).all()
    assert (sources["count_max"] > sources["count_min"]).any()


def test_the_figure_has_the_contours_and_the_clumps(close):
    figure = close.figure("maps")
    first, *others = figure.axes
    key = first.get_legend()
    assert first.get_xlabel() == "Galactic longitude [deg]"
    assert [x.get_text().split("°")[0] for x in key.get_texts()] == ["2", "8", "18"]
    (of_clumps,) = (axes for axes in others if axes.get_title() == "Resolved clumps")
    assert str(close.clumps["id"][0].astype(int)) in [text.get_text() for text in of_clumps.texts]


def test_a_far_observer_has_no_galactic_angles(galaxy):
    clumps = analyzed(galaxy, clumps="auto", distance=785, no_maps=True, no_check=True).clumps
    assert np.isnan(clumps["l"]).all() and np.isfinite(clumps["east"]).all()


def test_a_bare_field_is_refused_and_a_tiny_one_shows_the_fit(galaxy):
    with pytest.raises(HpcrateError, match="give its unit: 40deg or 40kpc"):
        analyzed(galaxy, field_of_view=40, pixel_size=1, **SUN)
    tiny = analyzed(galaxy, fit_halo=True, field_of_view="0.1deg", pixel_size="0.01deg", **SUN)
    assert (tiny.maps["J_COMPLETED"] > 0).all()


def test_a_pixel_size_alone_is_refused(galaxy):
    with pytest.raises(HpcrateError, match="needs field_of_view too"):
        analyzed(galaxy, pixel_size="1deg", **SUN)


def test_the_sun_drops_the_field_of_a_run_file_but_a_field_keeps_its_sun(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text('snapshot = "a.hdf5"\ndistance = 785\nfield_of_view = "8 deg"\n')
    assert load_request(path, {"sun": 8.2}).settings.field_of_view is None
    path.write_text('snapshot = "a.hdf5"\nsun = 8.2\n')
    assert load_request(path, {"field_of_view": "40deg"}).settings.sun == 8.2


def test_the_excised_answer_is_completed_and_a_mean_over_the_positions(in_tmp, capsys):
    succeed("sample", "galaxy", "-n", 10_000)
    options = {
        "fit_halo": True,
        "sun": 8.2,
        "sun_positions": 2,
        "no_maps": True,
        "excise": "1e-3deg",
        "flux_model": "A",
    }
    result = analyzed("output/galaxy.hdf5", **options)
    summary = result.summary
    excised, whole = summary["completed"]["excised"], summary["completed"]["j_factor"]
    assert excised["j_factor"] == pytest.approx(whole["total"], rel=1e-3)
    assert excised["j_factor_range"] == pytest.approx(whole["total_range"], rel=0.01)
    fluxes = (x["flux"]["models"]["A'"]["completed"] for x in (summary["excised"], summary))
    assert next(fluxes) == pytest.approx(next(fluxes), rel=1e-3)
    sun = "--sun", 8.2, "--sun-positions", 2
    succeed("run", "output/galaxy.hdf5", *sun, "--fit-halo", "--no-maps", "--excise", "1e-3deg")
    rows = dict(
        line.split()[:2] for line in capsys.readouterr().out.splitlines() if " " in line.strip()
    )
    assert float(rows["excised"]) == pytest.approx(float(rows["J-factor"]), rel=0.01)
