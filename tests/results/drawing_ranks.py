"""A run whose figure fails, on a rank that does nothing else with the files."""

import warnings
from unittest import mock

import numpy as np

import hpcrate
from hpcrate.parallel.launch import launched_communicator


def run_with_a_failing_figure():
    rank = launched_communicator().rank
    snapshot = hpcrate.Snapshot(np.random.default_rng(rank).normal(size=(300, 3)), 1e6)
    failure = hpcrate.HpcrateError(f"rank {rank} cannot draw")
    with (
        mock.patch("hpcrate.results.figures.Sketch.draw", side_effect=failure),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            hpcrate.run(snapshot, "out", as_simulated=True)
        except hpcrate.HpcrateError as error:
            return str(error)
