"""``hpcrate shells``: from a snapshot to its fitted shells, in shells.json and on the terminal."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate import __version__
from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import AUTO, Center, FilePath, Velocity, option
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import nearest_image
from hpcrate.files.folder import result_folder
from hpcrate.files.ownership import ResultKind
from hpcrate.files.text import format_table
from hpcrate.haloes.finding.main_halo import find_main_halo
from hpcrate.paper.nbody.host import HostPotential
from hpcrate.paper.nbody.options import load_host
from hpcrate.paper.nbody.simulation import stored_model
from hpcrate.paper.shells.fold import Bend, Debris, Fold, NoFit, find_peaks, guess_parabola
from hpcrate.paper.shells.profile import CausticFit, Shell, f0_from_mass, from_gravity, resolution
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.validation import check_enough
from hpcrate.parallel.world import World
from hpcrate.snapshots.describe import describe, provenance
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source

FORMAT_VERSION = 1
_RESULT, _OVERVIEW, _FITS = "shells.json", "debris.png", "fits.png"
SHELLS = ResultKind(_RESULT, (_OVERVIEW, _FITS))
_MOST_CANDIDATES = 50

_SIGMAS_IN_95 = 1.96


class ShellSettings(ReadSettings):
    center: Center = option((0.0, 0.0, 0.0), "of the host, or auto (default: 0 0 0)", *"XYZ")
    velocity: Velocity = option((0.0, 0.0, 0.0), "of the host, in km/s", "VX", "VY", "VZ")
    host: FilePath | None = option(
        None, "a model file with the host's potential (default: the snapshot's own)", "MODEL.toml"
    )
    no_counts: bool = option(False, "ignore the snapshot's pericentre counts")


def fit_snapshot(
    path: Path, settings: ShellSettings, output: Path, overwrite: bool, reporter: Reporter
) -> dict[str, Any]:
    """Fit every shell, on this rank alone, and publish the result."""
    source = Source.open(path, settings, reporter)
    source.check()
    model = load_host(settings.host) if settings.host else stored_model(source.header.files[0])
    host = HostPotential.of(model) if model and model.has_mass else None
    if host and not (source.has_units and source.header.velocity_unit.value):
        raise HpcrateError(
            "--host needs a snapshot whose velocities have a unit; add --velocity-unit"
        )
    inputs = [*source.header.files, *filter(None, [settings.host])]
    with result_folder(World(), output, SHELLS, overwrite, inputs) as staging:
        reporter.say(describe(source))
        with reporter.stage("read"):
            debris, counts, center = _load(source, settings, reporter)
        with reporter.stage("fit"):
            shells, rejected = find_shells(debris, counts)
        if not shells:
            cause = rejected[0] if rejected else "the particles pile up at no radius"
            raise HpcrateError(
                f"no shell was found around {' '.join(f'{x:g}' for x in center)}: {cause}; "
                "check that --center and --velocity are those of the host"
            )
        for reason in rejected:
            reporter.warn(f"Not fitted: {reason}.")
        with reporter.stage("check"):
            records = [shell_record(shell, host) for shell in shells]
        result = {
            "format_version": FORMAT_VERSION,
            "hpcrate_version": __version__,
            "snapshot": provenance(source),
            "center": center.tolist(),
            "units": "kpc, km/s and Msun" if source.has_units else "file units",
            "shells": records,
            "warnings": reporter.warnings,
        }
        with reporter.stage("write"):
            from hpcrate.paper.shells.figures import draw_debris, draw_fits

            units = ("kpc", "km/s") if source.has_units else ("file units",) * 2
            draw_debris(staging / _OVERVIEW, debris, counts, shells, units)
            draw_fits(staging / _FITS, shells, units)
        return SHELLS.write_index(staging, result)


def _load(
    source: Source, settings: ShellSettings, reporter: Reporter
) -> tuple[Debris, Floats | None, Floats]:
    world = World()
    velocities = source.require_velocities(world, "finding shells")
    source, positions, masses = source.load(world)
    for warning in source.warnings:
        reporter.warn(warning)
    period = source.period
    if settings.center == AUTO:
        check_enough(len(positions), 2, 3)
        particles = ParticleSet.distribute(world, positions, masses, period)
        center = find_main_halo(particles, source, reporter).center
    else:
        center = np.array(settings.center, dtype=float)
    offsets = positions - center
    if period is not None:
        offsets = nearest_image(offsets, period)
    counts = None if settings.no_counts else source.read_pericenters(world)
    return Debris.of(offsets, velocities - settings.velocity, masses), counts, center


def find_shells(debris: Debris, counts: Floats | None) -> tuple[list[Shell], list[str]]:
    """Return the shells, outermost first, and why the other peaks in radius are none."""
    groups: list[tuple[int | None, Debris]] = [(None, debris)]
    if counts is not None:
        groups = [
            (int(n), debris[np.flatnonzero(counts == n)]) for n in np.unique(counts[counts >= 0])
        ]
    shells, rejected = [], []
    for pericenters, group in groups:
        found: list[Shell] = []
        failed: dict[float, str] = {}
        for _, (peak, step) in zip(range(_MOST_CANDIDATES), find_peaks(group.r), strict=False):
            if _is_known(peak, step, found) or not (guess := guess_parabola(group, peak, step)):
                continue
            try:
                fold = Fold.fit(group, guess)
                if not _is_known(fold.parabola.radius, 0, found):
                    found.append(Shell(pericenters, fold, CausticFit.fit(fold)))
            except NoFit as reason:
                if all(abs(peak - other) > 4 * step for other in failed):
                    failed[peak] = f"at the peak near r = {peak:.3g}, {reason}"
        shells += found
        rejected += [text for peak, text in failed.items() if not _is_known(peak, 0, found)]
    return sorted(shells, key=lambda shell: -shell.fold.parabola.radius), rejected


def _is_known(radius: float, step: float, shells: list[Shell]) -> bool:
    """Tell whether this radius lies at the edge of a shell that is fitted already."""
    for shell in shells:
        fold, width = shell.fold, shell.fold.parabola.width
        lo, hi = np.percentile(fold.members.r - fold.x, [5, 95])
        if lo - 3 * width - step < radius < hi + 2 * width + step:
            return True
    return False


def shell_record(shell: Shell, host: HostPotential | None) -> dict[str, Any]:
    fold, profile = shell.fold, shell.profile
    kappa, width = (None, None) if host is None else from_gravity(fold, host)

    def fitted(value: float, error: float, check: float | None) -> dict[str, float | None]:
        return {"value": float(value), "error_95": float(_SIGMAS_IN_95 * error), "check": check}

    def bend(own: Bend) -> dict[str, Any]:
        return {
            "origin": own.origin,
            "limits": own.limits,
            "coefficients": own.coefficients.tolist(),
        }

    checks = {"x_c": 0.0, "width": width, "f0": float(f0_from_mass(fold))}
    values = zip(profile.best, profile.errors, checks.values(), strict=True)
    return {
        "pericenters": shell.pericenters,
        "particles": int(profile.counts.sum()),
        "particle_mass": float(fold.members.masses.mean()),
        "radius": float(fold.parabola.radius),
        "velocity": float(fold.parabola.velocity),
        "asphericity": {"phi": bend(fold.phi), "theta": bend(fold.theta)},
        "kappa": fitted(fold.parabola.kappa, fold.kappa_error, kappa),
        **{name: fitted(*own) for name, own in zip(checks, values, strict=True)},
        "bin_width": float(profile.edges[1] - profile.edges[0]),
        "reduced_chi2": float(profile.chi2),
        "resolution": resolution(fold, profile),
    }


def format_shells(result: dict[str, Any]) -> str:
    shells = result["shells"]

    def row(
        label: str, pattern: str, key: str | None = None, needs: str | None = None
    ) -> list[str]:
        parts = [shell[key] if key else shell for shell in shells]
        return [label, *("-" if needs and x[needs] is None else pattern.format(**x) for x in parts)]

    fit, check = "{value:.3g} +- {error_95:.2g}", "{check:.3g}"
    rows = [
        row("pericentres", "{pericenters}", needs="pericenters"),
        row("particles", "{particles:,}"),
        row("radius", "{radius:.4g}"),
        row("radial velocity", "{velocity:.3g}"),
        row("kappa", "{value:.3e} +- {error_95:.1e}", "kappa"),
        row("  from gravity", "{check:.3e}", "kappa", "check"),
        row("x_c", "{value:.2g} +- {error_95:.2g}", "x_c"),
        row("width", fit, "width"),
        row("  from energy", check, "width", "check"),
        row("f0", fit, "f0"),
        row("  from mass", check, "f0"),
        row("chi2 / dof", "{reduced_chi2:.2f}"),
        row("bias of its rate", "{bias:+.1%}", "resolution"),
        ["resolved", *("yes" if shell["resolution"]["resolved"] else "no" for shell in shells)],
    ]
    header = ["", *(f"shell {number + 1}" for number in range(len(shells)))]
    table = format_table(f"In {result['units']}, with 95% intervals", header, rows)
    if shells[0]["kappa"]["check"] is None:
        table += "\n\nThe checks by gravity and energy need the potential: add --host."
    return table
