"""How an estimator is drawn."""

from typing import Any

from hpcrate.estimators import ESTIMATORS

_MARKERS = "osD^v*P"


def estimator_style(name: str) -> dict[str, Any]:
    """An estimator looks the same in every figure."""
    place = list(ESTIMATORS).index(name)
    return {"color": f"C{place}", "marker": _MARKERS[place], "markersize": 4, "label": name}
