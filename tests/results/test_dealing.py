"""Figures that other ranks draw."""

import pickle
from io import BytesIO
from pathlib import Path

import pytest
from matplotlib import rc_context
from results.drawing_ranks import run_with_a_failing_figure
from support.commands import summary_of
from support.files import write_snapshot
from support.points import plummer
from support.ranks import on_ranks

import hpcrate
from hpcrate.files.plotting import paint, save_joined, save_png
from hpcrate.results.figures import Sketch, sketch_of
from hpcrate.results.figures.dealing import deal

pytestmark = [pytest.mark.draws, pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")]

_PANELS = {"sun.png": 1, "halo.png": 2, "profile.png": 3, "maps.png": 4}


@pytest.mark.parametrize("size", [1, 2, 3, 5, 6, 9, 11, 1000])
def test_a_rank_that_shares_a_figure_has_no_other(size):
    dealt = deal({name: Sketch("", (), count) for name, count in _PANELS.items()}, size)
    for name, count in _PANELS.items():
        holders = {rank: x for rank, tasks in dealt.items() for x in tasks if x.name == name}
        assert 1 <= len(holders) <= count
        assert all(sorted(task.ranks) == sorted(holders) for task in holders.values())
        assert len(holders) == 1 or all(len(dealt[rank]) == 1 for rank in holders)
    if size > len(_PANELS):
        assert sorted(dealt) == list(range(1, min(size, 1 + sum(_PANELS.values()))))


def test_joined_panels_are_the_whole_figure():
    result = hpcrate.analyze(
        hpcrate.Snapshot(plummer(500), 1.0), distance=100, as_simulated=True, no_check=True
    )
    sketch, whole, joined = sketch_of(result._origin.contents, "profile.png"), BytesIO(), BytesIO()
    with rc_context({"figure.facecolor": "0.3", "savefig.bbox": "tight"}):
        save_png(sketch.draw(), whole, 60)
        save_joined([paint(sketch.draw(slice(x, None, 2)), 60) for x in range(2)], joined, 60)
    assert joined.getvalue() == whole.getvalue()


def test_a_fine_map_is_not_sent_whole():
    result = hpcrate.analyze(
        hpcrate.Snapshot(plummer(300), 1.0), distance=100, nside=512, as_simulated=True
    )
    sent = pickle.dumps(sketch_of(result._origin.contents, "maps.png"))
    assert len(sent) < result.maps["J_TOTAL"].nbytes / 10


def test_ranks_that_share_the_maps_draw_what_one_does(in_tmp):
    snapshot = write_snapshot("s.hdf5", plummer(1000))
    words = "--distance 100 --channel b --wimp-mass 100 --lifetime 1e27 --as-simulated --no-check"
    for ranks in (1, 4):
        summary_of(snapshot, *words.split(), output=f"on{ranks}", ranks=ranks)
    for name in ("maps.png", "profile.png"):
        assert Path("on1", name).read_bytes() == Path("on4", name).read_bytes()


def test_a_failure_to_draw_ends_all_ranks_and_publishes_nothing(in_tmp):
    replies = on_ranks(2, run_with_a_failing_figure, time_limit=120)
    assert [reply.value for reply in replies] == ["rank 1 cannot draw"] * 2
    assert not Path("out").exists()
