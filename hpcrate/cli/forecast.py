"""Puts a forecast into words."""

import math

from hpcrate.gamma.answer_map import PLANE_DEGREES
from hpcrate.gamma.stage import Detection

_NEARLY_ALL = 0.99


def format_forecast(detection: Detection, position_count: int) -> str:
    text = "from the first position, " if position_count > 1 else ""
    text += f"{math.sqrt(detection.test_statistic):.3g} sigma"
    if limit := detection.cross_section_limit:
        text += f" at <sigma v> = {detection.cross_section:.3g} cm3/s"
        text += f"; with no signal, a 95% limit of {limit:.3g} cm3/s"
    elif limit := detection.lifetime_limit:
        text += f" at a lifetime of {detection.lifetime:.3g} s"
        text += f"; with no signal, a 95% lower limit of {limit:.3g} s"
    elif factor := detection.flux_factor:
        text += f"; with no signal, a 95% limit of {factor:.3g} times the model's flux"
    text += ". This is a best case, with an isotropic background"
    places = ["in the field of view"] if detection.field_share < _NEARLY_ALL else []
    if detection.is_cut_by_the_plane:
        places.append(f"over {PLANE_DEGREES} deg from the Galactic plane")
    if places:
        factor_name = "D" if detection.lifetime else "J"
        text += (
            f", from the {100 * detection.used_share:.2g}% of {factor_name} {' and '.join(places)}"
        )
    return f"{text}."
