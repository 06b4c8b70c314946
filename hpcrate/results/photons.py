"""Adds a particle's photons to a result, in the place of any that it had."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcrate.base.errors import beyond_float64
from hpcrate.emissions.clumps.census import brightest_in_aperture
from hpcrate.emissions.terms.term import TOTAL
from hpcrate.gamma.answer_map import CLUMP_COLUMNS, AnswerMap
from hpcrate.gamma.photons import Photons
from hpcrate.gamma.stage import Gamma
from hpcrate.gamma.wimps import Wimp, counts_per_year
from hpcrate.haloes.fitting.status import CONTAMINATED
from hpcrate.results import names
from hpcrate.results.contents import Contents, Maps
from hpcrate.results.summary import plain, scaled
from hpcrate.sky.maps import D_TOTAL, Layer, Unit, layer_name

Json = dict[str, Any]


def answer_map(contents: Contents) -> AnswerMap | None:
    """Return the map of J, or of D if the result is of a particle that decays."""
    maps, profile = contents.maps, contents.table(names.PROFILE_CSV)
    if maps is None or profile is None:
        return None
    kind = "D" if contents.summary["settings"].get("lifetime") else "J"
    if (layer := maps.layers.get(f"{kind}_TOTAL")) is None:
        return None
    clumps = _brightest_clumps(contents) if kind == "J" else None
    return AnswerMap(
        maps.geometry, layer.image, layer.cards["TOTAL"][0], profile[f"{kind}_{TOTAL}"], clumps
    )


def _brightest_clumps(contents: Contents) -> dict[str, Any] | None:
    """Return the clumps that a forecast sharpens. Of a fresh run, rank 0 may have only these."""
    if contents.overview:
        return contents.overview.marked
    table, wanted = contents.table(names.CLUMPS), (*CLUMP_COLUMNS, "j_aperture")
    if table is None or not {*wanted, "status"} <= table.keys():
        return None
    is_clean = table["status"] != CONTAMINATED
    return brightest_in_aperture({name: table[name][is_clean] for name in wanted})


def with_photons(contents: Contents, gamma: Gamma, warnings: list[str]) -> Contents:
    """Return the result with these photons. Their warnings replace those of any earlier ones."""
    tables = {name: x for name, x in contents.tables.items() if name != names.LIMITS_CSV}
    if rows := gamma.detection and gamma.detection.curve:
        tables[names.LIMITS_CSV] = {x: np.array([row[x] for row in rows]) for x in rows[0]}
    return replace(
        contents,
        summary=plain(_summary(contents.summary, gamma, warnings)),
        tables=tables,
        held_maps=contents.maps and _maps(contents.maps, gamma),
        photons=gamma.photons,
        kept={name: x for name, x in contents.kept.items() if name not in names.OF_PHOTONS},
    )


def _summary(summary: Json, gamma: Gamma, warnings: list[str]) -> Json:
    photons, j_factor, excised = gamma.photons, summary["j_factor"], summary["excised"]
    phi_susy = {name: x.phi_susy for name, x in photons.wimps.items() if isinstance(x, Wimp)}
    excised_fluxes: Json = {"flux": None, "counts": None}  # D is not excised.
    if photons.lifetime:
        j_factor = summary["d_factor"]
    elif excised:
        excised_fluxes = _fluxes(photons, excised["j_factor"])
    if not 1e-280 < j_factor[TOTAL] * photons.flux_per_factor < 1e280:
        raise beyond_float64()
    replaced = {*summary["photon_warnings"], *warnings}
    return summary | {
        **_fluxes(photons, j_factor),
        "warnings": [x for x in summary["warnings"] if x not in replaced] + warnings,
        "photon_warnings": warnings,
        "excised": excised and excised | excised_fluxes,
        "phi_susy": {"unit": "cm4 / (kpc s GeV2)", "models": phi_susy} if phi_susy else None,
        "instrument": _instrument(photons, j_factor),
        "detection": gamma.detection and gamma.detection.as_json(),
        "messenger": photons.spectrum.messenger,
        "neutrinos": (neutrinos := photons.spectrum.neutrinos) and neutrinos.as_json(),
        "maps": summary["maps"] and summary["maps"] | {"flux_model": photons.model},
    }


def _fluxes(photons: Photons, j_factor: Json) -> Json:
    per_j = {name: wimp.flux(1) for name, wimp in photons.wimps.items()}
    fluxes, counts = {name: scaled(j_factor, x) for name, x in per_j.items()}, None
    if (area := photons.effective_area) is not None:
        models = {name: scaled(j_factor, counts_per_year(x, area)) for name, x in per_j.items()}
        counts = {"unit": "1 / yr", "effective_area": area, "models": models}
    return {"flux": {"unit": "1 / (cm2 s)", "models": fluxes}, "counts": counts}


def _instrument(photons: Photons, j_factor: Json) -> Json | None:
    if (exposure := photons.exposure) is None:
        return None
    return {
        "name": exposure.instrument.name,
        "model": photons.model,
        "exposure": exposure.years,
        "energy_range": list(exposure.response.band),
        "radius_68": exposure.response.radius(0.68),
        "radius_95": exposure.response.radius(0.95),
        "counts": scaled(j_factor, exposure.counts_per_factor),
    }


def _maps(maps: Maps, gamma: Gamma) -> Maps:
    photons, spectrum = gamma.photons, gamma.photons.spectrum
    layers = {name: x for name, x in maps.layers.items() if name not in ("FLUX", "COUNTS")}
    if (emission := layers.get(D_TOTAL if photons.lifetime else layer_name(TOTAL))) is None:
        return replace(maps, layers=layers)
    layers["FLUX"] = Layer(
        emission.image * photons.flux_per_factor,
        Unit("cm-2 s-1", f"{spectrum.messenger} emitted above 1 GeV, in each pixel"),
        {"MODEL": photons.model, **(spectrum.neutrinos.cards if spectrum.neutrinos else {})},
    )
    if photons.exposure and gamma.counts is not None:
        cards = {"MODEL": photons.model, "YEARS": photons.exposure.years}
        layers["COUNTS"] = Layer(gamma.counts, Unit("count", ""), cards)
    return replace(maps, layers=layers)
