import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from support.commands import summary_of
from support.files import write_snapshot
from support.points import plummer, uniform

from hpcrate.base.space import Box, Space
from hpcrate.estimators import ESTIMATORS
from hpcrate.maps.rays import integrate_columns
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.halo import Halo, integrate_box

HALO = ("--halo-density", 10, "--halo-radius", 2)


def run_maps(tmp_path, points, *words, **header):
    snapshot = write_snapshot(tmp_path / "s.hdf5", points, **header)
    summary = summary_of(snapshot, *words, "--no-cells", output=tmp_path / "out")
    with fits.open(tmp_path / "out/maps.fits", memmap=False) as hdus:
        return summary, {hdu.name: hdu.copy() for hdu in hdus[1:]}


@pytest.mark.parametrize("observer", [(), ("--distance", 30)])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_pixels_sum_to_the_totals(tmp_path, estimator, observer):
    summary, maps = run_maps(
        tmp_path,
        plummer(3000) + 0.7,
        *("--estimator", estimator, "--region", -1, 3, -2, 2, -3, 2, "--pixel-size", 0.2),
        *HALO,
        *observer,
    )
    totals = summary["j_factor"] or summary["rate"]
    for term, precision in {"particles": 1e-12, "cross": 1e-12, "halo": 1e-12}.items():
        assert maps[f"J_{term.upper()}"].data.sum() == pytest.approx(totals[term], rel=precision)
    extra, halo = maps["J_PARTICLES"].data + maps["J_CROSS"].data, maps["J_HALO"].data
    np.testing.assert_allclose(maps["J_TOTAL"].data, extra + halo)
    np.testing.assert_allclose(maps["BOOST"].data[halo > 0], extra[halo > 0] / halo[halo > 0])


def test_halo_pixels_fill_a_box_before_they_are_scaled_to_the_total():
    halo, box = Halo(10, 2), Box(np.array([-2.0, -1, -3]), np.array([2.0, 3, 2]))
    view = View(Space(None, box, np.zeros(3)), None)
    edges = np.linspace(-2, 2, 21), np.linspace(-1, 3, 21)
    image = integrate_columns(World(), halo, view, *edges, j_factor=False)
    assert image.sum() == pytest.approx(integrate_box(halo, box, None)[0], rel=1e-6)


def test_a_cusp_in_one_pixel_keeps_its_total():
    view, edges = View(Space.define(None, None), None), np.array([-3e3, -10, 17, 3e3])
    image = integrate_columns(World(), Halo(1, 1), view, edges, edges, j_factor=False)
    assert image.sum() == pytest.approx(4 * np.pi / 3, rel=1e-6)
    assert image[1, 1] > 0.99 * image.sum()


@pytest.mark.parametrize("degrees", [0.1, 0.5])
def test_halo_pixels_within_a_cone_equal_an_integral_over_shells(degrees):
    radius = 785 * np.tan(np.radians(degrees))

    def shell(r):  # the share of a shell within a cylinder; the cone differs by 1e-4
        inside = 1 - np.sqrt(max(0, 1 - (radius / r) ** 2))
        return 4 * np.pi * 7.63**2 / (1 + r / 7.63) ** 4 * inside / 785**2

    expected = quad(shell, 0, radius)[0] + quad(shell, radius, np.inf)[0]
    view, edges = View(Space.define(None, None), 785.0), np.linspace(-radius, radius, 402)
    image = integrate_columns(World(), Halo(1, 7.63), view, edges, edges, j_factor=True)
    middles = (edges[1:] + edges[:-1]) / 2
    within = np.hypot(*np.meshgrid(middles, middles)) < radius
    assert image[within].sum() == pytest.approx(expected, rel=3e-4)


def test_a_source_appears_at_its_place_on_the_sky(tmp_path):
    east, north, away = 6.0, -3.0, 20.0
    _, maps = run_maps(
        tmp_path,
        0.02 * plummer(2000) + [east, north, away],
        *("--distance", 200, "--sky-position", 10.7, 41.3, "--center", 0, 0, 0),
        *("--field-of-view", "6 deg", "--pixel-size", "0.02 deg", "--as-simulated"),
    )
    image = maps["J_PARTICLES"].data
    row, column = np.unravel_index(image.argmax(), image.shape)
    seen = WCS(maps["J_PARTICLES"].header).pixel_to_world(column, row)
    expected = SkyCoord(10.7, 41.3, unit="deg", frame="fk5").directional_offset_by(
        np.arctan2(east, north), np.arctan2(np.hypot(east, north), 200 + away)
    )
    assert seen.separation(expected).deg < 0.02
    assert column < image.shape[1] / 2  # east is to the left


@pytest.mark.draws
def test_without_an_observer_the_map_is_in_kpc(tmp_path):
    words = ("--pixel-size", 0.1, "--as-simulated")
    summary, maps = run_maps(tmp_path, 0.1 * plummer(5000) + [30, -7, 0], *words)
    assert set(maps) == {"J_PARTICLES", "J_MEASURED", "J_TOTAL"}
    assert summary["j_factor"] is summary["flux"] is summary["boost"] is None
    image = maps["J_TOTAL"].data
    rows, columns = np.indices(image.shape)
    x, y = WCS(maps["J_TOTAL"].header).pixel_to_world_values(columns, rows)
    assert [np.average(c, weights=image) for c in (x, y)] == pytest.approx([30, -7], abs=0.01)
    assert imread(tmp_path / "out/maps.png").std() > 0.1


def test_a_uniform_box_is_as_bright_at_its_edges(tmp_path):
    _, maps = run_maps(tmp_path, uniform(100_000), "--pixel-size", 0.01, BoxSize=1.0)
    image = maps["J_PARTICLES"].data
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    # The rim draws on some 4000 particles, each with 35% of scatter that 10 of them share.
    assert rim.mean() / image.mean() == pytest.approx(1, abs=4 * 0.35 * np.sqrt(10 / 4000))


def test_a_halo_across_the_box_edge_is_unwrapped(tmp_path):
    points = plummer(2000)
    points = points[np.abs(points).max(axis=1) < 20]
    words = (*HALO, "--distance", 500, "--region", *(-10, 10) * 3, "--pixel-size", 1)
    plain, plain_maps = run_maps(tmp_path, points, *words)
    wrapped, maps = run_maps(tmp_path, points % 100, *words, "--center", 0, 0, 0, BoxSize=100.0)
    assert wrapped["boost"] == pytest.approx(plain["boost"], rel=1e-9)
    np.testing.assert_allclose(maps["J_TOTAL"].data, plain_maps["J_TOTAL"].data, rtol=1e-8)


def test_a_field_that_misses_most_of_the_source_says_so(tmp_path, capsys):
    words = ("--center", 0, 0, 0, "--field-of-view", 5, "--as-simulated")
    summary, _ = run_maps(tmp_path, plummer(2000) + np.array([3, 0, 0]), *words)
    share = summary["maps"]["share_in_field"]["particles"]
    assert share < 0.5
    assert f"show {share:.0%} of the emission" in capsys.readouterr().out


def test_a_source_around_the_observer_gets_the_whole_sky(tmp_path):
    summary, maps = run_maps(tmp_path, plummer(2000), "--distance", 1, "--as-simulated")
    assert maps["J_PARTICLES"].header["PIXTYPE"] == "HEALPIX"
    assert summary["maps"]["share_in_field"]["particles"] == pytest.approx(1)


def test_a_wide_field_spans_its_angle(tmp_path):
    words = ("--distance", 3, "--field-of-view", "100deg", "--as-simulated")
    header = run_maps(tmp_path, plummer(2000), *words)[1]["J_PARTICLES"].header
    half = np.radians(header["CDELT2"] * header["NAXIS2"] / 2)
    assert 2 * np.degrees(np.arctan(half)) == pytest.approx(100)


@pytest.mark.parametrize("estimator", ["particle", "grid"])
def test_a_turned_view_equals_a_turned_snapshot(tmp_path, estimator):
    turn, points = Rotation.random(random_state=1), plummer(3000) + np.array([1, 0.5, 0])
    words = ("--distance", 50, "--radius", 4, "--field-of-view", 12, "--pixel-size", 1, *HALO)
    words += ("--estimator", estimator)
    plain, plain_maps = run_maps(tmp_path, points, *words)
    axes = ("--view", *turn.apply([0, 0, 2]), "--north", *turn.apply([0, 1, 0.3]))
    turned, maps = run_maps(tmp_path, turn.apply(points), *words, *axes)
    tolerance = 1e-8 if estimator == "particle" else 0.1  # the cubes do not turn
    for term in ("particles", "cross", "halo"):
        image, expected = (own[f"J_{term.upper()}"].data for own in (maps, plain_maps))
        assert turned["j_factor"][term] == pytest.approx(plain["j_factor"][term], rel=tolerance)
        assert image.sum() == pytest.approx(turned["j_factor"][term], rel=1e-9)
        assert np.abs(image - expected).max() < max(tolerance, 1e-3) * expected.max()


@pytest.mark.parametrize(
    "words",
    [
        "--distance 1 --pixel-size 1deg",
        "--distance 3 --field-of-view 100deg",
        "--distance 30 --field-of-view 30deg",
    ],
)
def test_axes_show_true_angles(tmp_path, monkeypatch, words):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    summary, _ = run_maps(tmp_path, plummer(2000), *words.split(), "--as-simulated")
    assert summary["warnings"] == []
    axes = drawn[0].axes[0]
    labels = [float(label.get_text().replace("−", "-")) for label in axes.get_xticklabels()]
    assert 10 <= max(labels) <= 60
    np.testing.assert_allclose(np.tan(np.radians(labels)), np.radians(axes.get_xticks()), atol=1e-9)
