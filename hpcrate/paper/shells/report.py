"""A shell's numbers, for shells.json and for the terminal."""

from dataclasses import dataclass
from typing import Any

from hpcrate.files.text import format_table
from hpcrate.paper.nbody.host import Host
from hpcrate.paper.shells.checks import f0_from_mass, from_gravity, resolution
from hpcrate.paper.shells.fold import Bend, Fold
from hpcrate.paper.shells.profile import Profile

_SIGMAS_IN_95 = 1.96


@dataclass(frozen=True)
class Shell:
    pericenters: int | None
    fold: Fold
    profile: Profile


def shell_record(shell: Shell, host: Host | None) -> dict[str, Any]:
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
