"""The keys of summary.json that tell of the haloes: the host, the completion and the models."""

import math
from typing import Any

import numpy as np

from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED
from hpcrate.emissions.terms.unresolved import PROMPT_CUSPS, UNRESOLVED
from hpcrate.estimators.value import Value
from hpcrate.haloes.fitting.damage import CONVERGED_BEYOND
from hpcrate.haloes.fitting.fit import FEWEST_CONVERGED
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.measure.shape import principal_axes
from hpcrate.maps.tally import Key, Sum
from hpcrate.sky.stage import Sky

Json = dict[str, Any]

J_UNIT_NAME = "GeV2 / cm5"


def value_keys(name: str, found: Value | None) -> Json:
    return {
        name: found and found.value,
        f"{name}_error": found and found.error,
        f"{name}_range": found and found.range,
    }


def estimate_of(measured: Measurement | None, key: Key) -> Value | None:
    """Return one sum as the first observer sees it, or None if there is no such sum."""
    return measured.estimate(key) if measured and key in measured.sums else None


def excised_keys(measured: Measurement | None) -> Json | None:
    if (rate := estimate_of(measured, Sum.EXCISED_RATE)) is None:
        return None
    j_factor = estimate_of(measured, Sum.EXCISED_J_FACTOR)
    return value_keys("rate", rate) | value_keys("j_factor", j_factor)


def host_summary(sky: Sky) -> Json | None:
    if (host := sky.host) is None:
        return None
    fit = sky.completion.host if sky.completion else None
    semi_axes, axes = principal_axes(fit.shape_matrix if fit else np.eye(3))
    return {
        "center": sky.view.space.unwrap(host.center[None])[0].tolist(),
        "r200": host.r200,
        "m200": host.m200,
        "vmax": host.vmax,
        "rmax": host.rmax,
        "particles": round(host.sizes.counts[0]),
        "softening": sky.facts.softening,
        "axis_ratios": fit and (semi_axes[1:] / semi_axes[0]).tolist(),
        "axes": fit and axes.tolist(),
        "convergence_radius": fit and fit.convergence_radius,
        "convergence_radius_from": fit and _limited_by(fit),
        "profile": fit and _profile(fit),
        "status": fit and fit.reason.status,
        "status_reason": fit and fit.reason.explanation,
    }


def _limited_by(fit: HostFit) -> str:
    by_damage = CONVERGED_BEYOND * fit.fit.damage_lengths[0]
    is_by_count = fit.convergence_radius > 1.1 * by_damage
    return f"{FEWEST_CONVERGED} particles" if is_by_count else "softening and relaxation"


def _profile(fit: HostFit) -> Json:
    """Describe the most probable member of the grid, which the rate does not rest on alone."""
    profile, best = fit.likeliest.profile, max(family.probability for family in fit.families)
    return {
        "name": profile.family,
        "scale_density": fit.likeliest.scale_density,
        "scale_radius": fit.likeliest.scale_radius,
        **({profile.parameter_name: profile.parameter} if profile.parameter_name else {}),
        "fitted_radii": [fit.inner_radius, float(fit.shells.fitted_radii[0])],
        "completed_within": fit.inner_radius,
        "damage_length": float(fit.fit.damage_lengths[0]),
        "scatter": fit.scatter,
        "density_cap": fit.density_cap,
        "families": [
            {
                "name": family.name,
                "free_parameters": family.free_parameters,
                "score": round(2 * math.log(best / family.probability), 2),
                "core_rate": family.inner_rate,
            }
            for family in fit.families
        ],
    }


def completed_summary(sky: Sky) -> Json | None:
    if (report := sky.completion) is None:
        return None
    completed = sky.signal.totals[COMPLETED]

    def quantity(unit: str, key: Sum) -> Json:
        sources = {"host": report.of_host.get(key), "clumps": report.of_clumps.get(key)}
        return {"unit": unit, **value_keys("total", completed.estimate(key)), **sources}

    return {
        "rate": quantity(sky.rate_unit, Sum.RATE),
        "j_factor": completed.j_factor and quantity(J_UNIT_NAME, Sum.J_FACTOR),
        **value_keys("boost", report.boost),
        "clump_count": report.clump_count,
        "clump_damage_length": report.clump_damage_length,
        "excised": excised_keys(completed),
        "clumping": report.clumping,
        "is_undamaged": report.is_undamaged,
        "softening": (found := report.softening)
        and {"value": found.value, "range": [found.low, found.high], "haloes": found.halo_count},
    }


def extrapolated_summary(sky: Sky) -> Json | None:
    if (models := sky.plan.extrapolation) is None:
        return None
    total = sky.signal.totals[EXTRAPOLATED]
    terms = {term.name: measured for term, measured in sky.signal.models.items()}
    boost = sky.completion.extrapolated_boost if sky.completion else None

    def quantity(unit: str, key: Sum) -> Json:
        values = {name: measured.sums[key].value for name, measured in terms.items()}
        parts = {name: values.get(name) for name in (UNRESOLVED, PROMPT_CUSPS)}
        return {"unit": unit, "total": total.sums[key].value, **parts}

    return {
        "model": models.subhaloes and models.subhaloes.name,
        "minimum_mass": models.subhaloes and models.subhaloes.minimum_mass,
        "cut_mass": sky.cut_mass,
        "boost": boost and boost.value,
        "rate": quantity(sky.rate_unit, Sum.RATE),
        "j_factor": total.j_factor and quantity(J_UNIT_NAME, Sum.J_FACTOR),
        "surviving_cusps": models.surviving_cusps,
        "cusp_wimp_mass": models.wimp_mass if models.surviving_cusps else None,
        "excised": excised_keys(total),
    }


def box_summary(sky: Sky) -> Json | None:
    """Return what it takes to weigh the haloes of a whole cosmological box against a model."""
    facts, completion = sky.facts, sky.completion
    if not (completion and completion.clumping and facts.is_cosmological and facts.has_units):
        return None
    if completion.clump_count is None:
        return None
    return {
        "omega_matter": facts.cosmology.matter,
        "hubble": facts.cosmology.hubble,
        "dark_share": facts.dark_share,
        "has_baryons": facts.has_baryons,
        "is_zoom": facts.is_zoom,
        "is_thinned": facts.is_thinned,
    }
