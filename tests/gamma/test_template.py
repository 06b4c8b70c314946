"""What gammapy and Fermi's tools make of a template."""

from pathlib import Path
from xml.etree import ElementTree

import healpy
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from support.analysis import analysis_grid, predicted_counts
from support.commands import error_of, summary_of
from support.files import write_snapshot
from support.points import plummer

from hpcrate.maps.pixels import Pixels
from hpcrate.maps.smoothing import smooth_flat
from hpcrate.maps.view import galactic_axes

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("in_tmp")]

CENTER = SkyCoord(10.68, 41.27, unit="deg", frame="fk5")
POSITION = ("--sky-position", 10.68, 41.27)


def run(*words, points=None):
    snapshot = write_snapshot("s.hdf5", plummer(3000) if points is None else points)
    return summary_of(snapshot, *words, "--as-simulated", "--no-cells", "--no-check", output="out")


def template():
    from gammapy.modeling.models import TemplateSpatialModel

    return TemplateSpatialModel.read("out/template.fits", normalize=False)


def save(geometry):
    from gammapy.maps import Map

    Map.from_geom(geometry).write("grid.fits")
    return "grid.fits"


@pytest.mark.parametrize("distance", [16_500, 785, 100])
@pytest.mark.parametrize("grid", [(60, "icrs"), (61, "icrs", "TAN"), (60, "galactic")], ids=str)
def test_gammapy_predicts_the_right_counts_in_the_right_place(distance, grid):
    geometry, east, north = analysis_grid(CENTER, *grid), 0.4, -0.7
    points = plummer(3000) + distance * np.radians([east, north, 0])
    words = ("--distance", distance, "--center", 0, 0, 0, *POSITION, "--grid-like", save(geometry))
    summary = run(*words, points=points)
    assert summary["warnings"] == []
    counts = predicted_counts(geometry, template())
    shown = fits.getval("out/template.fits", "JTOTAL") / summary["j_factor"]["total"]
    assert shown * counts.data.sum() == pytest.approx(1, abs=0.005)
    seen = counts.geom.pix_to_coord(
        [np.average(axis, weights=counts.data) for axis in np.indices(counts.data.shape)[::-1]]
    )
    expected = CENTER.spherical_offsets_by(east * u.deg, north * u.deg)
    assert SkyCoord(*seen, frame=grid[1]).separation(expected).deg < 0.071  # within its pixel


def test_an_all_sky_map_moves_onto_a_flat_grid():
    geometry = analysis_grid(SkyCoord(0, 0, unit="deg", frame="galactic"), 100, "galactic")
    summary = run("--observer", -40, 0, 0, "--grid-like", save(geometry))
    sky = fits.getdata("out/maps.fits", "J_TOTAL")["ENERGY1"]
    longitude, latitude = healpy.pix2ang(512, np.arange(len(sky)), lonlat=True)
    within = sky[(np.abs((longitude + 180) % 360 - 180) < 5) & (np.abs(latitude) < 5)].sum()
    assert fits.getval("out/template.fits", "JTOTAL") == pytest.approx(within, rel=1e-3)
    assert predicted_counts(geometry, template()).data.sum() == pytest.approx(1, abs=0.005)
    assert not any("--grid-like" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("frame", ["galactic", "icrs"])
def test_a_flat_map_moves_onto_healpix(frame):
    from gammapy.maps import HpxGeom

    run("--distance", 785, *POSITION, "--grid-like", save(HpxGeom.create(32, frame=frame)))
    sky = template().map
    assert (sky.geom.frame, sky.geom.nside) == (frame, 32)
    assert sky.data.sum() * 4 * np.pi / sky.data.size == pytest.approx(1, rel=1e-6)
    assert sky.get_by_coord(CENTER) == sky.data.max()


def test_a_turned_grid_with_a_cd_matrix_keeps_its_pixels():
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80, "CRVAL2": -69}
    cards |= {
        "CRPIX1": 20,
        "CRPIX2": 10,
        "CD1_1": -0.08,
        "CD1_2": 0.06,
        "CD2_1": 0.06,
        "CD2_2": 0.08,
    }
    fits.writeto("grid.fits", np.zeros((21, 41)), fits.Header(cards))
    run("--distance", 1e5, "--grid-like", "grid.fits")
    values, header = fits.getdata("out/template.fits", header=True)
    assert (header["CDELT1"], header["CDELT2"]) == pytest.approx((-0.1, 0.1))
    corners = [wcs.pixel_to_world(40, 0) for wcs in (WCS(header), WCS(cards))]
    assert corners[0].separation(corners[1]).deg < 1e-9
    assert values[10, 20] == pytest.approx(
        np.radians(0.1) ** -2, rel=1e-3
    )  # by default, its middle


def test_grids_that_cannot_serve(capsys):
    fits.writeto("bare.fits", np.zeros((5, 5)))
    words = ("run", write_snapshot("s.hdf5", plummer(99)), "--distance", 785, "--grid-like")
    for name in ("bare.fits", "s.hdf5"):
        assert "holds no map of the sky" in error_of(capsys, *words, name)
    elsewhere = save(analysis_grid(CENTER, 20, "icrs"))
    (*_, warning) = run("--distance", 785, "--sky-position", 190, -41, "--grid-like", elsewhere)[
        "warnings"
    ]
    assert "no template" in warning


def test_a_small_source_is_offered_as_a_point():
    points = plummer(3000) + np.array([0, 16_500 * np.tan(np.radians(0.5)), 0])
    summary = run(
        "--distance", 16_500, "--center", 0, 0, 0, *POSITION, "--flux-model", "A", points=points
    )
    assert summary["warnings"] == []
    source = ElementTree.parse("out/point-source.xml").find("source")
    assert source.get("type") == "PointSource"
    place = {x.get("name"): float(x.get("value")) for x in source.find("spatialModel")}
    assert place == pytest.approx({"RA": 10.68, "DEC": 41.77}, abs=1e-3)


@pytest.mark.parametrize(
    ("size", "offset", "words", "width", "smoothing"),
    [
        pytest.param(1e-4, 0, (), 2, 0.055, id="a point"),
        pytest.param(1, 0, ("--field-of-view", "0.05deg"), 2, 0.055, id="a narrow field"),
        pytest.param(1, 0, ("--halo-density", 1e3, "--halo-radius", 8), 14, 0.055, id="a cusp"),
        pytest.param(0.01, 0, ("--field-of-view", 99, "--pixel-size", 6), 3, 0.055, id="coarse"),
        pytest.param(0.01, 25, ("--field-of-view", 55), 8, 0.055, id="in a corner"),
        pytest.param(0.01, 0, ("--nside", 64), 6, 0, id="wide HEALPix"),
        pytest.param(0.01, 0, ("--nside", 256), 3, 0.13, id="fine HEALPix"),
    ],
)
def test_the_default_template_suits_any_fine_grid(size, offset, words, width, smoothing):
    points = size * plummer(500) + np.array([offset, offset, 0])
    run("--distance", 785, "--center", 0, 0, 0, *POSITION, *words, points=points)
    assert fits.getval("out/template.fits", "SMOOTH") == pytest.approx(smoothing, abs=0.001)
    model = template()
    grids = [(0.1, 0, "icrs"), (0.1, 1, "icrs"), (0.1, 1, "galactic"), (0.02, 0, "galactic")]
    for step, odd, frame in grids[: 4 if width < 4 else 3]:
        grid = analysis_grid(CENTER, round(width / step) + odd, frame, step=step)
        assert predicted_counts(grid, model).data.sum() == pytest.approx(1, abs=0.03)


def test_gammapy_keeps_the_far_side_of_the_sky():
    run("--observer", 8, 0, 0, "--center", 0, 0, 0, points=0.01 * plummer(500) + [16, 0, 0])
    grid = analysis_grid(SkyCoord(180, 0, unit="deg", frame="galactic"), 60, "galactic")
    assert predicted_counts(grid, template()).data.sum() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("off_axis", [0, 40])
def test_a_point_becomes_the_gaussian_that_is_stated(off_axis):
    place = np.array([np.tan(np.radians(off_axis)), 0])
    image, pixels, sigma = smooth_flat(np.full((1, 1), 7.0), Pixels(place, 1e-12, 1), 1.0)
    assert np.degrees(sigma) * np.cos(np.radians(off_axis)) ** 2 == pytest.approx(0.055)
    x, y = (pixels.centers(axis) - place[axis] for axis in range(2))
    gaussian = np.exp(-(x**2 + y[:, None] ** 2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)
    np.testing.assert_allclose(image / pixels.size**2, 7 * gaussian, atol=1e-3 * gaussian.max())


def test_a_source_that_fills_the_field_has_an_empty_rim():
    run("--distance", 50, *POSITION, "--field-of-view", 3)
    assert not Path("out/point-source.xml").exists()
    counts = predicted_counts(analysis_grid(CENTER, 81, "galactic"), template())
    assert counts.data.sum() == pytest.approx(1, abs=0.01)
    values = fits.getdata("out/template.fits")
    assert np.count_nonzero(values) == np.count_nonzero(values[2:-2, 2:-2])


@pytest.mark.parametrize(("pixels", "integral"), [((), "true"), (("--nside", 8), None)])
def test_the_source_model_has_what_fermis_tools_look_for(pixels, integral):
    run("--distance", 50, *POSITION, *pixels, "--flux-model", "A", "--name", "Leo\u00a0I")
    source = ElementTree.parse("out/source.xml").find("source")
    assert source.find("spatialModel").get("map_based_integral") == integral
    assert (float(source.get("RA")), float(source.get("DEC"))) == pytest.approx((10.68, 41.27))
    assert source.get("name") == "Leo\u00a0I"


@pytest.mark.parametrize(
    "rows", ["99 0\n100 2\n101 0", "99.999 1e3\n100.001 1e3", "1 1\n50 0.1\n60 0\n99 0\n100 2"]
)
def test_a_line_keeps_its_flux_when_rows_are_joined_by_power_laws(rows):
    Path("line.txt").write_text(rows)
    words = ("--wimp-mass", 100, "--cross-section", 1e-26, "--spectrum", "line.txt")
    summary = run("--distance", 50, "--radius", 3, *words)
    energies, fluxes = np.loadtxt("out/template-spectrum.txt").T
    assert np.all(np.diff(energies) > 0)
    steps, growth = np.diff(np.log(energies)), np.diff(np.log(energies * fluxes))
    parts = np.diff(energies * fluxes) * steps / growth
    assert parts.sum() / summary["flux"]["models"]["custom"]["total"] == pytest.approx(1, abs=2e-3)


def test_galactic_axes_are_astropys():
    east, north = (CENTER.directional_offset_by(x * u.deg, 90 * u.deg) for x in (90, 0))
    expected = [own.galactic.cartesian.xyz.value for own in (east, north, CENTER)]
    np.testing.assert_allclose(galactic_axes((10.68, 41.27)), expected, atol=1e-12)
