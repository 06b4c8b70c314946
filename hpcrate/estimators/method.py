"""The interface of an estimator, and a checked choice of one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.estimators.corrections import look_up
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.parallel.particles import ParticleSet

AUTO = "auto"
# Of so many particles auto takes quick glances first, to stay within 5% of particle's time.
FEWEST_TO_GLANCE = 800_000


@dataclass(frozen=True)
class Estimator:
    name: str
    letter: str | None  # in Sanderson & Bertschinger (2010)
    least_k: int  # for a finite mean
    least_k_for_variance: int
    noise: tuple[float, float]  # N uniform points give a relative variance of a / (k − b) N
    estimate: Callable[[DensityField, "Method", Reporter], Estimate]
    options: tuple[str, ...] = ()  # the optional fields of Method that it reads
    refuse_early: Callable[["Method", Space, int], object] | None = None
    counts_itself: bool = False  # a particle is the first of its own k neighbours
    sums: tuple[str, ...] = ()  # what it needs of the density field, beyond the masses
    exact_correction: Callable[[int], float] | None = None

    def check_k(self, k: int) -> None:
        if k < self.least_k:
            raise HpcrateError(
                f"k = {k} is too small: {self.name} needs k of {self.least_k} or more"
            )

    def relative_variance(self, k: int) -> float:
        """Return N times that of Γ on N uniform points, capped for a k with no finite variance."""
        scale, pole = self.noise
        return scale / max(k - pole, 0.5)

    def correction(self, k: int, calibration: Path | None = None) -> float:
        """Return the uncorrected estimate over the truth, on uniform random points."""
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
    is_auto: bool = False  # The estimator is then ``particle`` until the choice is made.
    lacks_memory: bool = False  # for ``sheet``, which ``auto`` would have chosen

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
    def others(self) -> int:
        """Return how many of a particle's k neighbours are other particles."""
        return self.k - 1 if self.estimator.counts_itself else self.k

    @property
    def has_variance(self) -> bool:
        return self.k >= self.estimator.least_k_for_variance

    @property
    def noise_factor(self) -> float:
        """Return the variance of Γ on uniform points, over that of independent densities."""
        return self.estimator.relative_variance(self.k) * (self.others - 2)

    def check(self, space: Space, ranks: int) -> None:
        """Refuse what cannot work, before any particle is read."""
        if self.estimator.refuse_early:
            self.estimator.refuse_early(self, space, ranks)

    def density_field(
        self,
        particles: ParticleSet,
        space: Space,
        reporter: Reporter,
        speeds: tuple[str, ...] = (),
        saturation: float = 0,
        tables: dict[str, Floats] | None = None,
    ) -> DensityField:
        return DensityField.take(
            particles,
            space,
            self.others,
            reporter,
            self.estimator.sums + speeds,
            saturation,
            assumes_random=not self.is_auto,
            seeks_pairs=not (self.is_auto and particles.total >= FEWEST_TO_GLANCE),
            tables=tables,
        )

    def warn_of_unused(self, reporter: Reporter) -> None:
        name = AUTO if self.is_auto else self.estimator.name
        for option in ("cell_size", "trim", "calibration"):
            if getattr(self, option) is not None and option not in self.estimator.options:
                reporter.warn(
                    f"The {option.replace('_', ' ')} was ignored: the {name} estimator has none."
                )

    def estimate(self, field: DensityField, reporter: Reporter) -> Estimate:
        name = self.estimator.name
        if not self.has_variance:
            reporter.warn(
                f"With k = {self.k} the {name} estimator has infinite variance, and so no error "
                f"bar. Use k of {self.estimator.least_k_for_variance} or more."
            )
        return self.estimator.estimate(field, self, reporter)
