"""Writes small snapshots."""

import struct

import h5py
import numpy as np
from astropy import units

KPC, MSUN = units.kpc.to("cm"), units.Msun.to("g")
PHYSICAL = {"UnitLength_in_cm": KPC, "UnitMass_in_g": MSUN, "UnitVelocity_in_cm_per_s": 1e5}


def write_hdf5(path, types, header=PHYSICAL, **groups):
    """``types`` maps each particle type to its datasets; ``groups`` are further attributes."""
    counts = [len(types[t]["Coordinates"]) if t in types else 0 for t in range(7)]
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update({"NumPart_ThisFile": counts} | header)
        for name, attributes in groups.items():
            file.create_group(name).attrs.update(attributes)
        for particle_type, datasets in types.items():
            for name, values in datasets.items():
                file[f"PartType{particle_type}/{name}"] = values
    return path


def write_snapshot(path, positions, masses=1.0, **header):
    """Dark matter in kpc and Msun."""
    datasets = {"Coordinates": positions, "Masses": masses * np.ones(len(positions))}
    return write_hdf5(path, {1: datasets}, PHYSICAL | header)


def _record(data, order, label=None):
    size = struct.pack(f"{order}I", len(data))
    name = b"" if label is None else _record(label + struct.pack(f"{order}I", len(data) + 8), order)
    return name + size + data + size


def gadget_header(counts, table, order="<", totals=None, files=1, a=1.0, box=0.0, h=1.0):
    values = [*counts, *table, a, 1 / a - 1, 0, 0, *(totals or counts), 0, files, box, 0.3, 0.7, h]
    return struct.pack(f"{order}6I6d2d2i6I2i4d", *values).ljust(256, b"\0")


def write_gadget(path, types, table=(0,) * 6, order="<", floats="f4", ids="u4", form=1, **header):
    """A Gadget binary file; ``types`` is as for write_hdf5."""
    counts = [len(types[t]["Coordinates"]) if t in types else 0 for t in range(6)]

    def block(name, chosen):
        parts = [np.asarray(types[t][name], order + floats).tobytes() for t in sorted(chosen)]
        return b"".join(parts)

    blocks = {
        b"HEAD": header.get("raw") or gadget_header(counts, table, order, **header),
        b"POS ": block("Coordinates", types),
        b"VEL ": block("Velocities", types),
        b"ID  ": np.arange(sum(counts), dtype=order + ids).tobytes(),
        b"MASS": block("Masses", [t for t in types if not table[t]]),
        b"U   ": np.ones(counts[0], order + floats).tobytes(),
    }
    records = [_record(v, order, name if form == 2 else None) for name, v in blocks.items() if v]
    path.write_bytes(b"".join(records))
    return path


def write_tipsy(path, types, order=">", padded=True, positions="f4", velocities="f4", time=1.0):
    counts = [len(types[t]["Coordinates"]) if t in types else 0 for t in (0, 1, 4)]
    data = struct.pack(f"{order}d5i", time, sum(counts), 3, *counts) + bytes(4 * padded)
    for family, extra in ((0, 5), (1, 2), (4, 4)):
        if family in types:
            layout = [("Masses", order + "f4"), ("Coordinates", order + positions, 3)]
            layout += [("Velocities", order + velocities, 3), ("rest", order + "f4", extra)]
            records = np.zeros(len(types[family]["Masses"]), layout)
            for name, values in types[family].items():
                records[name] = values
            data += records.tobytes()
    path.write_bytes(data)
    return path


def random_family(count, seed):
    rng = np.random.default_rng(seed)
    return {
        "Coordinates": 10 * rng.random((count, 3)),
        "Velocities": rng.standard_normal((count, 3)),
        "Masses": rng.uniform(1, 2, count),
    }


def assert_holds(snapshot, family, length=1.0, mass=1.0, speed=1.0, rtol=1e-6):
    np.testing.assert_allclose(snapshot.positions, family["Coordinates"] * length, rtol=rtol)
    np.testing.assert_allclose(snapshot.masses, family["Masses"] * mass, rtol=rtol)
    np.testing.assert_allclose(snapshot.velocities, family["Velocities"] * speed, rtol=rtol)
