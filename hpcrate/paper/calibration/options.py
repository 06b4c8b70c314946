"""Options of ``hpcrate calibrate``."""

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
from hpcrate.estimators.options import EstimatorName

CAMPAIGNS = ("poisson", "undersampling", "convergence", "boundary", "resolution")
_LARGEST_K = 4096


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
