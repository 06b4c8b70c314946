"""Refits the constants of hpcrate/haloes/fitting/damage.py to haloes of known profile.

    python benchmarks/evolving.py && python tools/fit_damage.py build/evolved

The fit is to the calibration haloes' counts in shells. Adopt it only if it lowers the χ² of
the held-out haloes, and `python benchmarks/completion.py` does no worse.
"""

import argparse
import json
import sys
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import hpcrate
from hpcrate.base.arrays import Floats
from hpcrate.haloes.fitting.damage import LAW, Damage, DamageLaw, damage_length, damaged_masses
from hpcrate.haloes.fitting.profile_grid import POINTS_PER_DOUBLING

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from evolving import CALIBRATION, HELD_OUT
from scoring import fit
from spheres import R200, Sphere, shape_of

POINTS = np.exp2(
    np.arange(-7 * POINTS_PER_DOUBLING, 11 * POINTS_PER_DOUBLING) / POINTS_PER_DOUBLING
)
FEWEST_CENTRAL = 25  # particles of the true profile, lest they be just those that placed the centre
OUTERMOST = 0.8 * R200
SHELL_SCATTER = 0.02  # beyond Poisson's, so that the full outer shells do not outweigh the centre


@dataclass(frozen=True)
class EvolvedHalo:
    truth: dict
    particle_mass: float
    true_masses: Floats  # within POINTS, in particles
    edges: Floats
    counts: Floats  # between the edges; the first holds all within it

    def residuals(self, law: DamageLaw) -> Floats:
        """Return each shell's count less the law's, in σ."""
        truth = self.truth
        length = damage_length(
            truth["softening_kpc"], truth["kernel"], self.particle_mass, truth["age_gyr"], law
        )
        masses, scales = self.true_masses[:, None, None], np.array([truth["scale_radius_kpc"]])
        within = damaged_masses(Damage(length, 1.0, 1.0), POINTS, masses, self.edges, scales, law)
        expected = np.maximum(np.diff(within.ravel(), prepend=0), 1e-3)
        # The root of a Poisson count has the same variance at any mean.
        excess = 2 * (np.sqrt(self.counts + 3 / 8) - np.sqrt(expected + 1 / 8))
        return excess / np.sqrt(1 + SHELL_SCATTER**2 * self.counts)


def read_halo(folder: Path, truth: dict) -> EvolvedHalo:
    """Count a halo's shells around the centre that a run finds."""
    snapshot = hpcrate.read_snapshot(folder / truth["file"])
    center = fit(snapshot, softening_kernel=truth["kernel"])["host"]["center"]
    radii, mass = np.linalg.norm(snapshot.positions - center, axis=1), float(snapshot.masses[0])
    sphere = Sphere(shape_of(truth["profile"]), truth["scale_radius_kpc"])
    masses = np.interp(POINTS, sphere.radii, sphere.enclosed(sphere.density)) / mass
    is_edge = (masses > FEWEST_CENTRAL) & (truth["softening_kpc"] < POINTS) & (POINTS < OUTERMOST)
    edges = POINTS[is_edge][:: POINTS_PER_DOUBLING // 2]
    return EvolvedHalo(truth, mass, masses, edges, np.histogram(radii, [0, *edges])[0])


def residuals(haloes: list[EvolvedHalo], law: DamageLaw) -> Floats:
    return np.concatenate([halo.residuals(law) for halo in haloes])


def refit(haloes: list[EvolvedHalo]) -> tuple[DamageLaw, Floats]:
    """Return the best law, and the errors of its constants."""
    start = np.array(astuple(LAW))
    found = least_squares(
        lambda constants: residuals(haloes, DamageLaw(*constants)),
        start,
        bounds=(0, np.inf),
        x_scale=start,
        diff_step=1e-3,
        ftol=1e-6,
    )
    covariance = np.linalg.pinv(found.jac.T @ found.jac) * np.mean(found.fun**2)
    return DamageLaw(*found.x.tolist()), np.sqrt(np.diag(covariance))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="as benchmarks/evolving.py fills it")
    folder = parser.parse_args().folder
    listing = folder / "truth.json"
    truths = json.loads(listing.read_text()) if listing.exists() else []
    if {truth.get("set") for truth in truths} != {CALIBRATION, HELD_OUT}:
        parser.error(f"{listing} does not list both sets of haloes; run benchmarks/evolving.py")
    sets = {
        name: [read_halo(folder, truth) for truth in truths if truth["set"] == name]
        for name in (CALIBRATION, HELD_OUT)
    }
    law, errors = refit(sets[CALIBRATION])
    print("| | In use | Refitted |\n|---|---|---|")
    for (name, used), value, error in zip(asdict(LAW).items(), astuple(law), errors, strict=True):
        print(f"| {name} | {used:g} | {value:.3f} ± {error:.3f} |")
    for name, haloes in sets.items():
        used, refitted = (np.square(residuals(haloes, x)) for x in (LAW, law))
        title = f"χ² of {len(used)} shells in {len(haloes)} haloes, {name}"
        print(f"| {title} | {used.sum():.0f} | {refitted.sum():.0f} |")


if __name__ == "__main__":
    main()
