"""cells.hdf5: a row for each element of the Riemann sum."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.arrays import Floats
from hpcrate.estimators.elements import Elements
from hpcrate.job import Job
from hpcrate.parallel.world import World
from hpcrate.physics.boost import cell_boost, halo_density_at
from hpcrate.physics.halo import Halo
from hpcrate.products.folder import CELLS
from hpcrate.products.shared_hdf5 import Column, SharedHDF5

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CellWriter:
    file: SharedHDF5
    halo: Halo | None
    center: Floats

    @classmethod
    def create(cls, world: World, folder: Path, job: Job, count: int) -> "CellWriter":
        def unit(physical: str) -> dict[str, str]:
            return {"unit": physical if job.source.has_units else "file units"}

        columns = {
            "index": Column("<i8"),
            "position": Column("<f8", (3,), unit("kpc")),
            "extent": Column("<f8", (3,), unit("kpc")),
            "density": Column("<f8", (), unit("Msun / kpc3")),
            "rate": Column("<f8", (), unit("Msun2 / kpc3")),
        }
        if job.halo:
            columns["halo_density"] = Column("<f8", (), unit("Msun / kpc3"))
            columns["boost"] = Column("<f8")
        attributes = {
            "format_version": FORMAT_VERSION,
            "hpcrate_version": __version__,
            "estimator": job.method.estimator.name,
            "k": job.method.k,
            "center": job.space.center,
        }
        mend = "add --no-cells, or choose another disk with -o"
        file = SharedHDF5.create(world, folder / CELLS, count, columns, {"/": attributes}, mend)
        return cls(file, job.halo, job.space.center)

    def add(self, elements: Elements) -> None:
        names = ("index", "position", "extent", "density", "rate")
        rows: dict[str, Any] = {name: getattr(elements, name) for name in names}
        if self.halo:
            rows["halo_density"] = halo_density_at(self.halo, elements.position - self.center)
            rows["boost"] = cell_boost(elements, rows["halo_density"])
        self.file.append(rows)

    def finish(self) -> None:
        self.file.finish()
