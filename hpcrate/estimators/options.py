"""Options that choose an estimator, and the volume that it covers."""

from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from hpcrate.base import fields
from hpcrate.base.fields import FilePath, option
from hpcrate.base.space import make_region
from hpcrate.estimators import ESTIMATORS, find_estimator
from hpcrate.estimators.method import AUTO, Method
from hpcrate.estimators.tree_cells import name_faces


def _valid_region(limits: tuple[float, ...]) -> tuple[float, ...]:
    make_region(limits)
    return limits


def _auto_or_named(name: str) -> str:
    return AUTO if name.lower() == AUTO else find_estimator(name, also=(AUTO,)).name


EstimatorName = Annotated[str, AfterValidator(lambda name: find_estimator(name).name)]
Trim = Annotated[str, BeforeValidator(lambda faces: name_faces(fields.flatten(faces)))]
Region = Annotated[tuple[fields.Coordinate, ...], fields.exactly(6), AfterValidator(_valid_region)]


class EstimateSettings(fields.Settings):
    estimator: Annotated[str, AfterValidator(_auto_or_named)] = option(
        AUTO, ", ".join([AUTO, *ESTIMATORS]), "NAME"
    )
    k: Annotated[fields.Whole, fields.between(1, 1e6)] = option(10, "number of neighbours", "N")
    region: Region | None = option(
        None,
        "integration volume; particles outside it still count as neighbours",
        *("X0", "X1", "Y0", "Y1", "Z0", "Z1"),
    )
    cell_size: fields.Length | None = option(
        None, "side of the grid's cubes (default: the particle spacing)", "S"
    )
    trim: Trim | None = option(
        None,
        "outer faces of tree cells to trim: none, all, or such as x1,z0 (default: auto)",
        "FACES",
    )
    calibration: FilePath | None = option(
        None, "a corrections.json of your own, from hpcrate calibrate poisson", "FILE"
    )

    def method(self) -> Method:
        is_auto = self.estimator == AUTO
        estimator = find_estimator("particle" if is_auto else self.estimator)
        method = Method.choose(estimator, self.k, self.cell_size, self.trim, self.calibration)
        return replace(method, is_auto=is_auto)
