"""Writes a realization as a Gadget-style HDF5 snapshot."""

from pathlib import Path

import numpy as np

from hpcrate import __version__
from hpcrate.arrays import chunks
from hpcrate.parallel.world import World
from hpcrate.products.shared_hdf5 import Column, SharedHDF5
from hpcrate.reporting import Reporter
from hpcrate.settings.sampling import SampleSettings
from hpcrate.snapshots.gadget_conventions import FORMAT_VERSION, VERSION_ATTRIBUTE
from hpcrate.space import wrap
from hpcrate.units import KM_IN_CM, KPC_IN_CM, MSUN_IN_G

_POSITIONS, _IDS = "PartType1/Coordinates", "PartType1/ParticleIDs"
_DARK_ONLY = np.array([0, 1, 0, 0, 0, 0])


def write_sample(world: World, path: Path, settings: SampleSettings, reporter: Reporter) -> None:
    realization = settings.realization()
    count, side = realization.count, realization.distribution.period
    units = {
        "UnitLength_in_cm": KPC_IN_CM,
        "UnitMass_in_g": MSUN_IN_G,
        "UnitVelocity_in_cm_per_s": KM_IN_CM,
    }
    header = {
        VERSION_ATTRIBUTE: FORMAT_VERSION,
        "NumFilesPerSnapshot": 1,
        "NumPart_ThisFile": count * _DARK_ONLY,
        "NumPart_Total": (count % 2**32 * _DARK_ONLY).astype(np.uint32),
        "NumPart_Total_HighWord": (count // 2**32 * _DARK_ONLY).astype(np.uint32),
        "MassTable": realization.particle_mass * _DARK_ONLY,
        "BoxSize": side or 0.0,
        "HubbleParam": 1.0,
        **dict.fromkeys(("Time", "Redshift", "Omega0", "OmegaLambda"), 0.0),
        **units,
    }
    sample = {
        "true_rate": realization.distribution.true_rate,
        "settings": settings.model_dump_json(exclude_none=True),
        "hpcrate_version": __version__,
        **({"region": realization.region.as_pairs()} if realization.region else {}),
    }
    rows = world.share(count)
    file = SharedHDF5.create(
        world,
        path,
        rows.stop - rows.start,
        {_POSITIONS: Column("<f8", (3,)), _IDS: Column("<u8")},
        {"Header": header, "Sample": sample},
        "draw fewer particles, or choose another disk with -o",
    )
    period = None if side is None else np.full(3, side)
    with reporter.stage("sample", rows.stop - rows.start) as advance:
        for part in chunks(rows.stop - rows.start, 1 << 18):
            start, stop = rows.start + part.start, rows.start + part.stop
            positions = wrap(realization.positions(slice(start, stop)), period)
            file.append({_POSITIONS: positions, _IDS: np.arange(start, stop) + 1})
            advance(stop - start)
        file.finish()
