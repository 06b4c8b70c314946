"""How near the completed signal comes to the truth, on mock haloes with blurred centres."""

import argparse
import copy
import sys
import tempfile
import warnings
from pathlib import Path

import harness
import numpy as np
from scipy.spatial import cKDTree

import hpcrate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.haloes import NFW, Halo, clump, einasto, true_boost, with_clumps, zhao

COUNT, PARTICLE_MASS, BLUR = 200_000, 5e6, 1.0
DISTANCE, ANGLE = 785.0, 0.2
TRIAXIAL = (1, 0.75, 0.55)
PROFILES = {
    "NFW": NFW,
    "slope 0.2": zhao(0.2),
    "slope 0.6": zhao(0.6),
    "slope 0.9": zhao(0.9),
    "slope 1.2": zhao(1.2),
    "Einasto 0.14": einasto(0.14),
    "Einasto 0.2": einasto(0.2),
    "Hernquist": zhao(1, 4),
    "Zhao 0.8, 3, 2": zhao(0.8, 3, 2),
    "Plummer": zhao(0, 5, 2),
}
# The concentration, the edge of a clump of 1000 particles in kpc, and the blur.
CLUMPS = [(10, 12, 0), (10, 12, 0.3), (10, 20, 1), (5, 12, 1), (15, 25, 0.5), (4, 8, 0)]


def run(snapshot: hpcrate.Snapshot, **options: object) -> hpcrate.Result:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", hpcrate.HpcrateWarning)
        result = hpcrate.run(snapshot, folder, no_maps=True, no_check=True, **options)
        result.clumps  # noqa: B018  (read before the folder goes)
        return result


def complete(points: np.ndarray, **options: object) -> hpcrate.Result:
    return run(hpcrate.Snapshot(points, PARTICLE_MASS), fit_halo=True, **options)


def hosts(seeds: int, softening: float | None) -> None:
    print(f"\nHosts of {COUNT:,} particles, blur {BLUR} kpc, softening given as {softening}")
    print("\n| Profile | Measured | Completed | Scatter | Central J | Truth in range | Width |")
    print("|---|---|---|---|---|---|---|")
    for number, (name, shape) in enumerate(PROFILES.items()):
        rows = []
        for seed in range(seeds):
            halo = Halo(COUNT, shape=shape, axes=TRIAXIAL if seed % 2 else (1, 1, 1))
            points = halo.draw(np.random.default_rng([number, seed]), BLUR)
            summary = complete(
                points, softening=softening, distance=DISTANCE, aperture=ANGLE
            ).summary
            rate, truth = summary["completed"]["rate"], halo.rate
            low, high = rate["total_range"]
            central = summary["apertures"][0]["completed"] / halo.j_factor(DISTANCE, ANGLE)
            measured = summary["rate"]["particles"] / truth
            rows.append((measured, rate["total"] / truth, central, low < truth < high, high / low))
        measured, completed, central, held, widths = np.transpose(rows)
        print(
            f"| {name} | {measured.mean():.2f} | {completed.mean():.2f} | {completed.std():.2f} | "
            f"{central.mean():.2f} | {held.sum():.0f} of {seeds} | {widths.max():.2f} |"
        )


def clumps(seeds: int) -> None:
    print("\n24 NFW clumps of 200 to 4000 particles in an NFW host; values over the truth")
    print("\n| c, edge, blur | Found | False | Summed rate | Those under 500 | Vmax | Boost |")
    print("|---|---|---|---|---|---|---|")
    host, counts = Halo(COUNT), np.geomspace(200, 4000, 24).astype(int)
    for number, (concentration, edge, blur) in enumerate(CLUMPS):
        planted, rows = [clump(count, concentration, edge) for count in counts], []
        rates, vmax = np.transpose([(own.rate, own.vmax) for own in planted])
        for seed in range(seeds):
            points, centers = with_clumps(
                host, planted, np.random.default_rng([number, seed]), blur
            )
            result = complete(points, clumps="auto", softening=blur or 0.01)
            found, completed = result.clumps, result.summary["completed"]
            distances, matches = cKDTree(np.column_stack([found[x] for x in "xyz"])).query(centers)
            hit = distances < [own.edge / 3 for own in planted]
            small = hit & (counts < 500)
            rows.append(
                (
                    hit.mean(),
                    len(found) - hit.sum(),
                    completed["rate"]["clumps"] / rates.sum(),
                    found["rate"][matches[small]].sum() / rates[small].sum(),
                    np.median(found["vmax"][matches[hit]] / vmax[hit]),
                    completed["boost"] / true_boost(host, planted, centers),
                )
            )
        means = " | ".join(f"{mean:.2f}" for mean in np.mean(rows, axis=0))
        print(f"| {concentration}, {edge}, {blur} | {means} |")


def thinning() -> None:
    """Each quarter of the box's particles, weighed up, against all of them."""
    if (box := harness.clustered_box()) is None:
        return

    def rates(snapshot: hpcrate.Snapshot, centers: np.ndarray) -> list[list[float]]:
        found = run(snapshot, clumps="auto").clumps
        _, rows = cKDTree(np.column_stack([found[x] for x in "xyz"])).query(centers)
        hosts = [run(snapshot, fit_halo=True, center=center).summary for center in centers]
        completed = [own["completed"]["rate"]["total"] for own in hosts]
        return [[own["rate"]["total"] for own in hosts], completed, found["rate"][rows]]

    found = run(box, clumps="auto").clumps
    largest = found[np.argsort(-found["m200"])[:4]]
    centers = np.column_stack([largest[x] for x in "xyz"])
    whole, ratios = np.array(rates(box, centers)), []
    for rows in np.random.default_rng(0).permutation(len(box.masses)).reshape(4, -1):
        quarter = copy.copy(box)  # which keeps the file's softening and cosmology
        vars(quarter).update(
            positions=box.positions[rows], masses=4 * box.masses[rows], velocities=None
        )
        ratios.append(rates(quarter, centers) / whole)
    print("\nThe four largest haloes, thinned 4 times, over their rates with all particles")
    print("\n| | Mean | Scatter |\n|---|---|---|")
    for name, own in zip(
        ("Measured", "--fit-halo", "--clumps auto"), np.swapaxes(ratios, 0, 1), strict=True
    ):
        print(f"| {name} | {own.mean():.2f} | {own.std():.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["hosts", "unknown", "clumps", "thinning"])
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    if "hosts" in given.parts:
        hosts(given.seeds, BLUR)
    if "unknown" in given.parts:
        hosts(given.seeds, None)
    if "clumps" in given.parts:
        clumps(given.seeds)
    if "thinning" in given.parts:
        thinning()


if __name__ == "__main__":
    main()
