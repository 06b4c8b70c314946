"""The interface of an estimator, and a checked choice of one."""

from collections.abc import Callable
from dataclasses import dataclass

from hpcrate.errors import HpcrateError
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.survey import Survey
from hpcrate.reporting import Reporter
from hpcrate.space import Space


@dataclass(frozen=True)
class Estimator:
    name: str
    letter: str | None  # in Sanderson & Bertschinger (2010)
    power: int  # of 1/V_k in each term: the mean needs k > power, the variance k > 2 power
    estimate: Callable[[Survey, "Method", Reporter], Estimate]
    options: tuple[str, ...] = ()  # the optional fields of Method that it reads
    refuse_early: Callable[["Method", Space, int], object] | None = None


@dataclass(frozen=True)
class Method:
    """An estimator with its parameters."""

    estimator: Estimator
    k: int
    cell_size: float | None = None

    @property
    def has_variance(self) -> bool:
        return self.k > 2 * self.estimator.power

    def check(self, space: Space, ranks: int) -> None:
        """Refuse what cannot work, before any particle is read."""
        name, power = self.estimator.name, self.estimator.power
        if self.k <= power:
            raise HpcrateError(f"k = {self.k} is too small: {name} needs k of {power + 1} or more")
        if self.estimator.refuse_early:
            self.estimator.refuse_early(self, space, ranks)

    def estimate(self, survey: Survey, reporter: Reporter) -> Estimate:
        name = self.estimator.name
        if self.cell_size is not None and "cell_size" not in self.estimator.options:
            reporter.warn(f"The cell size was ignored: it is for the grid estimator, not {name}.")
        if not self.has_variance:
            reporter.warn(
                f"With k = {self.k} the {name} estimator has infinite variance, and so no error "
                f"bar. Use k of {2 * self.estimator.power + 1} or more."
            )
        return self.estimator.estimate(survey, self, reporter)
