"""Writes snapshots in Gadget's HDF5 layout, in kpc, Msun and km/s."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate import __version__
from hpcrate.base.arrays import chunks
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import wrap
from hpcrate.base.units import KM_IN_CM, KPC_IN_CM, MSUN_IN_G
from hpcrate.files.ownership import hdf5_stamp
from hpcrate.files.shared_file import SharedDataset, SharedHDF5
from hpcrate.mocks.samples import SampleSettings
from hpcrate.parallel.world import World
from hpcrate.physics.velocities import DEPENDENCES
from hpcrate.snapshots.formats.gadget.conventions import FORMAT_VERSION, VERSION_ATTRIBUTE
from hpcrate.snapshots.reader import DARK, STARS

_DARK_ONLY, _STARS_ONLY = np.eye(6, dtype=np.int64)[[DARK, STARS]]

_POSITIONS, _IDS = "PartType1/Coordinates", "PartType1/ParticleIDs"
_VELOCITIES = "PartType1/Velocities"
_STARS = "PartType4/Coordinates", "PartType4/Velocities", "PartType4/ParticleIDs"
_AT_A_TIME = 1 << 18


def gadget_groups(
    count: int,
    particle_mass: float,
    box: float | None = None,
    time: float = 0.0,
    star_count: int = 0,
    star_mass: float = 0.0,
) -> dict[str, dict[str, Any]]:
    """Return the attributes of a Gadget file's groups. ``time`` is in kpc / (km/s).

    The units are stated twice, since some readers seek them in Header and others in Units.
    """
    counts = count * _DARK_ONLY + star_count * _STARS_ONLY
    units = {
        "UnitLength_in_cm": KPC_IN_CM,
        "UnitMass_in_g": MSUN_IN_G,
        "UnitVelocity_in_cm_per_s": KM_IN_CM,
        "UnitTime_in_s": KPC_IN_CM / KM_IN_CM,
    }
    header = {
        VERSION_ATTRIBUTE: FORMAT_VERSION,
        "NumFilesPerSnapshot": 1,
        "NumPart_ThisFile": counts,
        "NumPart_Total": (counts % 2**32).astype(np.uint32),
        "NumPart_Total_HighWord": (counts // 2**32).astype(np.uint32),
        "MassTable": particle_mass * _DARK_ONLY + star_mass * _STARS_ONLY,
        "BoxSize": box or 0.0,
        "HubbleParam": 1.0,
        "Time": time,
        "ComovingIntegrationOn": 0,
        **dict.fromkeys(("Redshift", "Omega0", "OmegaLambda"), 0.0),
    }
    return {"Header": header | units, "Units": units}


def _is_stamped(file: Any) -> bool:
    """Tell whether hpcrate wrote a file. The header is no proof, since users copy it."""
    makers = [file[name].attrs for name in ("Sample", "Simulation") if name in file]
    return VERSION_ATTRIBUTE in file["Header"].attrs and "hpcrate_version" in makers[0]


OWN_SNAPSHOT = hdf5_stamp(
    _is_stamped,
    {"Header", "Units", "Sample", "Simulation", "PartType1", "PartType4"}
    | {f"PartType1/{x}" for x in ("Coordinates", "Velocities", "ParticleIDs", "Pericenters")}
    | {f"PartType4/{x}" for x in ("Coordinates", "Velocities", "ParticleIDs")},
)


def write_sample(world: World, path: Path, settings: SampleSettings, reporter: Reporter) -> None:
    realization = settings.realization()
    count, side = realization.count, realization.distribution.period
    sample = {
        "true_rate": realization.distribution.true_rate,
        "settings": settings.model_dump_json(exclude_none=True),
        "hpcrate_version": __version__,
        **({"region": realization.region.as_pairs()} if realization.region else {}),
    }
    rows, stars = world.share(count), world.share(realization.star_count)
    columns = {_POSITIONS: SharedDataset("<f8", (3,)), _IDS: SharedDataset("<u8")}
    groups = gadget_groups(
        count,
        realization.particle_mass,
        side,
        star_count=realization.star_count,
        star_mass=realization.star_mass,
    )
    if galaxy := realization.galaxy:
        vectors = SharedDataset("<f8", (3,), count=stars.stop - stars.start)
        columns |= zip(
            _STARS, (vectors, vectors, SharedDataset("<u8", count=vectors.count)), strict=True
        )
        columns[_VELOCITIES] = SharedDataset("<f8", (3,))
        groups["Header"]["SofteningHalo"] = galaxy.softening
        sample["true_boost"] = galaxy.true_boost
    if motions := realization.motions:
        sample |= {f"true_{name}_rate": motions.true_rate(x) for name, x in DEPENDENCES.items()}
    file = SharedHDF5.create(
        world,
        path,
        rows.stop - rows.start,
        columns,
        groups | {"Sample": sample},
        "draw fewer particles, or choose another disk with -o",
    )
    period = None if side is None else np.full(3, side)
    with reporter.stage("sample", rows.stop - rows.start) as advance:
        for part in chunks(rows.stop - rows.start, _AT_A_TIME):
            start, stop = rows.start + part.start, rows.start + part.stop
            positions = wrap(realization.positions(slice(start, stop)), period)
            file.append({_POSITIONS: positions, _IDS: np.arange(start, stop) + 1})
            if realization.motions:
                file.append({_VELOCITIES: realization.velocities(slice(start, stop))})
            advance(stop - start)
        for part in chunks(stars.stop - stars.start, _AT_A_TIME):
            start, stop = stars.start + part.start, stars.start + part.stop
            values = *realization.stars(slice(start, stop)), count + np.arange(start, stop) + 1
            file.append(dict(zip(_STARS, values, strict=True)))
        file.finish()
