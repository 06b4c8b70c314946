"""Options that say how a snapshot is read."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import (
    Length,
    Mass,
    Positive,
    Settings,
    Speed,
    Whole,
    flatten,
    list_of,
    option,
)
from hpcrate.snapshots.columns import parse_columns

Columns = Annotated[tuple[str, ...], BeforeValidator(lambda words: parse_columns(flatten(words)))]
Types = Annotated[tuple[Whole, ...], list_of()]


class ReadSettings(Settings):
    types: Types | None = option(None, "particle types (default: the dark matter)", "1,2")
    length_unit: Length | None = option(
        None, "physical size of the file's length unit; replaces its own, a and h included", "Q"
    )
    mass_unit: Mass | None = option(None, 'the same for mass, such as "1e10 Msun"', "Q")
    velocity_unit: Annotated[Speed, Field(gt=0)] | None = option(None, "the same for velocity", "Q")
    periodic: Positive | None = option(None, "side of the periodic box, in file units", "L")
    no_periodic: bool = option(False, "ignore the file's periodic box")

    columns: Columns | None = option(None, "a table's columns; _ skips one", "_,m,x,y,z")

    @model_validator(mode="after")
    def _one_kind_of_box(self) -> Self:
        if self.no_periodic and self.periodic is not None:
            raise HpcrateError("--periodic and --no-periodic contradict each other; keep one")
        return self
