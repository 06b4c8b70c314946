"""Every estimator on the same particles."""

from functools import partial
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.estimators import ESTIMATORS
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.uncertainty import total_rate
from hpcrate.parallel.particles import ParticleSet


def compare(
    particles: ParticleSet, space: Space, chosen: Method, reporter: Reporter
) -> list[dict[str, Any]]:
    """A row for each, with those of the ``chosen`` options that it takes. Collective."""
    rows = []
    for name, estimator in ESTIMATORS.items():
        quiet, rate, error = Reporter(), None, None
        method = particles.world.from_root(partial(_method, estimator, chosen))
        if isinstance(method, str):
            quiet.warn(f"Left out: {method}.")
        else:
            with reporter.stage(name):
                field = method.density_field(
                    particles, space, Reporter()
                )  # its warnings are the run's own
                total = total_rate(field, method, method.estimate(field, quiet))
            rate, error = total.value, total.error
        rows.append({"estimator": name, "rate": rate, "error": error, "warnings": quiet.warnings})
    return rows


def _method(estimator: Estimator, chosen: Method) -> Method | str:
    options = {name: getattr(chosen, name) for name in estimator.options}
    try:
        return Method.choose(estimator, chosen.k, **options)
    except HpcrateError as error:
        return str(error)
