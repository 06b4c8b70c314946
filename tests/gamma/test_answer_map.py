"""A forecast on wide pixels restores the detail that the pixels hide."""

import numpy as np
import pytest
from support.haloes import Halo

import hpcrate
from hpcrate.base.space import Space
from hpcrate.gamma.answer_map import AnswerMap
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.tally import DEGREES
from hpcrate.maps.view import View
from hpcrate.sky.maps import Geometry


@pytest.mark.parametrize("listed", [0.5, 1, 3])
def test_a_clump_takes_its_share_of_its_pixel_and_no_more(listed):
    pixels, image = Pixels(np.full(2, -4.0), 1.0, 8), np.zeros((8, 8))
    image[1, 6] = 1
    geometry = Geometry(View(Space.define(None, None), 100.0), pixels, None, True)
    east, north = np.degrees([np.arctan(2.75 / 100), np.arctan(-2.15 / np.hypot(100, 2.75))])
    # The second is behind the observer, and would project onto the same place.
    clumps = {"east": [east, east - 180], "north": [north, -north]}
    clumps |= {"angular_size": [1e-4, 1e-4], "j_factor": [listed, 1]}
    answer = AnswerMap(geometry, image, 1.0, (DEGREES / 180) ** 2, clumps)
    fine, sharp = answer.sharpened(pixels, image)
    assert sharp.reshape(8, 10, 8, 10).sum(axis=(1, 3)) == pytest.approx(image)
    row, column = np.unravel_index(sharp.argmax(), sharp.shape)
    assert (fine.centers(0)[column], fine.centers(1)[row]) == pytest.approx((2.75, -2.15))
    assert sharp.max() == pytest.approx(min(listed, 1), abs=0.02)


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
def test_the_limit_of_a_clump_off_the_centre_does_not_depend_on_the_pixels(tmp_path):
    rng = np.random.default_rng(0)
    clump = Halo(1000, 2e6, 0.5, 4).draw(rng) + np.array([11, -7, 0])
    snapshot = hpcrate.Snapshot(np.vstack([Halo(4000, 2e6, 20, 40).draw(rng), clump]), 2e6)
    source = hpcrate.emission(snapshot, center=(0, 0, 0), no_check=True)
    view = {"distance": 200, "field_of_view": "10deg", "sky_position": (190, 30)}
    fine, wide = (source.observe(pixel_size=size, **view) for size in ("0.05deg", "1deg"))
    wide.write(tmp_path / "out")
    particle = {"channel": "b", "wimp_mass": 100, "exposure": 1, "energy_range": (3, 30)}
    of_fine, of_wide, of_stored = (
        sky.photons(**particle).summary["detection"]["limit_over_model"]
        for sky in (fine, wide, hpcrate.read_result(tmp_path / "out"))
    )
    assert of_wide == pytest.approx(of_fine, rel=0.05)
    assert of_stored == pytest.approx(of_wide, rel=1e-6)
