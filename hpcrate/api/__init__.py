"""The public functions. They check and convert what callers hold; the work is done elsewhere."""

from hpcrate.api.functions import (
    density,
    estimate_rate,
    neighbor_distance,
    read_result,
    read_snapshot,
    run,
)
from hpcrate.api.results import Rate, Result, Snapshot

__all__ = [
    "Rate",
    "Result",
    "Snapshot",
    "density",
    "estimate_rate",
    "neighbor_distance",
    "read_result",
    "read_snapshot",
    "run",
]
