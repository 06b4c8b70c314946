"""What the figures show, read back from Matplotlib's objects."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.commands import succeed, summary_of
from support.files import write_snapshot
from support.haloes import Halo
from support.points import plummer

import hpcrate
from hpcrate.maps.pixels import pixel_vectors
from hpcrate.results.figures.map_axes import add_graticule, as_dots
from hpcrate.results.figures.map_panels import coarsen

pytestmark = pytest.mark.draws


@pytest.fixture
def figures(in_tmp, monkeypatch):
    saved, save = {}, Figure.savefig

    def keep(figure, path, **options):
        saved[figure.get_label() or path.name] = figure
        save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def band_at(axes, number, angle):
    corners = axes.collections[number].get_paths()[0].vertices
    heights = corners[corners[:, 0] == angle, 1]
    return heights.min(), heights.max()


@pytest.mark.parametrize("pixels", ["--pixel-size 0.05", "--pixel-size 0.5", "--nside 512"])
def test_brightness_is_per_steradian(figures, pixels):
    snapshot = write_snapshot("s.hdf5", plummer(2000))
    summary = summary_of(
        snapshot,
        "--distance",
        20 if "nside" in pixels else 100,
        *pixels.split(),
        "--as-simulated",
        "--no-check",
        output="out",
    )
    (picture,) = (image for axes in figures["maps.png"].axes for image in axes.images)
    left, right, bottom, top = np.radians(picture.get_extent())
    area = 4 * np.pi if "nside" in pixels else (right - left) * (top - bottom)
    # On the sky some 50 dots sample the peak, each from the nearest pixel.
    assert picture.get_array().mean() * area == pytest.approx(summary["j_factor"]["total"], 0.05)


def test_a_spot_lies_where_the_graticule_says():
    longitude, latitude = np.radians([60, -30])
    spot = [
        *(np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])),
        np.sin(latitude),
    ]
    image = np.exp(2000 * (pixel_vectors(np.arange(12 * 256**2), 256) @ spot - 1))
    assert coarsen(image).mean() == pytest.approx(image.mean())
    dots = as_dots(coarsen(image))
    row, column = np.unravel_index(np.nanargmax(dots), dots.shape)
    figure = Figure((8, 4))
    add_graticule(figure, (0, 0, 1, 1), is_dark=True)
    (axes,) = figure.axes
    (label,) = (text for text in axes.texts if text.get_text() == "60°")
    place = (axes.transData - axes.transAxes).transform(label.get_position())
    np.testing.assert_allclose(place, [column / dots.shape[1], row / dots.shape[0]], atol=0.006)
    assert place[0] < 0.5


def test_bands_agree_with_the_apertures(figures):
    halo = Halo(30_000)
    snapshot = write_snapshot(
        "s.hdf5", halo.draw(np.random.default_rng(0), 0.5), halo.particle_mass
    )
    words = ("--fit-halo", "--softening", 0.5, "--distance", 785, "--aperture", "0.1,0.5,3")
    summary = summary_of(snapshot, *words, output="out")
    axes = figures["profile.png"].axes[1]
    for aperture in summary["apertures"]:
        measured, completed = (band_at(axes, number, aperture["angle"]) for number in (0, 1))
        error = np.ptp(measured) / 2 / 1.645  # a 90% range
        assert error == pytest.approx(aperture["j_factor_error"], rel=0.25)
        np.testing.assert_allclose(completed, aperture["completed_range"], rtol=0.03)


def test_a_series_names_its_runs(figures):
    snapshot = write_snapshot("s.hdf5", plummer(300))
    for name in ("cusp", "a$^$b"):
        summary_of(snapshot, "--no-maps", output=f"runs/{name}")
    succeed("gather", "runs")
    labels = figures["series.png"].axes[0].get_xticklabels()
    assert [label.get_text() for label in labels] == [r"a\$^\$b", "cusp"]


def test_figures_from_the_sun_are_whole_and_name_their_position(figures):
    succeed("sample", "galaxy", "-n", 5000, "-o", "g.hdf5")
    words = "--sun 8.2 --sun-positions 2 --nside 8 --channel b --wimp-mass 100 --exposure 1"
    summary_of("g.hdf5", *words.split(), "--no-check", "--no-cells", output="out")
    for name in ("maps.png", "profile.png", "limits.png"):
        figure = figures[name]
        titles = [*figure.texts, *(axes.title for axes in figure.axes)]
        assert "first of 2 positions" in " ".join(x.get_text() for x in titles).replace("\n", " ")
        for box in (title.get_window_extent() for title in titles):
            assert 0 <= box.x0 <= box.x1 <= figure.get_figwidth() * 120
    axes = figures["profile.png"].axes[1]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() < axes.get_ylim()[1]


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
def test_a_decay_leads_with_d():
    options = {"channel": "b", "wimp_mass": 100, "lifetime": 1e27, "no_check": True}
    result = hpcrate.analyze(
        hpcrate.Snapshot(plummer(2000), 1.0), distance=100, as_simulated=True, **options
    )
    titles = [x.get_title() for x in result.figure("maps").axes if x.images]
    assert titles == ["Decay", "Measured emission"]
    panels = result.figure("profile").axes
    assert [x.get_ylabel()[1:3] for x in panels] == ["dD", "D(", "dJ", "J("]
    angles, brightness = panels[0].lines[0].get_data()
    rings = 2 * np.pi * np.radians(angles) ** 2 * np.gradient(np.log(angles))
    assert np.nansum(brightness * rings) == pytest.approx(result.summary["d_factor"]["total"], 0.03)


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
def test_each_part_has_a_curve():
    parts = {"_a$^$b": np.full(2000, 0.25), "none": np.zeros(2000)}
    options = {"distance": 100, "as_simulated": True, "no_check": True}
    result = hpcrate.analyze(hpcrate.Snapshot(plummer(2000), 1.0), parts=parts, **options)
    axes = result.figure("profile").axes[0]
    assert [x.get_text() for x in axes.get_legend().texts] == ["measured", r"part _a\$^\$b"]
    total, part = (line.get_ydata() for line in axes.lines)
    np.testing.assert_allclose(part, total / 4, rtol=1e-6)
