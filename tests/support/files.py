"""Writes small snapshots."""

import struct

import h5py
import numpy as np
from astropy import units
from astropy.table import Table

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


def write_tipsy(
    path, types, order=">", padded=True, positions="f4", velocities="f4", time=1.0, rest="f4"
):
    counts = [len(types[t]["Coordinates"]) if t in types else 0 for t in (0, 1, 4)]
    data = struct.pack(f"{order}d5i", time, sum(counts), 3, *counts) + bytes(4 * padded)
    for family, extra in ((0, 5), (1, 2), (4, 4)):
        if family in types:
            layout = [("Masses", order + rest), ("Coordinates", order + positions, 3)]
            layout += [("Velocities", order + velocities, 3), ("rest", order + rest, extra)]
            records = np.zeros(len(types[family]["Masses"]), layout)
            for name, values in types[family].items():
                records[name] = values
            data += records.tobytes()
    path.write_bytes(data)
    return path


RAMSES_UNITS = {"unit_l": 5000 * KPC, "unit_d": 2e-29, "unit_t": 1e17}
RAMSES_SIZES = {
    "length": 5000,
    "mass": 2e-29 * (5000 * KPC) ** 3 / MSUN,
    "speed": 5000 * KPC / 1e17 / 1e5,
}


def write_ramses(folder, types, pieces=3, families=True, descriptor=True, order="<", **info):
    """Dark matter and stars, shuffled together with one sink's cloud and spread over the pieces."""
    folder.mkdir(parents=True)
    cloud = {"Coordinates": np.ones((1, 3)), "Velocities": np.ones((1, 3)), "Masses": np.ones(1)}
    parts = {1: types[1], 3: cloud} | ({2: types[4]} if 4 in types else {})
    family = np.concatenate([[code] * len(own["Masses"]) for code, own in parts.items()])
    family = np.random.default_rng(0).permutation(family)
    columns = {}
    for name, titles in (("Coordinates", "position"), ("Velocities", "velocity"), ("Masses", "")):
        values = np.empty((len(family), *types[1][name].shape[1:]))
        for code, own in parts.items():
            values[family == code] = own[name]
        names = [f"{titles}_{axis}" for axis in "xyz"] if titles else ["mass"]
        columns |= dict(zip(names, values.reshape(len(family), -1).T, strict=True))
    columns["identity"] = np.where(family == 3, -1, 1 + np.arange(len(family))).astype("i4")
    columns["levelp"] = np.ones(len(family), "i4")
    if families:
        columns |= {"family": family.astype("i1"), "tag": np.zeros(len(family), "i1")}
    if 4 in types:
        columns |= {"birth_time": np.where(family == 2, -2.0, 0), "metallicity": 0.0 * family}
    for piece, rows in enumerate(np.array_split(np.arange(len(family)), pieces), 1):
        head = [np.array(x, "i4") for x in (pieces, 3, len(rows), [0] * 4, np.sum(family == 2))]
        head += [np.zeros(1), np.zeros(1), np.zeros(1, "i4")]
        arrays = [*head, *(values[rows] for values in columns.values())]
        records = [_record(x.astype(x.dtype.newbyteorder(order)).tobytes(), order) for x in arrays]
        (folder / f"part_00001.out{piece:05d}").write_bytes(b"".join(records))
    if descriptor:
        kinds = {"float64": "d", "int32": "i", "int8": "b"}
        lines = [f"{n}, {x}, {kinds[columns[x].dtype.name]}\n" for n, x in enumerate(columns, 1)]
        text = "# version:  1\n# ivar, variable_name, variable_type\n" + "".join(lines)
        (folder / "part_file_descriptor.txt").write_text(text)
    whole = {
        "ncpu": pieces,
        "ndim": 3,
        "levelmin": 1,
        "levelmax": 1,
        "ngridmax": 9,
        "nstep_coarse": 1,
    }
    real = {"boxlen": 10.0, "time": -1.0, "aexp": 0.5, "H0": 70.0, "omega_m": 0.3, "omega_l": 0.7}
    real |= {"omega_k": 0.0, "omega_b": 0.04} | RAMSES_UNITS | info
    lines = [f"{name:<12}= {value:10d}" for name, value in whole.items()]
    lines += ["", *(f"{name:<12}= {value:22.15E}" for name, value in real.items())]
    lines += ["", "ordering type=hilbert", "   DOMAIN   ind_min   ind_max"]
    lines += [f"{n + 1:8d} {n:.15E} {n + 1:.15E}" for n in range(pieces)]
    (folder / "info_00001.txt").write_text("\n".join(lines) + "\n")
    return folder


def _nemo_item(tag, value, order):
    if isinstance(value, dict):
        inner = b"".join(_nemo_item(*item, order) for item in value.items())
        magic = struct.pack(f"{order}H", 0x0992)
        return magic + b"(\0" + tag.encode() + b"\0" + inner + magic + b")\0"
    value = np.asarray(value)
    kind = {"float64": b"d", "float32": b"f", "int32": b"i", "uint8": b"c"}[value.dtype.name]
    head = struct.pack(f"{order}H", 0x0B92 if value.ndim else 0x0992) + kind + b"\0"
    shape = struct.pack(f"{order}{value.ndim + 1}i", *value.shape, 0) if value.ndim else b""
    data = value.astype(value.dtype.newbyteorder(order)).tobytes()
    return head + tag.encode() + b"\0" + shape + data


def write_nemo(path, *times, order="<", floats="f8", phase_space=True):
    """Each of ``times`` is as for write_hdf5. Only the first has masses, as integrators write."""
    data = _nemo_item("History", np.frombuffer(b"by a test\0", "u1"), order)
    for time, types in enumerate(times):
        positions, velocities, masses = (np.asarray(x, floats) for x in types[1].values())
        particles = {"CoordSystem": np.int32(0o201402)} | ({} if time else {"Mass": masses})
        if phase_space:
            particles["PhaseSpace"] = np.stack([positions, velocities], axis=1)
        else:
            particles |= {"Position": positions, "Velocity": velocities}
        parameters = {"Nobj": np.int32(len(masses)), "Time": float(time)}
        data += _nemo_item("SnapShot", {"Parameters": parameters, "Particles": particles}, order)
    path.write_bytes(data)
    return path


def as_table(family, length="kpc", mass="Msun", speed="km/s", kind=Table):
    columns = dict(zip("xyz", family["Coordinates"].T * units.Unit(length), strict=True))
    columns |= zip(("vx", "vy", "vz"), family["Velocities"].T * units.Unit(speed), strict=True)
    return kind(columns | {"mass": family["Masses"] * units.Unit(mass)})


def write_table(path, types, form="fits"):
    as_table(types[1]).write(path, format=form)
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
