"""The paragraphs of a run's table that tell of the Sun's positions and of the forecast."""

import math
from typing import Any

Json = dict[str, Any]


def sun_notes(sun: Json) -> list[str]:
    first, count, spread = sun["positions"][0], len(sun["positions"]), sun["spread"]
    density = f"{first['local_density']:.3g} +- {first['local_density_error']:.2g} GeV / cm3"
    radius = first["local_density_radius"]
    height = radius * sun["local_density_flattening"]
    notes = [
        f"The density at the Sun is {density}, as a mean within {radius:.2g} kpc in the plane and "
        f"{height:.2g} out of it."
    ]
    if (factor := sun["rescaling"]) != 1:
        notes[0] += (
            f" It was rescaled by {factor:.4g}, and so D by that and J by {factor**2:.4g}. The "
            "rate and the halo's sizes are as simulated."
        )
        if count == 1:
            noise = 2 * first["local_density_error"] / first["local_density"]
            notes[0] += f" Add {noise:.0%} to the errors of J for that of the density."
    if count > 1:
        labels = {"j_factor": "J", "completed": "the completed J", "local_density": "the density"}
        ranges = [
            f"{label} is {own['mean']:.4g} +- {own['std']:.2g} ({own['min']:.3g} to "
            f"{own['max']:.3g})"
            for key, label in labels.items()
            if (own := spread[key])
        ]
        notes.append(
            f"All else is of the first of {count} positions. Over them all, {'; '.join(ranges)}."
        )
    return notes


def detection_note(summary: Json) -> str:
    found, seen = summary["detection"], summary["instrument"]
    statistic = found["test_statistic"]
    term = "completed" if summary["completed"] else "total"
    text = (
        f"Forecast for the {term} map, model {seen['model']}, {seen['exposure']:g} yr on axis: a "
        f"test statistic of {statistic:.3g} ({math.sqrt(statistic):.3g} sigma)."
    )
    if limit := found["cross_section_limit"]:
        text += (
            f" That is for <sigma v> = {found['cross_section']:.3g} cm3 / s. With no signal, the "
            f"95% limit is {limit:.3g} cm3 / s."
        )
    elif factor := found["limit_over_model"]:
        text += f" With no signal, the 95% limit is {factor:.3g} times the model's flux."
    if summary["settings"].keys() & {"velocity_dependence", "excise"}:
        text += " It is of the whole s-wave signal, whatever --velocity-dependence or --excise say."
    if summary["settings"].keys() & {"sun", "observer"}:
        text += " Towards the Galactic centre, a real limit is weaker by orders of magnitude."
    return (
        f"{text} This is a best case: the background is isotropic ({found['background']}), and it "
        f"leaves out {found['leaves_out']}."
    )
