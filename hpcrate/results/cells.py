"""cells.hdf5: a row for each element of the Riemann sum."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.method import Method
from hpcrate.files.shared_file import SharedDataset, SharedHDF5
from hpcrate.physics.halo import Halo, cell_boost, halo_density_at
from hpcrate.results.names import CELLS

FORMAT_VERSION = 1
_OF_ELEMENTS = ("index", "position", "extent", "density", "rate")


def record_cells(
    folder: Path,
    halo: Halo | None,
    has_units: bool,
    field: DensityField,
    estimate: Estimate,
    method: Method,
) -> Iterator[Elements]:
    """Create the file, and return the same elements, each written as it passes. Collective."""

    def unit(physical: str) -> dict[str, str]:
        return {"unit": physical if has_units else "file units"}

    columns = {
        "index": SharedDataset("<i8"),
        "position": SharedDataset("<f8", (3,), unit("kpc")),
        "extent": SharedDataset("<f8", (3,), unit("kpc")),
        "density": SharedDataset("<f8", (), unit("Msun / kpc3")),
        "rate": SharedDataset("<f8", (), unit("Msun2 / kpc3")),
    }
    if halo:
        columns["halo_density"] = SharedDataset("<f8", (), unit("Msun / kpc3"))
        columns["boost"] = SharedDataset("<f8")
    attributes = {
        "format_version": FORMAT_VERSION,
        "hpcrate_version": __version__,
        "estimator": method.estimator.name,
        "k": method.k,
        "center": field.space.center,
    }
    mend = "add --no-cells, or choose another disk with -o"
    file = SharedHDF5.create(
        field.world, folder / CELLS, estimate.count, columns, {"/": attributes}, mend
    )

    def passing() -> Iterator[Elements]:
        for elements in estimate.chunks:
            rows: dict[str, Any] = {name: getattr(elements, name) for name in _OF_ELEMENTS}
            if halo:
                rows["halo_density"] = halo_density_at(halo, elements.position - field.space.center)
                rows["boost"] = cell_boost(elements, rows["halo_density"])
            file.append(rows)
            yield elements
        file.finish()

    return passing()
