"""cells.hdf5: a row for each element of the Riemann sum."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.base.arrays import Floats
from hpcrate.estimators.elements import Elements
from hpcrate.estimators.method import Method
from hpcrate.files.shared_hdf5 import Column, SharedHDF5
from hpcrate.parallel.world import World
from hpcrate.physics.boost import cell_boost, halo_density_at
from hpcrate.physics.halo import Halo
from hpcrate.runs.products.names import CELLS

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CellWriter:
    file: SharedHDF5
    halo: Halo | None
    center: Floats

    @classmethod
    def create(
        cls,
        world: World,
        folder: Path,
        count: int,
        method: Method,
        halo: Halo | None,
        center: Floats,
        has_units: bool,
    ) -> "CellWriter":
        def unit(physical: str) -> dict[str, str]:
            return {"unit": physical if has_units else "file units"}

        columns = {
            "index": Column("<i8"),
            "position": Column("<f8", (3,), unit("kpc")),
            "extent": Column("<f8", (3,), unit("kpc")),
            "density": Column("<f8", (), unit("Msun / kpc3")),
            "rate": Column("<f8", (), unit("Msun2 / kpc3")),
        }
        if halo:
            columns["halo_density"] = Column("<f8", (), unit("Msun / kpc3"))
            columns["boost"] = Column("<f8")
        attributes = {
            "format_version": FORMAT_VERSION,
            "hpcrate_version": __version__,
            "estimator": method.estimator.name,
            "k": method.k,
            "center": center,
        }
        mend = "add --no-cells, or choose another disk with -o"
        file = SharedHDF5.create(world, folder / CELLS, count, columns, {"/": attributes}, mend)
        return cls(file, halo, center)

    def recording(self, chunks: Iterable[Elements]) -> Iterator[Elements]:
        """The same chunks, each written as it passes."""
        for elements in chunks:
            self._write(elements)
            yield elements
        self.file.finish()

    def _write(self, elements: Elements) -> None:
        names = ("index", "position", "extent", "density", "rate")
        rows: dict[str, Any] = {name: getattr(elements, name) for name in names}
        if self.halo:
            rows["halo_density"] = halo_density_at(self.halo, elements.position - self.center)
            rows["boost"] = cell_boost(elements, rows["halo_density"])
        self.file.append(rows)
