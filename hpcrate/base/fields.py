"""The kinds of value that options take, and errors that name the option."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
)

from hpcrate.base.errors import HpcrateError, unknown_name
from hpcrate.base.units import bare_number, to_unit


def option(default: Any, description: str, *metavar: str) -> Any:
    """Declare an option. It takes one word on the command line for each ``metavar``."""
    return Field(default, description=description, json_schema_extra={"metavar": list(metavar)})


def flag(name: str) -> str:
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


def _positive(value: float) -> float:
    if not value > 0:
        raise HpcrateError(f"must be above 0, not {value:g}")
    return value


def _whole(value: Any) -> int:
    """A whole number, which may be written 1e6."""
    number = bare_number(value)
    if number is None or not number.is_integer() or number < 0:
        raise HpcrateError(f"must be a whole number, not {value!r}")
    return int(value) if str(value).isdigit() else int(number)


def _plain(value: Any) -> float:
    number = bare_number(value)
    if number is None or not math.isfinite(number):
        raise HpcrateError(f"must be a plain number, not {value!r}")
    return number


def _in_unit(unit: str) -> BeforeValidator:
    return BeforeValidator(partial(to_unit, unit=unit))


def flatten(values: Any) -> list[Any]:
    """The items of nested lists, or of a text with commas."""
    if isinstance(values, str):
        return values.split(",")
    try:
        return [item for value in values for item in flatten(value)]
    except TypeError:
        return [values]


def exactly(count: int) -> BeforeValidator:
    def check(values: Any) -> list[Any]:
        items = flatten(values)
        if len(items) != count:
            raise HpcrateError(f"takes {count} values, not {len(items)}")
        return items

    return BeforeValidator(check)


def list_of() -> WrapValidator:
    """For a tuple that may be typed with commas. It ends up sorted, without repeats."""
    return WrapValidator(lambda values, check: tuple(sorted(set(check(flatten(values))))))


def one_of(kind: str, names: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name.lower() not in names:
            raise unknown_name(kind, name, names)
        return name.lower()

    return AfterValidator(check)


def _sky_size(value: Any) -> str:
    """An angle or a length, as "0.2 deg" or "1.35 kpc"; a bare number stays bare."""
    if bare_number(value) is not None:
        return repr(_positive(_plain(value)))
    for unit in ("deg", "kpc"):
        try:
            size = to_unit(value, unit)
        except HpcrateError:
            continue
        return f"{_positive(size)!r} {unit}"
    raise HpcrateError(f'must be an angle or a length, such as "2 deg" or "30 kpc", not "{value}"')


def _point_or_auto(value: Any, check: Any) -> Any:
    words = [word for word in flatten(value) if str(word)]
    if len(words) == 1 and str(words[0]).strip().lower() == AUTO:
        return AUTO
    if len(words) != 3:
        raise HpcrateError(f"takes 3 values or {AUTO}, not {' '.join(map(str, words))}")
    return tuple(to_unit(word, "kpc") for word in words)


_POSITIVE = AfterValidator(_positive)

Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, _POSITIVE]
Number = Annotated[float, BeforeValidator(_plain)]
Positive = Annotated[Number, _POSITIVE]
Coordinate = Annotated[float, _in_unit("kpc")]
Point = Annotated[tuple[Coordinate, Coordinate, Coordinate], exactly(3)]
AUTO = "auto"
Center = Annotated[Point | Literal["auto"], WrapValidator(_point_or_auto)]
Length = Annotated[Coordinate, _POSITIVE]
LengthOrZero = Annotated[Coordinate, Field(ge=0)]
Mass = Annotated[float, _in_unit("Msun"), _POSITIVE]
Density = Annotated[float, _in_unit("Msun / kpc3"), _POSITIVE]
Energy = Annotated[float, _in_unit("GeV"), _POSITIVE]
CrossSection = Annotated[float, _in_unit("cm3 / s"), _POSITIVE]
Area = Annotated[float, _in_unit("m2"), _POSITIVE]
Duration = Annotated[float, _in_unit("Myr"), _POSITIVE]
Years = Annotated[float, _in_unit("yr"), _POSITIVE]
Speed = Annotated[float, _in_unit("km / s")]
Velocity = Annotated[tuple[Speed, Speed, Speed], exactly(3)]
Angle = Annotated[float, _in_unit("deg")]
SkySize = Annotated[str, BeforeValidator(_sky_size)]


def _key(name: str) -> str:
    return name.lower().replace("-", "_")


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def normalise(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values that are set, under their fields' names."""
        normal = {}
        for name, value in values.items():
            if _key(name) not in cls.model_fields:
                raise unknown_name("key", name, cls.model_fields)
            if _key(name) in normal:
                raise HpcrateError(f"the key {_key(name)!r} is given twice; keep one")
            if value is not None:
                normal[_key(name)] = value
        return normal

    @classmethod
    def parse(cls, values: Mapping[str, Any], label: Callable[[str], str] = str) -> Self:
        """Check the values. ``label`` turns a field's name into what the user called it."""
        try:
            return cls(**cls.normalise(values))
        except ValidationError as failure:
            error = failure.errors()[0]
            cause = error.get("ctx", {}).get("error")
            if error["type"] == "missing":
                cause = "must be given"
            cause = cause or f"{error['msg'].lower()}, not {error['input']!r}"
            where = f"{label(str(error['loc'][0]))}: " if error["loc"] else ""
            raise HpcrateError(f"{where}{cause}") from None
