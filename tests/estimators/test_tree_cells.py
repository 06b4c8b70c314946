import json

import h5py
import numpy as np
import pytest
from support import brute
from support.commands import summary_of
from support.files import write_snapshot
from support.points import HARD, lattice, plummer, random_masses, uniform

from hpcrate import HpcrateError, HpcrateWarning, estimate_rate
from hpcrate.base.space import Box
from hpcrate.estimators import ESTIMATORS
from hpcrate.estimators.tree_cells import trim_cells
from hpcrate.kernels.tree import Tree, Wanted, box_metric
from hpcrate.parallel.tessellation import Tessellation
from hpcrate.parallel.world import World

UNIT = Box(np.zeros(3), np.ones(3))

pytestmark = pytest.mark.filterwarnings("error::hpcrate.HpcrateWarning")


def cells_of(points):
    tree = Tessellation.build(World(), points, UNIT)
    return tree.way_back.carry(tree.cells()), tree.way_back.carry(tree.copies)


def test_cells_equal_a_plain_recursion():
    points = uniform(900) ** 3
    np.testing.assert_array_equal(cells_of(points)[0], brute.tree_cells(points, UNIT.lo, UNIT.hi))


@pytest.mark.parametrize("points", [*HARD.values(), lattice(7)], ids=[*HARD, "odd lattice"])
def test_cells_tile_the_box_in_any_order_of_the_points(points):
    cells, copies = cells_of(points)
    assert ((cells[:, 3:] - cells[:, :3]).prod(axis=1) / copies).sum() == pytest.approx(1, 1e-12)
    assert np.all((cells[:, :3] <= points) & (points <= cells[:, 3:]))
    shuffle = np.random.default_rng(0).permutation(len(points))
    np.testing.assert_array_equal(cells_of(points[shuffle])[0], cells[shuffle])


@pytest.mark.parametrize(
    ("faces", "radius", "expected"),
    [
        ("none", 0.1, [0, 0.2, 0.4, 0.5, 1, 1]),
        ("x0", 0.1, [0.3, 0.2, 0.4, 0.5, 1, 1]),
        ("x1,y1", 0.1, [0, 0.2, 0.4, 0.5, 0.4, 1]),
        ("all", 0.1, [0.3, 0.2, 0.4, 0.5, 0.4, 1]),  # centring in z would leave the box
        ("auto", 0.2, [0, 0.2, 0.4, 0.5, 0.4, 1]),
    ],
)
def test_trimming(faces, radius, expected):
    cell, particle = np.array([[0, 0.2, 0.4, 0.5, 1, 1]]), np.array([[0.4, 0.3, 0.9]])
    np.testing.assert_allclose(
        trim_cells(cell, particle, UNIT, faces, np.full(1, radius)), [expected]
    )


@pytest.mark.parametrize("period", [None, np.ones(3)])
def test_box_search_equals_brute_force(simd, period):
    points, shapes = uniform(500), 10 ** -uniform(500, seed=1)
    metric, gaps = box_metric(shapes), np.abs(points[:, None] - points[None])
    gaps = gaps if period is None else np.minimum(gaps, 1 - gaps)
    half_sides = np.sort((gaps / shapes[:, None]).max(axis=2), axis=1)[:, 9, None] * shapes
    found = Tree.build(points, period=period).search(points, Wanted((10,)), metric=metric)
    np.testing.assert_allclose(
        np.sqrt(found.distance2[0][:, None] / metric), half_sides, rtol=1e-13
    )


@pytest.mark.parametrize("unequal", [False, True])
def test_estimators_equal_their_definitions(simd, unequal):
    points, k = uniform(600), 12
    masses = random_masses(600) if unequal else np.full(600, 3.0)
    distances, near = brute.neighbours(points, masses, k, points, period=1)  # itself first
    inner, sphere = near[:, :-1], brute.sphere(distances[:, -1])
    weights = 1 - (distances[:, :-1] / distances[:, -1:]) ** 2
    cells = brute.tree_cells(points, UNIT.lo, UNIT.hi)
    volumes = (cells[:, 3:] - cells[:, :3]).prod(axis=1)

    def pairs(values):
        return values.sum(axis=1) ** 2 - (values**2).sum(axis=1)

    mean_pair = pairs(inner[:, 1:]) / ((k - 2) * (k - 3))
    kernel2 = pairs(inner * weights) + mean_pair * (weights**2).sum(axis=1)
    kernel = inner[:, 1:].mean(axis=1) + (inner * weights)[:, 1:].sum(axis=1)
    expected = {
        "cells": volumes @ (pairs(inner) / sphere**2),
        "kernel": volumes @ (kernel2 * (2.5 / sphere) ** 2),
        "diemand": masses @ (2.5 * kernel / sphere),
    }
    for name, rate in expected.items():
        found = estimate_rate(points, masses, name, k, period=1).value
        assert found * ESTIMATORS[name].correction(k) == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize("k", [10, 25, 40])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_within_a_percent_on_fresh_uniform_points(estimator, k):
    # At a fixed number of particles the scatter is below 1.3 / √N, which is 0.3%.
    rate = estimate_rate(uniform(200_000, seed=k), 1 / 200_000, estimator, k, period=1)
    assert rate.value == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("estimator", ["n", "f", "s", "d"])
def test_plummer_sphere(estimator):
    rate = estimate_rate(plummer(200_000), 1 / 200_000, estimator)
    assert abs(rate.value - 45 / 1024) < 4 * rate.error


def test_cells_in_empty_space_are_trimmed_or_warned_of():
    points, region = uniform(20_000), ((0, 1), (0, 1), (0, 50))
    assert estimate_rate(points, 5e-5, "cells", region=region).value < 1
    with pytest.warns(HpcrateWarning, match="empty space"):
        assert estimate_rate(points, 5e-5, "cells", region=region, trim="none").value > 5


def test_the_cells_file_tiles_the_region(tmp_path):
    snapshot = write_snapshot(tmp_path / "s.hdf5", uniform(3000))
    words = ("--estimator", "kernel", "--region", 0.2, 0.7, 0.1, 0.9, 0.25, 0.75)
    summary = summary_of(snapshot, *words, output=tmp_path / "out")
    with h5py.File(tmp_path / "out/cells.hdf5") as cells:
        assert cells["extent"][:].prod(axis=1).sum() == pytest.approx(0.5 * 0.8 * 0.5)
        assert cells["rate"][:].sum() == pytest.approx(summary["rate"]["particles"])
        offsets = uniform(3000)[cells["index"][:]] - cells["position"]
        assert np.all(np.abs(offsets) <= cells["extent"][:] / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 100}, "k = 6 to 64, not for k = 100; run `hpcrate calibrate poisson"),
        ({"k": 3}, "4 or more"),
        ({"trim": "x2"}, "unknown face 'x2'"),
        ({"calibration": "nowhere.json"}, "cannot read nowhere.json"),
        ({"calibration": __file__}, "holds no corrections"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(HpcrateError, match=message):
        estimate_rate(uniform(500), estimator="cells", **options)


def test_corrections_of_format_1_are_applied(tmp_path):
    content = {"format_version": 1, "corrections": {"cells": {"k": [10], "factor": [1.05]}}}
    (tmp_path / "c.json").write_text(json.dumps(content))
    own, shipped = (
        estimate_rate(uniform(500), estimator="cells", period=1, calibration=path).value
        for path in (tmp_path / "c.json", None)
    )
    assert own * 1.05 == pytest.approx(shipped * ESTIMATORS["cells"].correction(10))
