"""An Epanechnikov density, squared, over tree cells: s of Sanderson & Bertschinger (2010)."""

from hpcrate.estimators.adaptive import OPTIONS, Cells
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.survey import Survey
from hpcrate.reporting import Reporter

MEAN_WEIGHT = 2 / 5  # of 1 − r²/h² over a sphere


def _estimate(survey: Survey, method: Method, reporter: Reporter) -> Estimate:
    rows, sums = survey.rows, survey.sums
    own, volume = survey.cloud.masses[rows], MEAN_WEIGHT * survey.volume[rows]
    others = sums["weighted_mass"][rows]
    # Stands for the particle's own m², which a spread of masses would inflate.
    mean_pair = sums["pair_mass"][rows] / ((survey.k - 1) * (survey.k - 2))
    density2 = (mean_pair + 2 * own * others + sums["weighted_pairs"][rows]) / volume / volume
    return Cells.around(survey, reporter).estimate(
        method, (own + others) / volume, density2, reporter
    )


ESTIMATOR = Estimator(
    "kernel",
    letter="s",
    least_k=(4, 6),
    noise=(8.7, 5.1),
    estimate=_estimate,
    options=OPTIONS,
    counts_itself=True,
    sums=("weighted_mass", "weighted_pairs"),
)
