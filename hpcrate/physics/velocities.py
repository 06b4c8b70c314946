"""Annihilation whose cross-section goes with a power of the relative speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dependence:
    power: int  # of v/c
    mean: str  # the search's sum that gives the mean of v to that power


DEPENDENCES = {
    "p-wave": Dependence(2, "speed2"),
    "d-wave": Dependence(4, "speed4"),
    "sommerfeld": Dependence(-1, "inverse_speed"),
}
