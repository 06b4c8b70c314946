"""Warns of a run that is exact, but may answer another question than the user's."""

import math

from hpcrate.base.reporting import Reporter
from hpcrate.maps.view import View
from hpcrate.runs.measurement import Outcome

# How far J may be from Γ/D² before the source cannot be where the user thinks.
_LARGEST_DEPTH_EFFECT = 1.5


def check_distance(outcome: Outcome, view: View, reporter: Reporter) -> None:
    """Warn when the emission is not at the stated distance, as after a forgotten centre."""
    totals = outcome.measurements[0].whole
    if totals is None or totals.j_factor is None or view.distance is None:
        return
    effective = math.sqrt(totals.rate.value * view.j_unit / totals.j_factor.value)
    if not 1 / _LARGEST_DEPTH_EFFECT < (effective / view.distance) ** 2 < _LARGEST_DEPTH_EFFECT:
        reporter.warn(
            f"The emission comes from about {effective:.4g} kpc away, not {view.distance:g}: "
            "--distance is measured to the centre. If the source should be there, set --center."
        )
