"""The pixel grid of the maps, and its default."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.errors import HpcrateError
from hpcrate.estimators.emission import emission_box
from hpcrate.estimators.survey import Survey
from hpcrate.maps.view import View
from hpcrate.physics.halo import NFWHalo
from hpcrate.space import Box

_DEFAULT_PIXELS = 256
_MOST_PIXELS = 8192
_HALO_RADII = 8  # holds 99.9% of an NFW halo's emission
_MARGIN = 0.1


@dataclass(frozen=True)
class Pixels:
    """``count`` by ``count`` square pixels, from the ``corner`` of least x and y."""

    corner: Floats
    size: float
    count: int

    @classmethod
    def covering(cls, field: Box, size: float | None) -> "Pixels":
        side = float(field.size.max())
        size = size or side / _DEFAULT_PIXELS
        count = max(1, int(np.ceil(side / size * (1 - 1e-9))))
        if count > _MOST_PIXELS:
            raise HpcrateError(
                f"the maps would be {count:,} pixels on a side, and the limit is {_MOST_PIXELS:,}; "
                "use a larger --pixel-size or a smaller --field-of-view"
            )
        return cls(field.center - count * size / 2, size, count)

    def edges(self, axis: int) -> Floats:
        return self.corner[axis] + self.size * np.arange(self.count + 1)


def central_field(side: float) -> Box:
    return Box(np.full(2, -side / 2), np.full(2, side / 2))


def default_field(survey: Survey, view: View, halo: NFWHalo | None) -> Box:
    """The whole region if there is one; otherwise the emission, and the halo if any."""
    bounds = view.bounds
    if bounds is not None and (halo or view.space.period is None):
        return view.outline(bounds)
    field = view.outline(emission_box(survey).relative_to(view.space.center))
    if bounds is not None and field.size.max() > view.outline(bounds).size.max() / 2:
        return view.outline(bounds)  # a periodic box that is full, not a cut-out from one
    margin = _MARGIN * field.size.max() or survey.cloud.extent.size.max()
    field = Box(field.lo - margin, field.hi + margin)
    if halo is None:
        return field
    return central_field(2 * max(_HALO_RADII * halo.radius, *np.abs([*field.lo, *field.hi])))
