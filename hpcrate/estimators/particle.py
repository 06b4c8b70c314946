"""Γ = Σ m ρ over the particles, each left out of its own density.

This is the estimator of Leonenko, Pronzato and Savani. It is unbiased on uniform random points
with no grid and no fitted correction.
"""

from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.survey import Survey
from hpcrate.reporting import Reporter


def _estimate(survey: Survey, method: Method, reporter: Reporter) -> Estimate:
    return Estimate(survey.count, survey.elements(), survey.density)


ESTIMATOR = Estimator("particle", letter=None, least_k=(2, 3), noise=(2.7, 2), estimate=_estimate)
