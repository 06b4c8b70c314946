"""The interface of an estimator, and a checked choice of one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hpcrate.errors import HpcrateError
from hpcrate.estimators.corrections import look_up
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.survey import Survey
from hpcrate.parallel.cloud import Cloud
from hpcrate.reporting import Reporter
from hpcrate.space import Space


@dataclass(frozen=True)
class Estimator:
    name: str
    letter: str | None  # in Sanderson & Bertschinger (2010)
    least_k: tuple[int, int]  # for a finite mean, and for a finite variance
    noise: tuple[float, float]  # N uniform points give a relative variance of a / (k − b) N
    estimate: Callable[[Survey, "Method", Reporter], Estimate]
    options: tuple[str, ...] = ()  # the optional fields of Method that it reads
    refuse_early: Callable[["Method", Space, int], object] | None = None
    counts_itself: bool = False  # a particle is the first of its own k neighbours
    sums: tuple[str, ...] = ()  # what it needs of the survey, beyond the masses
    exact_correction: Callable[[int], float] | None = None

    def check_k(self, k: int) -> None:
        if k < self.least_k[0]:
            raise HpcrateError(
                f"k = {k} is too small: {self.name} needs k of {self.least_k[0]} or more"
            )

    def correction(self, k: int, calibration: Path | None = None) -> float:
        """The uncorrected estimate over the truth, on uniform random points."""
        if "calibration" in self.options:
            return look_up(self.name, k, calibration)
        return self.exact_correction(k) if self.exact_correction else 1.0


@dataclass(frozen=True)
class Method:
    """An estimator with its parameters."""

    estimator: Estimator
    k: int
    cell_size: float | None
    trim: str | None
    calibration: Path | None
    correction: float

    @classmethod
    def choose(
        cls,
        estimator: Estimator,
        k: int,
        cell_size: float | None = None,
        trim: str | None = None,
        calibration: Path | None = None,
    ) -> "Method":
        estimator.check_k(k)
        return cls(estimator, k, cell_size, trim, calibration, estimator.correction(k, calibration))

    @property
    def has_variance(self) -> bool:
        return self.k >= self.estimator.least_k[1]

    @property
    def noise_factor(self) -> float:
        """The variance of Γ on uniform points, over what independent densities would give."""
        a, b = self.estimator.noise
        return a / (self.k - b) * (self.k - 2 - self.estimator.counts_itself)

    def check(self, space: Space, ranks: int) -> None:
        """Refuse what cannot work, before any particle is read."""
        if self.estimator.refuse_early:
            self.estimator.refuse_early(self, space, ranks)

    def survey(
        self,
        cloud: Cloud,
        space: Space,
        reporter: Reporter,
        speeds: tuple[str, ...] = (),
        saturation: float = 0,
    ) -> Survey:
        others = self.k - self.estimator.counts_itself
        return Survey.take(cloud, space, others, reporter, self.estimator.sums + speeds, saturation)

    def warn_of_unused(self, reporter: Reporter) -> None:
        name = self.estimator.name
        for option in ("cell_size", "trim", "calibration"):
            if getattr(self, option) is not None and option not in self.estimator.options:
                reporter.warn(
                    f"The {option.replace('_', ' ')} was ignored: the {name} estimator has none."
                )

    def estimate(self, survey: Survey, reporter: Reporter) -> Estimate:
        name = self.estimator.name
        if not self.has_variance:
            reporter.warn(
                f"With k = {self.k} the {name} estimator has infinite variance, and so no error "
                f"bar. Use k of {self.estimator.least_k[1]} or more."
            )
        return self.estimator.estimate(survey, self, reporter)
