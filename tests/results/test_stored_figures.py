"""A stored result draws the figures that it did when it was computed."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support.haloes import Halo, clump, with_clumps

import hpcrate
from hpcrate.files.plotting import panels
from hpcrate.results.figures.maps import lay_out
from hpcrate.results.figures.styles import add_legend

pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")

_PROMISES = Path(__file__).parents[1] / "promises"
_RELEASED = sorted(path.parent for path in _PROMISES.glob("release-*/*/summary.json"))
_RUNS = {
    "maps profile halo clumps apertures sun sources limits": {
        "sun": 20,
        "sun_positions": 2,
        "nside": 4,
        "fit_halo": True,
        "channel": "b",
        "wimp_mass": 100,
        "exposure": 1,
    },
    "maps halo clumps": {},
}


def drawn(figure):
    """Return a figure's words, and the numbers of its curves, bands and images."""
    words, numbers = [figure.get_suptitle()], []
    for axes in figure.axes:
        words += [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()]
        words += [*axes.get_legend_handles_labels()[1], *(x.get_text() for x in axes.texts)]
        numbers += [axes.get_xlim(), axes.get_ylim(), *(x.get_xydata() for x in axes.lines)]
        numbers += [path.vertices for x in axes.collections for path in x.get_paths()]
        numbers += [np.ma.filled(x.get_array(), np.nan) for x in axes.images]
    return words, np.concatenate([np.ravel(x) for x in numbers])


def covered_by_legends(figure):
    """Return the labels of the curves and bands that run under a legend."""
    figure.draw_without_rendering()
    covered = []
    for axes in (x for x in figure.axes if x.get_legend() and not x.images):
        box = axes.get_legend().get_window_extent()
        paths = [(x, x.get_path()) for x in axes.lines if x.get_linestyle() != ":"]
        paths += [(x, path) for x in axes.collections for path in x.get_paths()]
        for artist, path in paths:
            if box.count_contains(artist.get_transform().transform(path.vertices)):
                covered.append(artist.get_label())
    return covered


@pytest.fixture(scope="module")
def galaxy():
    positions, _ = with_clumps(Halo(4000), [clump(400), clump(300)], np.random.default_rng(0))
    return hpcrate.Snapshot(positions, 2e8, softening=0.5)


@pytest.mark.parametrize("names", _RUNS)
def test_stored_figures_are_the_computed_ones(galaxy, tmp_path, names):
    computed = hpcrate.analyze(galaxy, clumps="auto", no_check=True, **_RUNS[names])
    folder = computed.write(tmp_path / "out")
    assert {path.stem for path in folder.glob("*.png")} == set(names.split())
    stored = hpcrate.read_result(folder)
    for name in names.split():
        figures = [x.figure(name) for x in (stored, computed)]
        (words, numbers), (expected, values) = map(drawn, figures)
        assert words == expected
        np.testing.assert_allclose(numbers, values, rtol=1e-5, err_msg=name)
        if name != "maps":
            assert covered_by_legends(figures[0]) == []
            inked = figures[0].get_tightbbox()
            assert (inked.min >= 0).all() and (inked.max <= figures[0].get_size_inches()).all()


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_full_panel_makes_room_for_its_legend(scale):
    figure, (axes,) = panels(1, "")
    x = np.linspace(0, 1, 400)
    for phase in range(5):
        axes.plot(x, 10 ** np.sin(40 * x + phase), label=f"phase {phase}")
    axes.set_yscale(scale)
    add_legend(axes)
    assert covered_by_legends(figure) == []
    low, high = axes.get_ylim()
    assert low < 0.1 < 10 < high < 1000


@pytest.mark.parametrize("folder", _RELEASED, ids=lambda x: f"{x.parent.name}/{x.name}")
def test_released_results_keep_their_figures(folder, tmp_path):
    result = hpcrate.read_result(folder)
    copy = result.write(tmp_path / "copy")
    assert {x.name for x in copy.glob("*.png")} == {x.name for x in folder.glob("*.png")}
    if (picture := folder / "halo.png").exists():
        assert (copy / picture.name).read_bytes() == picture.read_bytes()
        assert hpcrate.read_result(copy).figure("halo").axes[0].images
    if (folder / "profile.png").exists():
        within = result.figure("profile").axes[1].lines[0].get_ydata()
        assert np.isin(within[np.isfinite(within)], result.profile["J_particles"]).all()


@pytest.mark.parametrize(("count", "is_flat"), list(itertools.product(range(1, 9), (True, False))))
def test_every_row_of_maps_is_full(count, is_flat):
    (width, height), frames = lay_out(count, is_flat, 0.6, True)
    assert len(frames) == count
    rows = [list(row) for _, row in itertools.groupby(frames, lambda frame: frame[0][1])]
    floor = height
    for row in rows:
        (left, bottom), size = row[0]
        assert left < 1 and 1 < width - row[-1][0][0] - size[0] < 1.5  # the room for a scale
        assert 0 < bottom < bottom + size[1] < floor
        floor = bottom


def test_the_key_of_the_contours_lies_under_their_panel():
    figure = hpcrate.read_result(_PROMISES / "release-3" / "halo").figure("maps")
    first = figure.axes[0]
    key, panel = first.get_legend().get_window_extent(), first.get_window_extent()
    assert panel.x0 < key.x0 < key.x1 < panel.x1
    assert 0 < key.y0 < panel.y0 - 0.6 * figure.dpi < key.y1 < panel.y0
