"""Every estimator on the same particles."""

from functools import partial
from typing import Any

from hpcrate.errors import HpcrateError
from hpcrate.estimators import ESTIMATORS
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.uncertainty import total_and_error
from hpcrate.parallel.cloud import Cloud
from hpcrate.reporting import Reporter
from hpcrate.space import Space


def compare(cloud: Cloud, space: Space, chosen: Method, reporter: Reporter) -> list[dict[str, Any]]:
    """A row for each, with those of the ``chosen`` options that it takes. Collective."""
    rows = []
    for name, estimator in ESTIMATORS.items():
        quiet, rate, error = Reporter(), None, None
        method = cloud.world.from_root(partial(_method, estimator, chosen))
        if isinstance(method, str):
            quiet.warn(f"Left out: {method}.")
        else:
            with reporter.stage(name):
                survey = method.survey(cloud, space, Reporter())  # its warnings are the run's own
                rate, error = total_and_error(survey, method, method.estimate(survey, quiet))
        rows.append({"estimator": name, "rate": rate, "error": error, "warnings": quiet.warnings})
    return rows


def _method(estimator: Estimator, chosen: Method) -> Method | str:
    options = {name: getattr(chosen, name) for name in estimator.options}
    try:
        return Method.choose(estimator, chosen.k, **options)
    except HpcrateError as error:
        return str(error)
