"""Γ = Σ m ρ with an Epanechnikov density: d of Sanderson & Bertschinger (2010)."""

from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.kernel import MEAN_WEIGHT
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.survey import Survey
from hpcrate.reporting import Reporter


def _estimate(survey: Survey, method: Method, reporter: Reporter) -> Estimate:
    # A particle counts itself at its neighbours' mean mass, so a spread of masses adds no bias.
    own = survey.sums["inner_mass"] / (survey.k - 1)
    density = (own + survey.sums["weighted_mass"]) / survey.volume
    density /= MEAN_WEIGHT * method.correction
    details = {"correction": method.correction}
    return Estimate(survey.count, survey.elements(density), survey.density, details)


def _correction(k: int) -> float:
    return (k + 0.5) / (k - 2)


ESTIMATOR = Estimator(
    "diemand",
    letter="d",
    least_k=(3, 4),
    noise=(3.5, 2.6),
    estimate=_estimate,
    counts_itself=True,
    sums=("weighted_mass",),
    exact_correction=_correction,
)
