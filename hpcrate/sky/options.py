"""The options that decide who looks, and what the maps show."""

import math
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hpcrate.base import fields
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import FilePath, Number, between, flag, option
from hpcrate.base.units import DENSITY_UNIT, to_unit

DEFAULT_APERTURE = 0.5  # degrees
_MOST_APERTURES = 100
SKY_OPPOSITES = (
    ("grid_like", "no_maps"),
    ("template", "lifetime"),
    *(
        ("sun", name)
        for name in ("observer", "distance", "view", "redshift", "north", "sky_position")
    ),
    *(("observer", name) for name in ("distance", "view", "redshift")),
    *(("nside", name) for name in ("field_of_view", "pixel_size")),
)
_NEEDS = dict.fromkeys(("sun_positions", "disk_axis", "local_density"), "sun")
_NEED_AN_OBSERVER = ("sky_position", "nside", "template", "grid_like", "aperture", "lifetime")


def _on_the_sky(position: tuple[float, float]) -> tuple[float, float]:
    if abs(position[1]) > 90:
        raise HpcrateError(f"the declination is {position[1]:g} degrees; give RA first, then Dec")
    return position[0] % 360, position[1]


def _not_zero(direction: tuple[float, float, float]) -> tuple[float, float, float]:
    if not math.hypot(*direction) > 1e-100:
        raise HpcrateError("must be a direction, not 0 0 0")
    return direction


def _as_local_density(value: Any) -> float:
    """Convert a density of energy or of mass to GeV / cm³."""
    with suppress(HpcrateError):
        return to_unit(value, "GeV / cm3")
    with suppress(HpcrateError):
        return to_unit(value, "Msun / kpc3") * DENSITY_UNIT
    return to_unit(value, "GeV / cm3")  # for its error


def _angles(values: Any) -> list[Any]:
    angles = fields.flatten(values)
    if not 1 <= len(angles) <= _MOST_APERTURES:
        raise HpcrateError(
            f"takes 1 to {_MOST_APERTURES} angles, not {len(angles)}; for J against angle, see the "
            "result's profile"
        )
    return angles


def _power_of_two(nside: int) -> int:
    if nside & (nside - 1):
        raise HpcrateError(f"must be a power of 2, such as 256; not {nside}")
    return nside


def as_one_line(text: str) -> str:
    """Drop the characters that XML or a single line cannot hold. Spaces and joiners stay."""
    return "".join(x for x in text if x.isprintable() or unicodedata.category(x) in ("Zs", "Cf"))


def _printable(name: str) -> str:
    if not name.strip() or name != as_one_line(name):
        raise HpcrateError(f"must be one line of text, not {name!r}")
    return name


LocalDensity = Annotated[
    float, BeforeValidator(_as_local_density), between(1e-10, 1e10, "GeV / cm3")
]
Lifetime = Annotated[
    float, BeforeValidator(lambda value: to_unit(value, "s")), between(1e17, 1e60, "s")
]
SkyPosition = Annotated[
    tuple[fields.Angle, fields.Angle], fields.exactly(2), AfterValidator(_on_the_sky)
]
Apertures = Annotated[
    tuple[Annotated[fields.Angle, fields.between(1e-15, 180, "deg")], ...],
    BeforeValidator(_angles),
]


class ObserverSettings(fields.Settings):
    distance: fields.PhysicalLength | None = option(
        None, "from the centre to a far observer; J needs this, --sun or --observer", "D"
    )
    redshift: Annotated[Number, between(0, 1000)] | None = option(
        None, "of the source; without --distance, Planck 2018 gives that", "Z"
    )
    view: fields.Direction | None = option(
        None, "direction of the line of sight (default: 0 0 1)", *"XYZ"
    )
    observer: fields.Point | None = option(None, "an observer anywhere, for all-sky maps", *"XYZ")
    sun: fields.PhysicalLength | None = option(
        None, "observe from this far from the centre, in the plane of the stellar disk", "R"
    )
    sun_positions: Annotated[fields.Whole, between(1, 360)] | None = option(
        None, "positions evenly around that circle; the maps are of the first (default: 1)", "N"
    )
    disk_axis: Annotated[fields.Direction, AfterValidator(_not_zero)] | None = option(
        None, "the disk's spin (default: that of the stars)", *"XYZ"
    )
    local_density: LocalDensity | None = option(
        None, "rescale J and D to this density at the Sun, in GeV/cm3", "Q"
    )
    north: fields.Direction | None = option(
        None, "which way is up (default: y; with --observer, z)", *"XYZ"
    )
    sky_position: SkyPosition | None = option(
        None,
        "of the centre, J2000 (default: 0 0; with --observer, the Galactic centre)",
        "RA",
        "DEC",
    )
    excise: fields.SkySize | None = option(
        None, 'also give totals without a central square of this side, such as "0.2 deg"', "SIZE"
    )
    aperture: Apertures | None = option(
        None, "angles from the centre to give J within (default: 0.5deg)", "0.1deg,0.5deg"
    )


class MapSettings(fields.Settings):
    field_of_view: fields.SkySize | None = option(
        None,
        'side of the maps, such as "8 deg" or "100 kpc" (default: the source, or the sky)',
        "SIZE",
    )
    pixel_size: fields.SkySize | None = option(
        None, "side of a pixel (default: 1/256 of that)", "SIZE"
    )
    nside: (
        Annotated[fields.Whole, fields.between(1, 1 << 20), AfterValidator(_power_of_two)] | None
    ) = option(None, "make all-sky HEALPix maps (default with --observer: 64)", "N")
    template: Annotated[str, AfterValidator(str.lower)] | None = option(
        None, "the term in template.fits (default: that of the answer)", "TERM"
    )
    grid_like: FilePath | None = option(
        None, "write the template on the pixels of this FITS map or cube", "FILE"
    )
    name: Annotated[str, AfterValidator(_printable)] | None = option(
        None, "of the source, in FITS and XML (default: the folder's)", "TEXT"
    )
    no_maps: bool = option(False, "totals only: write no maps, figures or cells")


SKY_GROUPS: dict[str, type[fields.Settings]] = {
    "the observer": ObserverSettings,
    "the maps": MapSettings,
}


class DecaySettings(fields.Settings):
    lifetime: Lifetime | None = option(
        None, "the particle decays, and lives this long: the flux then comes from D", "SECONDS"
    )


class SkySettings(DecaySettings, MapSettings, ObserverSettings):
    """All the options of ``observe``."""

    @model_validator(mode="after")
    def _check_sky(self) -> Self:
        self.check_pairs(SKY_OPPOSITES, _NEEDS)
        if self.is_inside and self.pixel_size and not self.field_of_view:
            raise HpcrateError(
                "from inside, --pixel-size needs --field-of-view too; the pixels of the whole sky "
                "are set by --nside"
            )
        self.require_observer(_NEED_AN_OBSERVER)
        return self

    def require_observer(self, names: Iterable[str]) -> None:
        for name in sorted(self.given.intersection(names)):
            if not (self.distance or self.is_inside or self.redshift):
                raise HpcrateError(f"{flag(name)} needs --distance or --observer too, or --sun")

    @property
    def is_inside(self) -> bool:
        return self.observer is not None or self.sun is not None
