"""The overview of the clumps that a result's figures show, whether it was computed or stored."""

import math
from typing import Any

import numpy as np

from hpcrate.emissions.clumps.census import Overview, overview
from hpcrate.emissions.clumps.table import TablePart
from hpcrate.parallel.world import World
from hpcrate.results import names
from hpcrate.results.contents import Contents

# Early releases stored none of these.
_UNKNOWN: dict[str, Any] = {"parent": np.ma.masked, "status": ""} | dict.fromkeys(
    ("rate_low", "rate_high", "boost"), np.nan
)


def tells_subhaloes(contents: Contents) -> bool:
    """Say whether the clumps name their parents, which those of early releases do not."""
    return bool(contents.overview) or "parent" in (contents.table(names.CLUMPS) or {})


def overview_of(contents: Contents, has_units: bool) -> Overview | None:
    """Return None if the result has no clumps."""
    if contents.overview:
        return contents.overview
    columns = contents.table(names.CLUMPS)
    if not (columns and (count := len(columns["id"]))):
        return None
    unknown = {name: np.ma.resize(x, count) for name, x in _UNKNOWN.items() if name not in columns}
    host = contents.summary.get("host") or {}
    facts = contents.summary.get("census") or {
        "particle_mass": None,
        "host_radius": (host["r200"] or math.inf) if host.get("profile") else 0.0,
    }
    part = TablePart(columns | unknown, np.arange(count))
    sizes = facts["particle_mass"], facts["host_radius"]
    apertures = contents.table(names.APERTURES_CSV)
    return overview(World(), part, *sizes, has_units, apertures)
