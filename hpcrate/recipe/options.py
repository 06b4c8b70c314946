"""The options of a whole run or of a suite, from a run file and from what overrides it."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from hpcrate.base import fields
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import AUTO, FilePath, flatten, option
from hpcrate.base.units import bare_number
from hpcrate.emissions.options import (
    EMISSION_GROUPS,
    EMISSION_OPPOSITES,
    EmissionSettings,
    Group,
    ParticleSettings,
)
from hpcrate.files.toml_file import read_toml
from hpcrate.gamma.options import PHOTON_OPPOSITES, PhotonSettings
from hpcrate.sky.options import SKY_GROUPS, SKY_OPPOSITES, SkySettings
from hpcrate.snapshots.in_memory import Held

_CELLS = ("cells", "no_cells")
# Of each pair, one on the command line replaces the other in a run file.
_OPPOSITES = (*EMISSION_OPPOSITES, *SKY_OPPOSITES, *PHOTON_OPPOSITES, _CELLS)
# The first of each pair, on the command line, also drops the second of a run file, which was meant
# for another observer, particle or halo.
_SUPERSEDING = (
    *((a, b) for a in ("observer", "sun") for b in ("field_of_view", "pixel_size")),
    ("spectrum", "flux_model"),
    ("group", "mass_range"),
    ("center", "mass_range"),
)

EXAMPLE = Path(__file__).parents[1] / "data" / "example.toml"

_LENGTHS = (
    "region",
    "radius",
    "cell_size",
    "center",
    "excise",
    "field_of_view",
    "pixel_size",
    "softening",
)
_PHYSICAL = (
    "distance",
    "redshift",
    "observer",
    "sun",
    "halo_density",
    "unresolved",
    "prompt_cusps",
)


class OutputSettings(fields.Settings):
    output: FilePath | None = option(None, "folder for the result (default: output/NAME)", "DIR")
    cells: bool = option(False, "write cells.hdf5, even of over 1e7 particles")
    no_cells: bool = option(False, "leave out cells.hdf5")
    overwrite: bool = option(False, "replace an earlier result")
    verbose: bool = option(False, "print every term and test, and not only the answer")


OPTION_GROUPS: dict[str, type[fields.Settings]] = {
    **EMISSION_GROUPS,
    **SKY_GROUPS,
    "particle physics and instrument": PhotonSettings,
    "output": OutputSettings,
}

STAGE_OPTIONS = {
    "emission": set(EmissionSettings.model_fields),
    "observe": set(SkySettings.model_fields),
    "photons": set(PhotonSettings.model_fields),
}


class RunSettings(OutputSettings, PhotonSettings, SkySettings, EmissionSettings):
    """All the options. Only the recipe sees them together; each stage gets its own."""

    @model_validator(mode="after")
    def _check_run(self) -> Self:
        self.check_pairs([_CELLS], {})
        self.require_observer(("wimp_mass", "flux_model"))
        return self

    @property
    def finds_center(self) -> bool:
        return super().finds_center or (self.center is None and self.sun is not None)

    @property
    def of_observer(self) -> SkySettings:
        return SkySettings.model_construct(
            **{x: getattr(self, x) for x in STAGE_OPTIONS["observe"]}
        )

    def of_emission(self, particle: Mapping[str, Any]) -> "RunSettings":
        """Return only what decides the emission, with no maps."""
        given = ParticleSettings.parse(particle)
        own = {name: getattr(self, name) for name in STAGE_OPTIONS["emission"]}
        own |= {name: getattr(given, name) for name in given.given}
        return RunSettings.model_construct(**own, no_maps=True)

    def observed_by(self, options: Mapping[str, Any]) -> "RunSettings":
        """Return this emission's settings, with those of an observer."""
        return self.model_copy(update=dict(SkySettings.parse(options)))


class SuiteSettings(fields.Settings):
    """The haloes of a suite. These options are no part of any one run's settings."""

    group: Annotated[tuple[Group, ...], BeforeValidator(lambda x: flatten(x))] | None = None
    mass_range: Annotated[tuple[fields.Mass, fields.Mass], fields.exactly(2)] | None = (
        fields.option(None, "a suite of all hosts with such an M200, in Msun", "LOW", "HIGH")
    )

    @model_validator(mode="after")
    def _check_suite(self) -> Self:
        self.check_pairs([("group", "mass_range")], {})
        if self.group == ():
            raise HpcrateError("--group names no halo; give at least one")
        if repeated := [x for x, count in Counter(self.group).items() if count > 1]:
            raise HpcrateError(f"--group names halo {repeated[0]} twice; keep one")
        if self.mass_range and self.mass_range[0] >= self.mass_range[1]:
            raise HpcrateError("--mass-range takes the lower mass first, and then a higher one")
        return self


def _names_several(values: dict[str, Any]) -> bool:
    """Tell whether these options are a suite's."""
    group = values.get("group")
    return "mass_range" in values or (group is not None and flatten(group) != [group])


@dataclass(frozen=True)
class Request:
    """What the user asked for. ``physical`` names the options that need a file with units."""

    settings: RunSettings
    output: Path
    physical: list[str]
    held: Held | None = None  # particles in memory, in place of a file

    def of_emission(self, particle: Mapping[str, Any]) -> "Request":
        return replace(self, settings=self.settings.of_emission(particle))


class _SerialSetting(fields.Settings):
    """The one option that is needed before MPI starts. A fault in another must not hide it."""

    serial: bool = False

    @classmethod
    def normalise(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        return super().normalise({key: values[key] for key in values if key.lower() == "serial"})


def asks_for_serial(source: Path | None, options: Mapping[str, Any]) -> bool:
    """Say whether the options, or else the run file, have this process work alone."""
    values = _SerialSetting.normalise(options)
    with suppress(HpcrateError, OSError):  # Loading the request reports these, once for all ranks.
        if not values and source and _is_run_file(source) and source.is_file():
            values = read_toml(source, _SerialSetting)
        return _SerialSetting.parse(values).serial
    return False


class _Keys(RunSettings):
    """All that the command line, a run file or a caller may name."""

    mass_range: Any = None


def split_suite(
    source: Path | None,
    options: Mapping[str, Any],
    label: Callable[[str], str] = str,
    even_one: bool = False,
) -> tuple[SuiteSettings | None, dict[str, Any]]:
    """Return the haloes of a suite, if it is one, and the options of its first run."""
    given = values = _Keys.normalise(options)
    names = SuiteSettings.model_fields
    if source and _is_run_file(source) and given.keys().isdisjoint([*names, "center"]):
        values, label = read_toml(source, _Keys), f"{source}: {{}}".format
    if not (_names_several(values) or (even_one and "group" in values)):
        return None, given
    if "mass_range" in values and "center" in values:
        raise HpcrateError("--center and --mass-range contradict each other; keep one")
    chosen = SuiteSettings.parse({name: values.get(name) for name in names}, label)
    others = {name: value for name, value in given.items() if name not in names}
    return chosen, others | {"group": chosen.group[0] if chosen.group else 0}


def load_request(
    source: Path | None, options: Mapping[str, Any], label: Callable[[str], str] = str
) -> Request:
    source = source or EXAMPLE
    given = _Keys.normalise(options)
    stored = read_toml(source, _Keys) if _is_run_file(source) else {"snapshot": source}
    for one, other in (*_OPPOSITES, *(pair[::-1] for pair in _OPPOSITES), *_SUPERSEDING):
        if one in given:
            stored.pop(other, None)
    values = stored | given
    if _names_several(values):
        raise HpcrateError(
            "several haloes are a suite; give their list or range of mass to hpcrate.suite"
        )
    settings = RunSettings.parse(
        values, lambda name: label(name) if name in given else f"{source}: {name}"
    )
    name = source.absolute().name
    for suffix in (".toml", ".hdf5", ".h5"):
        name = name.removesuffix(suffix)
    return Request(settings, settings.output or Path("output", name), physical_options(values))


def physical_options(values: Mapping[str, Any]) -> list[str]:
    physical = [name for name in _PHYSICAL if name in values]
    return physical + [x for x in _LENGTHS if any(map(_has_unit, flatten(values.get(x, 0))))]


def request_for_held(held: Held, options: Mapping[str, Any]) -> Request:
    if options.get("snapshot") or options.get("sample"):
        raise HpcrateError("particles were given, and a snapshot or a sample too; keep one")
    request = load_request(Path("particles"), options)  # which names the result
    return replace(
        request, settings=request.settings.model_copy(update={"snapshot": None}), held=held
    )


def _is_run_file(source: Path) -> bool:
    return source.suffix.lower() == ".toml"


def _has_unit(word: Any) -> bool:
    """Tell whether a word carries a unit. The command line pads auto with empty words."""
    return bare_number(word) is None and str(word).strip().lower() not in (AUTO, "")
