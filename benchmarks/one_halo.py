"""The share of a large file that one halo's run reads, and its time, in the orders of real files.

    python benchmarks/one_halo.py [--copies 4] [--against FOLDER_OF_ANOTHER_BUILD]

The bytes are all that the process reads, the index included, by Linux's count. The seconds are the
processor's, with the file in memory and the imports done. Each run opens the file anew.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import clustered
import h5py
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

import hpcrate
from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.units import KM_IN_CM, KPC_IN_CM, MSUN_IN_G
from jobs import environment_of

ORDERS = ("groups", "AREPO", "SWIFT")
_LINK, _SMALLEST_GROUP = 0.2, 20  # in mean spacings, and in particles
_LARGEST, _HALOES = 66, 20  # The haloes are drawn from so many groups of each copy.
_SWIFT_CELLS = 16  # along a side


def _groups(positions: Floats, side: float) -> Integers:
    """Number the friends-of-friends groups by size. The particles in none come last."""
    count = len(positions)
    pairs = cKDTree(positions, boxsize=side).query_pairs(
        _LINK * side / np.cbrt(count), output_type="ndarray"
    )
    _, labels = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)))
    sizes = np.bincount(labels)
    places = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.minimum(places, np.count_nonzero(sizes >= _SMALLEST_GROUP))[labels]


def _cells_of(positions: Floats, side: float, cells: int) -> Integers:
    places = (positions * (cells / side)).astype(np.int16) % cells
    return np.ravel_multi_index(tuple(places.T), (cells,) * 3)


def write_box(folder: Path, copies: int, order: str) -> None:
    """Write the tiled box in one order, a catalogue of it, and the haloes to run."""
    box, rng, cubed = clustered.one_box(), np.random.default_rng(0), copies**3
    side, count = box.period[0], len(box.positions)
    small, corners = box.positions % side, np.indices((copies,) * 3).reshape(3, -1).T
    groups, path = (
        _groups(small, side),
        clustered.write_tiled_box(folder / "box.hdf5", copies, True),
    )
    # Groups of equal size lie anywhere.
    turns = rng.permuted(np.tile(np.arange(cubed), (groups.max() + 1, 1)), axis=1)
    keys, is_loose = groups * cubed + turns[groups].T, groups == groups.max()
    after = keys.max() + 1
    with h5py.File(path, "r+") as file:
        positions, whole = file["PartType1/Coordinates"][:], file["Header"].attrs["BoxSize"]
        if order == "SWIFT":
            keys = _cells_of(positions, whole, _SWIFT_CELLS) + rng.random(len(positions))
        elif order == "AREPO":  # The rest go by ID, which is their place in the initial lattice.
            lattice = round(np.cbrt(count))
            start = np.array(np.unravel_index(_lattice_places(box, small), (lattice,) * 3)).T
            middles = (start[is_loose] + 0.5) * side / lattice
            # A particle that has crossed a face came from the next copy.
            crossed = np.rint((small[is_loose] - middles) / side).astype(int)
            for copy, corner in enumerate(corners):
                places = (start[is_loose] + lattice * (corner + crossed)) % (lattice * copies)
                keys[copy, is_loose] = after + np.ravel_multi_index(
                    places.T, (lattice * copies,) * 3
                )
        else:  # The rest follow a curve through space, as in GADGET-4.
            along = np.argsort(cKDTree(small[is_loose]).indices)
            keys[:, is_loose] = after + count * np.arange(cubed)[:, None] + along
        rows = np.argsort(keys.ravel(), kind="stable")
        for dataset in file["PartType1"].values():
            dataset[:] = dataset[:][rows]
        if order == "SWIFT":
            _write_cells(file, positions[rows], whole)
    peaks = []
    for group in range(_LARGEST):
        members = small[groups == group]
        peaks.append(members[cKDTree(members, boxsize=side).query(members, [32])[0].argmin()])
    centers = (np.array(peaks)[:, None] + side * corners).reshape(-1, 3)
    sizes = np.repeat(np.bincount(groups)[:_LARGEST], cubed)
    _write_catalogue(folder / "groups.hdf5", centers * whole / (copies * side), sizes)
    chosen = [*rng.choice(np.arange(cubed, len(centers)), _HALOES - 1, False).tolist(), 0]
    (folder / "haloes.json").write_text(json.dumps([(x, centers[x].tolist()) for x in chosen]))


def _write_catalogue(path: Path, centers: Floats, sizes: Integers) -> None:
    """Write it as SUBFIND does, with one subhalo in each group."""
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs["Nsubhalos_Total"] = len(sizes)
        file["Group/GroupPos"] = file["Subhalo/SubhaloPos"] = centers
        file["Subhalo/SubhaloLen"] = sizes


def _lattice_places(box: hpcrate.Snapshot, positions: Floats) -> Integers:
    """Return the simulated box's IDs from 0. The mock has none, so its particles hardly move."""
    if box.ids is not None:
        return (box.ids - box.ids.min()).astype(np.int64)
    return _cells_of(positions, box.period[0], round(np.cbrt(len(positions))))


def _write_cells(file: h5py.File, positions: Floats, side: float) -> None:
    """Make it a file of SWIFT, whose units have no h."""
    hubble = file["Parameters"].attrs["HubbleParam"]
    file.create_group("Units").attrs.update(
        {
            "Unit length in cgs (U_L)": KPC_IN_CM / hubble,
            "Unit mass in cgs (U_M)": MSUN_IN_G / hubble,
            "Unit time in cgs (U_t)": KPC_IN_CM / hubble / KM_IN_CM,
        }
    )
    for name in ("UnitLength_in_cm", "UnitMass_in_g", "UnitVelocity_in_cm_per_s"):
        del file["Header"].attrs[name]
    counts = np.bincount(_cells_of(positions, side, _SWIFT_CELLS), minlength=_SWIFT_CELLS**3)
    firsts = np.cumsum(counts) - counts
    file["Cells/Counts/PartType1"], file["Cells/OffsetsInFile/PartType1"] = counts, firsts
    file["Cells/MinPositions/PartType1"] = np.minimum.reduceat(positions, firsts)
    file["Cells/MaxPositions/PartType1"] = np.maximum.reduceat(positions, firsts)


def _measure(folder: Path, build: Path | None) -> dict[str, list[list[float]]]:
    command = [sys.executable, Path(__file__).with_name("one_halo_runs.py"), folder]
    output = subprocess.check_output(command, env=environment_of(build))
    return json.loads(output.splitlines()[-1])


def _in_words(runs: list[list[float]], size: int) -> str:
    if not runs:
        return "|"
    (share, seconds), (most, longest) = (f(runs, axis=0) / [size, 1] for f in (np.median, np.max))
    if len(runs) == 1:
        return f"{share:.2%} | {seconds:.2f}"
    return f"{share:.2%} ({most:.2%}) | {seconds:.2f} ({longest:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--copies", type=int, default=4, help="of the box, along each axis")
    parser.add_argument("--orders", nargs="+", choices=ORDERS, default=ORDERS)
    parser.add_argument("--against", type=Path, help="a folder that holds another built hpcrate")
    arguments = parser.parse_args()
    for order in arguments.orders:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_box(folder, arguments.copies, order)
            size, runs = (folder / "box.hdf5").stat().st_size, _measure(folder, None)
            kept = sum(path.stat().st_size for path in folder.glob("cache/*"))
            others = [_measure(folder, arguments.against)] if arguments.against else []
        print(
            f"\nIn the order of {order}: {size / 1e6:.0f} MB, and {kept / 1e6:.2f} MB in the cache"
        )
        print("\n| Median (most) | Read | Seconds |" + " Other build | Seconds |" * len(others))
        print("|---|---|---|" + "---|---|" * len(others))
        for case in runs:
            cells = [_in_words(x.get(case, []), size) for x in (runs, *others)]
            print(f"| {case} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
