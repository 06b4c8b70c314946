"""Writes small snapshots."""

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
