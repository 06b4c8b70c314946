"""Each particle's share of an estimator's sum, for what must go over the particles again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate


def recording_rates(estimate: Estimate, field: DensityField) -> tuple[Estimate, Floats]:
    """The array fills as the elements pass, which must be one for each particle in the region."""
    rates = np.zeros(len(field.particles))

    def chunks() -> Iterator[Elements]:
        rows, done = field.rows, 0
        for elements in estimate.chunks:
            part = slice(done, done + len(elements.rate))
            rates[part if isinstance(rows, slice) else rows[part]] = elements.rate
            done = part.stop
            yield elements

    return replace(estimate, chunks=chunks()), rates
