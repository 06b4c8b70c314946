"""A forecast on wide pixels restores the detail that the pixels hide."""

import numpy as np
import pytest

from hpcrate.base.space import Space
from hpcrate.gamma.answer_map import AnswerMap
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.radial import DEGREES
from hpcrate.maps.view import View
from hpcrate.sky.map_set import Geometry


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
