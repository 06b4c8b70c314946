"""Brings a stored result of format 1, in which ``total`` was the sum as simulated, to format 2."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED, TOTAL
from hpcrate.estimators.value import RANGE_SIGMAS, Value
from hpcrate.gamma.spectrum import PHOTONS
from hpcrate.gamma.wimps import phi_cosmo
from hpcrate.haloes.fitting.status import MARGINAL, RESOLVED, UNDERRESOLVED
from hpcrate.physics.subhalo_models import USUAL_MASS
from hpcrate.results.contents import Contents, Maps, StoredFile
from hpcrate.results.tables import Columns
from hpcrate.sky.maps import layer_name

Json = dict[str, Any]

_STATUSES = {"measured": RESOLVED, "extrapolated": MARGINAL, "lower bound": UNDERRESOLVED}
_KEYS = {
    "trust_radius": "convergence_radius",
    "trust_radius_from": "convergence_radius_from",
    "blur": "damage_length",
    "clump_blur": "clump_damage_length",
}


def from_format_1(stored: Contents) -> Contents:
    """Migrate the summary now, and each table and the maps when they are read."""
    summary = _summary(stored.summary)
    quoted = summary["answer"]["total"]
    for file in (*stored.tables.values(), stored.held_maps):
        if isinstance(file, StoredFile):
            file.migration = partial(_maps if file is stored.held_maps else _columns, quoted=quoted)
    return replace(stored, summary=summary)


def todays_statuses(stored: NDArray[np.str_]) -> NDArray[np.str_]:
    return np.array([_STATUSES.get(status, status) for status in stored.tolist()], str)


def _columns(stored: Columns, quoted: str) -> Columns:
    columns = dict(stored)
    if "status" in columns:
        columns["status"] = todays_statuses(columns["status"])
    for kind in ("J", "D", "dJdOmega"):
        if f"{kind}_{TOTAL}" in stored:
            columns[f"{kind}_{MEASURED}"] = stored[f"{kind}_{TOTAL}"]
            name = _nearest_total(quoted, [x.removeprefix(f"{kind}_") for x in columns])
            columns[f"{kind}_{TOTAL}"] = columns[f"{kind}_{name}"]
    return columns


def _maps(stored: Maps, quoted: str) -> Maps:
    layers = stored.layers | {layer_name(MEASURED): stored.layers[layer_name(TOTAL)]}
    return replace(stored, layers=layers | {layer_name(TOTAL): layers[layer_name(quoted)]})


def _nearest_total(quoted: str, present: list[str]) -> str:
    """Return the total that stands for the answer. The models have no D, so theirs falls back."""
    choices = (quoted, COMPLETED) if quoted == EXTRAPOLATED else (quoted,)
    return next((name for name in choices if name in present), MEASURED)


def _summary(stored: Json) -> Json:
    summary: Json = {"messenger": PHOTONS} | copy.deepcopy(stored) | {"format_version": 2}
    answer = summary["answer"] = _answer(summary)
    quoted = answer["total"] = MEASURED if answer["total"] == TOTAL else answer["total"]
    summary["photon_warnings"] = [x for x in summary["warnings"] if "forecast" in x]
    host = summary.get("host") or {}
    for part in (answer, host, host.get("profile") or {}, summary.get("completed") or {}):
        part |= {_KEYS[key]: part.pop(key) for key in _KEYS if key in part}
        if part.get("status"):
            part["status"] = _STATUSES.get(part["status"], part["status"])
    if (models := summary.get("extrapolated")) and summary["settings"].get("prompt_cusps"):
        models["cusp_wimp_mass"] = summary["settings"].get("wimp_mass") or USUAL_MASS
    if summary["settings"].get("template") == TOTAL:
        summary["settings"]["template"] = MEASURED
    if d_factor := summary.get("d_factor"):
        d_factor[MEASURED] = d_factor[TOTAL]
        d_factor[TOTAL] = d_factor[_nearest_total(quoted, list(d_factor))]

    _make_total_the_answer(summary, answer)
    if instrument := summary.get("instrument"):
        _follow_j(instrument["counts"], summary["j_factor"])
    if excised := summary["excised"]:
        _make_total_the_answer(excised, _excised_answer(summary, quoted))
    if (error := summary.get("boost_error")) is not None:
        summary["boost_range"] = [summary["boost"] + x * RANGE_SIGMAS * error for x in (-1, 1)]
    if quoted != MEASURED and summary["boost"] is None:
        of_answer = summary[quoted]
        summary |= {key: of_answer.get(key) for key in ("boost", "boost_error", "boost_range")}
    return summary


def _make_total_the_answer(totals: Json, answer: Json) -> None:
    for key in ("rate", "j_factor"):
        if by_term := totals[key]:
            by_term |= {MEASURED: by_term[TOTAL], "measured_error": by_term.get("total_error")}
            value, error, ends = (answer[key].get(x) for x in ("value", "error", "range"))
            by_term |= {TOTAL: value, "total_error": error, "total_range": ends}
    if j_factor := totals["j_factor"]:
        _follow_j(totals["phi_cosmo"], j_factor, phi_cosmo(1))
        for key in ("flux", "counts"):
            for by_term in (totals[key] or {}).get("models", {}).values():
                _follow_j(by_term, j_factor)


def _follow_j(by_term: Json, j_factor: Json, per_j: float | None = None) -> None:
    per_j = per_j or by_term[TOTAL] / (j_factor[MEASURED] or 1)
    by_term |= {MEASURED: by_term[TOTAL], "measured_error": by_term.get("total_error")}
    for key in (TOTAL, "total_error", "total_range"):
        by_term[key] = j_factor[key] and np.multiply(j_factor[key], per_j).tolist()


def _excised_answer(summary: Json, quoted: str) -> Json:
    """Return the answer without its centre. The earliest releases knew that only as measured."""
    own = (summary[quoted].get("excised") or {}) if quoted != MEASURED else None
    answer = {}
    for key in ("rate", "j_factor"):
        if own is not None:
            values = own.get(key), own.get(f"{key}_error"), own.get(f"{key}_range")
            answer[key] = dict(zip(("value", "error", "range"), values, strict=True))
        elif stored := summary["excised"][key]:
            answer[key] = _quantity(stored)
    return answer


def _answer(summary: Json) -> Json:
    """Return the stored answer or, for a release that stored none, that of the totals."""
    keys = "status", "includes", "verdict", "apertures", "model_share", "at_least"
    unknown: Json = dict.fromkeys(keys)
    if "answer" in summary:
        return unknown | summary["answer"]
    completed, converged = summary.get("completed"), (summary["resolution"] or {}).get("converged")
    answer: Json = {"total": COMPLETED if completed else MEASURED, "is_lower_bound": None}
    if not completed and converged is not None:
        answer["is_lower_bound"] = not converged
    for name in ("rate", "j_factor"):
        stored, factor = (completed or summary)[name], 1.0
        if name == "j_factor" and (sun := summary.get("sun")):
            factor = sun["spread"][COMPLETED if completed else name]["mean"] / stored[TOTAL]
        answer[name] = stored and _quantity(stored, factor)
    return unknown | answer


def _quantity(stored: Json, factor: float = 1) -> Json:
    value, error, (low, high) = stored[TOTAL], stored.get("total_error"), (None, None)
    if error is not None:
        low, high = max(value - RANGE_SIGMAS * error, 0), value + RANGE_SIGMAS * error
    low, high = stored.get("total_range") or (low, high)
    found = Value(value, error, low, high).scaled(factor)
    ends = found.range and list(found.range)
    return {"unit": stored["unit"], "value": found.value, "error": found.error, "range": ends}
