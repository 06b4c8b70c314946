"""The part of a run's table that tells of the apertures, the host and the completed signal."""

from typing import Any

from hpcrate.files.text import counted, format_table

Json = dict[str, Any]


def aperture_lines(summary: Json) -> list[str]:
    """Of a run that completes nothing."""
    lines = []
    for row in summary["apertures"] or []:
        error = "" if row["j_factor_error"] is None else f" +- {row['j_factor_error']:.1e}"
        note = "" if row["resolved"] else ": unresolved"
        lines.append(
            f"J within {row['angle']:g} deg is {row['j_factor']:.4e}{error} GeV2 / cm5{note}"
        )
    return lines


def host_lines(host: Json, has_units: bool) -> list[str]:
    length = " kpc" if has_units else ""
    facts = [counted(host["particles"], "particle")]
    if host["r200"]:
        facts += [f"R200 {host['r200']:.4g} kpc", f"M200 {host['m200']:.4g} Msun"]
    peak = f"Vmax {host['vmax']:.4g} km/s" if host["vmax"] else "Vmax"
    lines = [f"host     {', '.join(facts)}", f"         {peak} at {host['rmax']:.3g}{length}"]
    if (profile := host["profile"]) is None:
        return lines
    lines[-1] += "; axes 1 : {:.2f} : {:.2f}".format(*host["axis_ratios"])
    slope = f", slope {profile['slope']:.3g}" if "slope" in profile else ""
    softening = f"{host['softening']:.3g}{length}" if host["softening"] else "unknown"
    return [
        *lines,
        f"profile  {profile['name']}{slope}, scale radius {profile['scale_radius']:.3g}{length}",
        f"trusted  from {host['trust_radius']:.3g}{length} ({host['trust_radius_from']}); "
        f"softening {softening}",
    ]


def completed_table(summary: Json, model: str) -> str:
    completed = summary["completed"]

    def row(label: str, measured: float, total: float, error: float | None, ends: Any) -> list[str]:
        shown = "" if error is None else f"{error:.1e}"
        return [label, f"{measured:.4e}", f"{total:.4e}", shown, "{:.2e} to {:.2e}".format(*ends)]

    def whole(label: str, key: str, factor: float = 1) -> list[str]:
        own, ends = completed[key], [factor * end for end in completed[key]["total_range"]]
        error = own["total_error"] and factor * own["total_error"]
        return row(label, factor * summary[key]["total"], factor * own["total"], error, ends)

    rows = [whole("rate", "rate")]
    if summary["j_factor"]:
        rows.append(whole("J", "j_factor"))
        for own in summary["apertures"]:
            label = f"J(<{own['angle']:g} deg)" + ("" if own["resolved"] else " *")
            rows.append(
                row(
                    label,
                    own["j_factor"],
                    own["completed"],
                    own["completed_error"],
                    own["completed_range"],
                )
            )
        per_j = 1 / summary["j_factor"]["total"]
        rows.append(whole("flux", "j_factor", per_j * summary["flux"]["models"][model]["total"]))
        if seen := summary["instrument"]:
            rows.append(whole("seen", "j_factor", per_j * seen["counts"]["total"]))
    header = ("", "measured", "completed", "+-", "range")
    return format_table("With the unresolved centres completed", header, rows)


def completed_notes(summary: Json) -> list[str]:
    """Paragraphs, for the caller to wrap."""
    completed, notes = summary["completed"], []
    rate, count = completed["rate"], completed["clump_count"]
    if any(not own["resolved"] for own in summary["apertures"] or []):
        notes.append(
            "* The particles do not resolve this angle, so the measured value may be far off."
        )
    if count is not None:
        notes.append(
            f"clumps.csv lists {counted(count, 'clump')}, of summed rate {rate['clumps']:.3e}."
        )
    if completed["boost"] is not None:
        error = "" if completed["boost_error"] is None else f" +- {completed['boost_error']:.2g}"
        notes.append(
            f"The smooth host gives {rate['host']:.3e}. The boost over it, from what the "
            f"particles show, is {completed['boost']:.3g}{error}."
        )
    if unresolved := completed["unresolved"]:
        boosts = "; ".join(f"{boost:.3g} by {name}" for name, boost in unresolved.items())
        notes.append(
            f"Clumps below the resolution are not included. Down to 1e-6 Msun, a field halo of "
            f"this mass at z = 0 has a boost of {boosts}."
        )
    if clumping := completed["clumping"]:
        notes.append(
            f"<rho^2> / <rho>^2 is {clumping['measured']:.4g} measured, and "
            f"{clumping['completed']:.4g} completed."
        )
    notes.append(
        "Quote the completed values with their range, which spans the profiles that the particles "
        "allow. The +- is sampling noise alone."
    )
    return notes
