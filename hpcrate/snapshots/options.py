"""Declares the options that say how a snapshot is read."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import (
    FileLength,
    KilometresASecond,
    Length,
    LengthUnit,
    MassUnit,
    Settings,
    Whole,
    between,
    flatten,
    list_of,
    one_of,
    option,
)
from hpcrate.snapshots.formats.tables.columns import parse_columns
from hpcrate.snapshots.reader import KERNELS

ColumnNames = Annotated[
    tuple[str, ...], BeforeValidator(lambda words: parse_columns(flatten(words)))
]
Types = Annotated[tuple[Annotated[Whole, between(0, 1000)], ...], list_of()]


class ReadSettings(Settings):
    types: Types | None = option(None, "particle types (default: the dark matter)", "1,2")
    length_unit: LengthUnit | None = option(
        None, "physical size of the file's length unit; replaces its own, a and h included", "Q"
    )
    mass_unit: MassUnit | None = option(None, 'the same for mass, such as "1e10 Msun"', "Q")
    velocity_unit: Annotated[KilometresASecond, between(1e-20, 1e20, "km / s")] | None = option(
        None, "the same for velocity", "Q"
    )
    softening: Length | None = option(
        None, "Plummer-equivalent softening, physical (default: the file's)", "S"
    )
    softening_kernel: Annotated[str, one_of("softening kernel", KERNELS)] | None = option(
        None, "spline or plummer (default: that of the file's code)", "NAME"
    )
    periodic: FileLength | None = option(None, "side of the periodic box, in file units", "L")
    no_periodic: bool = option(False, "ignore the file's periodic box")

    columns: ColumnNames | None = option(None, "a table's columns; _ skips one", "_,m,x,y,z")

    @model_validator(mode="after")
    def _one_kind_of_box(self) -> Self:
        if self.no_periodic and self.periodic is not None:
            raise HpcrateError("--periodic and --no-periodic contradict each other; keep one")
        return self
