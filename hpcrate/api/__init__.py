"""The public functions. They check and convert what callers hold; the work is done elsewhere."""

from hpcrate.api.functions import Rate, density, estimate_rate, neighbor_distance
from hpcrate.api.results import Result, read_result
from hpcrate.api.runs import Emission, analyze, emission, run, suite
from hpcrate.api.snapshot import Snapshot, read_snapshot

__all__ = [
    "Emission",
    "Rate",
    "Result",
    "Snapshot",
    "analyze",
    "density",
    "emission",
    "estimate_rate",
    "neighbor_distance",
    "read_result",
    "read_snapshot",
    "run",
    "suite",
]
