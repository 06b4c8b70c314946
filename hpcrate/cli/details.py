"""What --verbose prints before the answer: every term, every total and every test."""

from collections.abc import Iterator

import numpy as np

from hpcrate.base.units import DENSITY_UNIT
from hpcrate.cli.answer import fill, labelled
from hpcrate.emissions.report import CompletionReport
from hpcrate.emissions.terms.term import MEASURED
from hpcrate.files.text import counted, format_table
from hpcrate.gamma.photons import Photons
from hpcrate.gamma.stage import LEAVES_OUT, Gamma
from hpcrate.gamma.wimps import counts_per_year
from hpcrate.haloes.measure.shape import principal_axes
from hpcrate.kernels.simd import simd_path
from hpcrate.maps.tally import Key, Sum
from hpcrate.sky.stage import Sky
from hpcrate.sky.sun import Sun


def format_details(sky: Sky, gamma: Gamma | None) -> str:
    photons = gamma.photons if gamma else None
    paragraphs = [
        _heading(sky),
        _table(sky, None if photons and photons.lifetime else photons),
        "\n".join(_host(sky)),
    ]
    notes = []
    if redshift := sky.view.redshift:
        notes.append(
            f"At z = {redshift:g} the distance is by angular diameter. J, D and flux include "
            f"1/(1+z)^3 = {sky.view.dimming:.4g}; a flux is of what was emitted above 1 GeV."
        )
    if sky.resolution:
        notes.append(("As measured: " if sky.completion else "") + sky.resolution.verdict)
    if sky.completion:
        notes += _completion_notes(sky.completion)
    if sky.sun:
        notes += _sun_notes(sky, sky.sun)
    if reading := photons and photons.spectrum_reading:
        notes.append(reading)
    if detection := gamma and gamma.detection:
        notes.append(
            f"The forecast is of the {sky.signal.quoted_name} s-wave map, and its test "
            f"statistic is {detection.test_statistic:.3g}. Its background is "
            f"{detection.background}, and it leaves out {LEAVES_OUT}."
        )
    paragraphs += map(fill, [*notes, *sky.advice])
    return "\n\n".join(filter(None, paragraphs))


def _heading(sky: Sky) -> str:
    method, details = sky.plan.method, sky.estimator_details
    heading = f"estimator {method.estimator.name}, k = {method.k}"
    if "shape" in details:
        shape = " x ".join(map(str, details["shape"]))
        heading += f", {shape} cubes of {max(details['cell_size']):.3g}"
    return f"{heading}; {counted(sky.ranks, 'rank')}, {simd_path()} kernel"


def _table(sky: Sky, photons: Photons | None) -> str:
    shown = dict(sky.signal.by_name)
    if len(sky.signal.measured_terms) == 1:
        del shown[MEASURED]

    def rows(label: str, key: Key, factor: float = 1, errors: bool = True) -> list[list[str]]:
        if key not in sky.signal.particles.sums:
            return []
        sums = [measured.sums[key].scaled(factor) for measured in shown.values()]
        lines = [[label, *(f"{total.value:.4e}" for total in sums)]]
        if errors and any(total.error for total in sums):
            lines.append(["  +-", *(f"{total.error:.1e}" if total.error else "" for total in sums)])
        return lines

    lines = rows("rate", Sum.RATE) + rows("J", Sum.J_FACTOR)
    for aperture in sky.observer.apertures:
        note = "" if aperture in sky.resolved_apertures else ", unresolved"
        lines += rows(f"J(<{aperture.degrees:g} deg){note}", aperture)
    lines += rows("rate, excised", Sum.EXCISED_RATE) + rows("J, excised", Sum.EXCISED_J_FACTOR)
    if photons:
        lines += rows("flux", Sum.J_FACTOR, photons.flux_per_factor, errors=False)
    if photons and photons.effective_area is not None:
        counts_per_factor = counts_per_year(photons.flux_per_factor, photons.effective_area)
        lines += rows("counts", Sum.J_FACTOR, counts_per_factor, errors=False)
    if photons and photons.exposure:
        lines += rows("seen", Sum.J_FACTOR, photons.exposure.counts_per_factor, errors=False)
    title = f"The rate is in {sky.rate_unit}, and +- is one standard error from sampling."
    if sky.view.distance is not None:
        profiles = [measured.decay for measured in shown.values()]
        lines.append(["D", *(f"{x.within[-1]:.4e}" if x else "" for x in profiles)])
        title += " J is in GeV2 / cm5, and D in GeV / cm2."
    if photons:
        title += " The flux in 1 / (cm2 s)"
        if neutrinos := photons.spectrum.neutrinos:
            title += f" is of {neutrinos.name}."
        else:
            title += f", and the counts in a year, are of model {photons.model}."
    return format_table(fill(title), ["", *shown], lines)


def _host(sky: Sky) -> Iterator[str]:
    if (host := sky.host) is None:
        return
    length = " kpc" if sky.facts.has_units else ""
    sizes = [counted(round(host.dark.count_within(host.radius)), "particle")]
    if host.r200:
        sizes += [f"R200 {host.r200:.4g} kpc", f"M200 {host.m200:.4g} Msun"]
    peak = f"Vmax {host.vmax:.4g} km/s" if host.vmax else "Vmax"
    yield labelled("host", ", ".join([*sizes, f"{peak} at {host.rmax:.3g}{length}"]))
    if not (sky.completion and (fit := sky.completion.host)):
        return
    semi_axes, _ = principal_axes(fit.shape_matrix)
    yield labelled("axes", "1 : {:.2f} : {:.2f}".format(*semi_axes[1:] / semi_axes[0]))
    profile, radius = fit.likeliest.profile, fit.likeliest.scale_radius
    shape = f", {profile.parameter_name} {profile.parameter:.3g}" if profile.parameter_name else ""
    yield labelled(
        "profile", f"most likely {profile.family}{shape}, scale radius {radius:.3g}{length}"
    )
    yield labelled("converged", f"from {fit.convergence_radius:.3g}{length}")


def _completion_notes(report: CompletionReport) -> Iterator[str]:
    if report.clump_count is not None:
        clumps = counted(report.clump_count, "clump")
        yield f"clumps.csv lists {clumps}, of rate {report.of_clumps[Sum.RATE]:.3e} in the region."
    if report.boost and report.clump_count is not None:
        yield (
            f"The smooth host gives {report.of_host[Sum.RATE]:.3e}. The boost over it, from "
            f"what the particles show, is {report.boost.value:.3g}."
        )
    if clumping := report.clumping:
        yield (
            f"<rho^2> / <rho>^2 is {clumping['measured']:.4g} measured, and "
            f"{clumping['completed']:.4g} completed."
        )


def _sun_notes(sky: Sky, sun: Sun) -> Iterator[str]:
    local, unit = sun.local, DENSITY_UNIT * sun.rescaling
    density, error, radius = unit * local.densities[0], unit * local.errors[0], local.radii[0]
    yield (
        f"The density at the Sun is {density:.3g} +- {error:.2g} GeV / cm3, as a mean within "
        f"{radius:.2g} kpc in the plane and {radius * local.flattening:.2g} out of it."
    )
    if sun.rescaling != 1:
        yield (
            f"It was rescaled by {sun.rescaling:.4g}, and so D by that and J by "
            f"{sun.rescaling**2:.4g}. The rate and the halo's sizes are as simulated. Each range "
            f"of J includes the {2 * sun.rescaling_error:.0%} that the density's error adds."
        )
    if len(sun.offsets) > 1:
        seen = np.array([x.j_factors[Sum.J_FACTOR] for x in sky.signal.quoted.sightings])
        yield (
            f"The table, the maps, the profile and any forecast are of the first of {len(seen)} "
            f"positions. Among them all, the {sky.signal.quoted_name} J is {seen.min():.3g} "
            f"to {seen.max():.3g}."
        )
