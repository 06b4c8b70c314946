"""Annihilation whose cross-section goes with a power of the relative speed."""

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.errors import HpcrateError
from hpcrate.estimators.survey import Survey
from hpcrate.units import LIGHT_SPEED

# The power of v/c, and the search's mean that gives it.
DEPENDENCES = {
    "p-wave": (2, "speed2"),
    "d-wave": (4, "speed4"),
    "sommerfeld": (-1, "inverse_speed"),
}


def enhancement(survey: Survey, name: str) -> Floats:
    """The mean of (v/c)^n between each particle and its inner neighbours. Collective."""
    power, mean = DEPENDENCES[name]
    values = np.where(survey.inside, survey.sums[mean], 0)
    if count := survey.cloud.world.sum(np.count_nonzero(~np.isfinite(values))):
        raise HpcrateError(
            f"{count:,} particles move exactly with a neighbour, which makes the {name} rate "
            "infinite; give a --saturation speed"
        )
    return values / LIGHT_SPEED**power
