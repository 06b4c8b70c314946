"""``grid``'s ρ², at each particle and over its tree cell: n of Sanderson & Bertschinger (2010)."""

from hpcrate.estimators.adaptive import OPTIONS, Cells
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.survey import Survey
from hpcrate.reporting import Reporter


def _estimate(survey: Survey, method: Method, reporter: Reporter) -> Estimate:
    rows = survey.rows
    own, volume = survey.cloud.masses[rows], survey.volume[rows]
    others, pairs = survey.sums["inner_mass"][rows], survey.sums["pair_mass"][rows]
    density2 = (pairs + 2 * own * others) / volume / volume
    return Cells.around(survey, reporter).estimate(
        method, (own + others) / volume, density2, reporter
    )


ESTIMATOR = Estimator(
    "cells",
    letter="n",
    least_k=(4, 6),
    noise=(6.2, 5.1),
    estimate=_estimate,
    options=OPTIONS,
    counts_itself=True,
)
