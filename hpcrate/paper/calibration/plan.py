"""The options of ``hpcrate calibrate``, and what each campaign measures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import (
    Count,
    FilePath,
    Number,
    Seed,
    Settings,
    Whole,
    between,
    flatten,
    list_of,
    one_of,
    option,
)
from hpcrate.estimators import ESTIMATORS
from hpcrate.estimators.options import EstimatorName
from hpcrate.paper.published import CAUSTIC_LOG_SIGMA

CAMPAIGNS = ("poisson", "undersampling", "convergence", "boundary", "resolution")
_LARGEST_K = 4096

_PARTICLES = [round(10 ** (step / 4)) for step in range(12, 19)]
_LOG_SIGMAS = [step / 4 for step in range(-12, 3)]
_ON_CAUSTICS = ("particle", "grid", "cells", "fiestas", "sheet")
_SHEET_KS = [10]  # by default, since it needs a search for each k
_LEAST_PARTICLES_PER_NEIGHBOUR = 10
_MOST_DISTANCES = 5e8  # a realization keeps every neighbour's


def _with_ranges(values: Any) -> list[Any]:
    expanded: list[Any] = []
    for value in flatten(values):
        first, dots, last = str(value).partition("..")
        if dots and not (
            first.isdigit() and last.isdigit() and int(first) <= int(last) <= _LARGEST_K
        ):
            raise HpcrateError(f"a range is written 10..40, up to {_LARGEST_K}; not {value!r}")
        expanded += range(int(first), int(last) + 1) if dots else [value]
    return expanded


Campaigns = Annotated[
    tuple[Annotated[str, one_of("campaign", CAMPAIGNS)], ...],
    AfterValidator(lambda chosen: tuple(name for name in CAMPAIGNS if name in chosen) or CAMPAIGNS),
]
Neighbours = Annotated[
    tuple[Annotated[Whole, between(1, _LARGEST_K)], ...], list_of(), BeforeValidator(_with_ranges)
]
LogSigma = Annotated[Number, between(-9, 3)]


class CalibrateSettings(Settings):
    """What is left as None comes from the campaign and the preset."""

    campaigns: Campaigns = CAMPAIGNS
    preset: Annotated[str, one_of("preset", ("quick", "paper"))] = option(
        "quick", "quick: about a minute on 2 cores; paper: the published sizes", "NAME"
    )
    estimators: Annotated[tuple[EstimatorName, ...], list_of()] | None = option(
        None, "estimators to measure", "A,B"
    )
    k: Neighbours | None = option(None, "numbers of neighbours, such as 10,20 or 10..40", "LIST")
    particles: Annotated[tuple[Count, ...], list_of()] | None = option(
        None, "mean numbers of particles in a realization", "LIST"
    )
    log_sigma: Annotated[tuple[LogSigma, ...], list_of()] | None = option(
        None, "widths of the caustic, as log10", "LIST"
    )
    realizations: Annotated[Whole, between(10, 1e7)] | None = option(None, "for each setting", "N")
    seed: Seed = option(0, "random seed", "N")
    calibration: FilePath | None = option(
        None, "a corrections.json to apply in place of the shipped one", "FILE"
    )


@dataclass(frozen=True)
class _Design:
    realizations: dict[str, int]
    estimators: Sequence[str]
    ks: Sequence[int]
    particles: Sequence[int]
    log_sigmas: Sequence[float]
    trims: Sequence[str] = ("x1",)  # the face ahead of the caustic


_DESIGNS = {
    "poisson": _Design(
        {"quick": 700, "paper": 200_000}, list(ESTIMATORS), range(10, 46), [], [], ["none"]
    ),
    "undersampling": _Design(
        {"quick": 16, "paper": 5000}, _ON_CAUSTICS, range(10, 31, 2), _PARTICLES, _LOG_SIGMAS
    ),
    "convergence": _Design(
        {"quick": 200, "paper": 5000}, _ON_CAUSTICS, [10], _PARTICLES, [CAUSTIC_LOG_SIGMA]
    ),
    "boundary": _Design(
        {"quick": 60, "paper": 5000},
        ("cells", "fiestas"),
        [10],
        [10_000],
        _LOG_SIGMAS,
        ("none", "x1", "all"),
    ),
}


@dataclass(frozen=True)
class Experiment:
    """Realizations of one distribution: the caustic or, without ``log_sigma``, a uniform box.

    Each is measured by every variant, which is an estimator and its trimming, at every k.
    Checkpoints store these fields.
    """

    campaign: str
    log_sigma: float | None
    particles: int
    variants: list[tuple[str, str | None]]
    ks: list[int]
    realizations: int
    batch_size: int
    seed: int

    @property
    def batches(self) -> int:
        return math.ceil(self.realizations / self.batch_size)

    def batch(self, number: int) -> range:
        return range(self.realizations)[number * self.batch_size : (number + 1) * self.batch_size]


def make_plan(settings: CalibrateSettings) -> list[Experiment]:
    campaigns = [name for name in settings.campaigns if name in _DESIGNS]
    return [experiment for name in campaigns for experiment in _experiments(name, settings)]


def _experiments(campaign: str, settings: CalibrateSettings) -> list[Experiment]:
    design, ks = _DESIGNS[campaign], list(settings.k or _DESIGNS[campaign].ks)
    variants: list[tuple[str, str | None]] = []
    for name, estimator in ESTIMATORS.items():
        if name not in (settings.estimators or design.estimators):
            continue
        estimator.check_k(ks[0])
        if campaign != "poisson":
            for k in ks:  # so that a missing one shows now, not after the work
                estimator.correction(k, settings.calibration)
        if "trim" in estimator.options:
            variants += [(name, trim) for trim in design.trims]
        elif campaign != "boundary":
            variants.append((name, None))
    if not variants:
        raise HpcrateError("the boundary campaign needs cells, fiestas or kernel in --estimators")

    sizes = settings.particles or design.particles or [max(2000, 40 * ks[-1])]
    _check_sizes(sizes, ks[-1])
    log_sigmas: Sequence[float | None] = settings.log_sigma or design.log_sigmas
    if campaign == "poisson":
        sizes, log_sigmas = sizes[-1:], [None]
    realizations = settings.realizations or design.realizations[settings.preset]
    batch_size = min(math.ceil(realizations / 100), 100)
    groups = [(variants, ks)]
    if settings.k is None and ("sheet", None) in variants:
        others = [variant for variant in variants if variant[0] != "sheet"]
        groups = [(others, ks), ([("sheet", None)], _SHEET_KS)]
    return [
        Experiment(campaign, log_sigma, size, own, own_ks, realizations, batch_size, settings.seed)
        for log_sigma in log_sigmas
        for size in sizes
        for own, own_ks in groups
        if own
    ]


def _check_sizes(sizes: Sequence[int], k: int) -> None:
    if sizes[0] < _LEAST_PARTICLES_PER_NEIGHBOUR * k:
        raise HpcrateError(
            f"{sizes[0]} particles are too few for k = {k}; "
            f"give --particles {_LEAST_PARTICLES_PER_NEIGHBOUR * k} or more"
        )
    if sizes[-1] * k > _MOST_DISTANCES:
        raise HpcrateError(
            f"{sizes[-1]:,} particles with k = {k} are too many for one realization; "
            "lower --particles, and raise --realizations"
        )
