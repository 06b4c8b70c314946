"""The user's own weights on the emission: parts of the particles, and dependences on velocity.

Each has a name, which becomes columns and extensions of the result. A function of the speed is
called once, on the speeds at which the search looks its weights up.
"""

import hashlib
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from hpcrate.base.arrays import Flags, Floats, Integers
from hpcrate.base.errors import HpcrateError, abridged, unknown_name
from hpcrate.base.fields import flatten, usable_path
from hpcrate.base.units import unit_size
from hpcrate.files.small_table import read_small_table
from hpcrate.kernels.tree import TABLE_SPEEDS
from hpcrate.parallel.lists import Delivery
from hpcrate.parallel.world import World
from hpcrate.physics.velocities import DEPENDENCES, MaxwellianMeans
from hpcrate.snapshots.id_lists import read_id_list
from hpcrate.snapshots.in_memory import Held
from hpcrate.snapshots.index import changed_while_read
from hpcrate.snapshots.reader import IDS
from hpcrate.snapshots.source import Source

_LONGEST_NAME = 40  # With J_ and _COMPLETED, it fits one FITS card.
_RESERVED_NAMES = (
    *("total", "measured", "completed", "extrapolated", "low", "high", "boost"),
    *("particles", "cross", "halo", "host", "clumps", "unresolved", "prompt_cusps"),
    *("outside_centers", "host_center", "clump_centers"),
    *DEPENDENCES,
)
_ENDINGS = ("", "_low", "_high", "_completed", "_completed_low", "_completed_high")

_TABLE = "two columns: the relative speed in km/s, and its weight"

_LARGEST_WEIGHT = 1e50  # so that a rate and its variance stay within float64


def checked_name(name: Any) -> str:
    is_plain = isinstance(name, str) and name.isascii() and name.isprintable()
    if not (is_plain and 0 < len(name) <= _LONGEST_NAME and name == name.strip()):
        raise HpcrateError(
            f"a name must be text of 1 to {_LONGEST_NAME} ASCII characters, with no space at its "
            f"ends, since FITS files hold it; not {abridged(name)}"
        )
    return str(name)


def check_distinct(names: Iterable[str]) -> None:
    """Refuse a name whose columns or maps would be another's. FITS has no case or hyphen."""

    def titles(name: str) -> list[str]:
        return [name.lower().replace("-", "_") + ending for ending in _ENDINGS]

    taken = {title: f"hpcrate's own {name!r}" for name in _RESERVED_NAMES for title in titles(name)}
    for name in names:
        if owner := next((taken[title] for title in titles(name) if title in taken), None):
            raise HpcrateError(
                f"the name {name!r} collides with {owner} in the result's files; choose another"
            )
        taken |= dict.fromkeys(titles(name), f"the name {name!r}")


@dataclass(frozen=True, repr=False, eq=False)
class OwnDependence:
    name: str
    weights: Floats  # at TABLE_SPEEDS
    path: Path | None = None
    span: tuple[float, float] | None = None  # of a file's speeds, beyond which its ends hold

    @property
    def mean(self) -> str:
        """Return the name of the search's mean of the weights."""
        return f"mean of {self.name}"

    @property
    def mean_beyond(self) -> str:
        """Return the name of what the pairs beyond the file's speeds add to that."""
        return f"beyond {self.name}"

    @property
    def tables(self) -> dict[str, Floats]:
        if self.span is None:
            return {self.mean: self.weights}
        is_beyond = np.clip(TABLE_SPEEDS, *self.span) != TABLE_SPEEDS
        return {self.mean: self.weights, self.mean_beyond: self.weights * is_beyond}

    @cached_property
    def maxwellian(self) -> MaxwellianMeans:
        return MaxwellianMeans.of(TABLE_SPEEDS, self.weights)

    def __repr__(self) -> str:
        return f"{self} {zlib.crc32(self.weights.astype(np.float32).tobytes())}"

    def __str__(self) -> str:
        return f"{self.name}={self.path or 'a function'}"


def _dependences(given: Any) -> tuple[str | OwnDependence, ...] | None:
    if given is None:
        return None
    found = _parse_dependences(given)
    own = [x for x in found if isinstance(x, OwnDependence)]
    check_distinct(x.name for x in own)
    return (*sorted({x for x in found if isinstance(x, str)}), *own)


def _parse_dependences(given: Any) -> list[str | OwnDependence]:
    if isinstance(given, Mapping):
        return [_own_dependence(name, value) for name, value in given.items()]
    if isinstance(given, list | tuple | set | np.ndarray):
        return [x for item in given for x in _parse_dependences(item)]
    if isinstance(given, OwnDependence):
        return [given]
    if isinstance(given, PathLike):
        return [_own_dependence(Path(given).stem, given)]
    if not isinstance(given, str):
        raise HpcrateError(f"takes names, files or {{name: function}}, not {abridged(given)}")
    return [x for word in flatten(given) for x in _of_word(word)]


def _of_word(word: str) -> list[str | OwnDependence]:
    if word.lower() == "all":
        return [*DEPENDENCES]
    if word.lower() in DEPENDENCES:
        return [word.lower()]
    if "=" in word and not Path(word).is_file():
        return [_own_dependence(*word.split("=", 1))]
    if "." in word or "/" in word or Path(word).is_file():
        return [_own_dependence(Path(word).stem, word)]
    raise unknown_name("dependence", word, DEPENDENCES)


def _own_dependence(name: Any, given: Any) -> OwnDependence:
    name = checked_name(name)
    if isinstance(given, str | PathLike):
        return _from_file(name, usable_path(Path(given)))
    if not callable(given):
        raise HpcrateError(f"{name!r} must be a function of the speed, not {abridged(given)}")
    weights = _tabulate(name, given)
    if len(faulty := np.flatnonzero(~((weights >= 0) & (weights <= _LARGEST_WEIGHT)))):
        raise HpcrateError(
            f"the function {name!r} gives {weights[faulty[0]]:g} at {TABLE_SPEEDS[faulty[0]]:.4g} "
            f"km/s; it must be finite and not negative from {TABLE_SPEEDS[0]:.1g} to "
            f"{TABLE_SPEEDS[-1]:g} km/s"
        )
    return OwnDependence(name, weights)


def _tabulate(name: str, function: Callable[[Any], Any]) -> Floats:
    try:
        with np.errstate(all="ignore"):  # The weights are checked afterwards.
            try:
                found = [function(TABLE_SPEEDS.copy())]
            except (TypeError, ValueError):  # It may take only one number.
                found = [function(speed) for speed in TABLE_SPEEDS.tolist()]
        if unit := str(getattr(found[0], "unit", "")):
            raise TypeError(f"its weights have the unit {unit}")
        weights = np.array(found).astype(np.float64, casting="same_kind").squeeze()
        return np.broadcast_to(weights, TABLE_SPEEDS.shape).copy()
    except Exception as error:
        raise HpcrateError(
            f"the function {name!r} failed ({type(error).__name__}: {error}); it must give a plain "
            f"number for each speed from {TABLE_SPEEDS[0]:.1g} to {TABLE_SPEEDS[-1]:g} km/s"
        ) from None


def _from_file(name: str, path: Path) -> OwnDependence:
    table = read_small_table(path, _TABLE, lambda title: _is_speed(title) or "weight" in title)
    if len(table.columns) != 2:
        raise HpcrateError(f"{path} has {len(table.columns)} columns; give {_TABLE}")
    speed, weight = sorted(table.columns, key=lambda column: not _is_speed(column.name))
    size = unit_size(speed.unit, "km / s") if speed.unit else 1.0
    is_scaled = re.search(r"log|beta|/ ?c\b", speed.title, re.I) or "log" in weight.title.lower()
    if size is None or is_scaled:
        raise HpcrateError(
            f"{path} has {table.label(speed)} and {table.label(weight)}; give {_TABLE}"
        )
    speeds, weights = size * table.numbers(speed), table.numbers(weight)
    is_sound = np.isfinite(speeds) & (speeds >= 0) & (weights >= 0) & (weights <= _LARGEST_WEIGHT)
    if len(faulty := np.flatnonzero(~is_sound)):
        raise HpcrateError(
            f"{table.place(faulty[0])} has a speed or a weight that is negative, missing or "
            "infinite; mend it"
        )
    order = np.argsort(speeds)
    speeds, weights = speeds[order], weights[order]
    if len(speeds) < 2 or not np.diff(speeds).all():
        raise HpcrateError(f"{path} must have two or more speeds, and each only once; mend it")
    return OwnDependence(name, _interpolate(speeds, weights), path, (speeds[0], speeds[-1]))


def _is_speed(title: str) -> bool:
    return title.lower() in ("v", "v_rel", "vrel", "speed", "velocity")


def _interpolate(speeds: Floats, weights: Floats) -> Floats:
    """Join the rows by power laws, and by straight lines where a speed or a weight is 0."""
    wanted = np.clip(TABLE_SPEEDS, speeds[0], speeds[-1])
    above = np.clip(np.searchsorted(speeds, wanted), 1, len(speeds) - 1)
    v0, v1, w0, w1 = speeds[above - 1], speeds[above], weights[above - 1], weights[above]
    with np.errstate(all="ignore"):
        power_laws = w0 * (w1 / w0) ** (np.log(wanted / v0) / np.log(v1 / v0))
    return np.where((v0 > 0) & (w0 > 0) & (w1 > 0), power_laws, np.interp(wanted, speeds, weights))


Dependences = Annotated[
    tuple[Any, ...] | None,
    PlainValidator(_dependences),
    PlainSerializer(lambda found: [str(x) for x in found], when_used="json-unless-none"),
]


@dataclass(frozen=True, repr=False, eq=False)
class Weights:
    """This rank's flags or weights. They print alike on all ranks, whose options must agree."""

    values: NDArray[Any]

    @classmethod
    def of(cls, name: str, given: Any) -> "Weights":
        wanted = f"the part {name!r} must be one flag or weight for each particle"
        try:
            values = np.asarray([] if given is None else given)
        except ValueError:
            raise HpcrateError(f"{wanted}, not rows of different lengths") from None
        if values.ndim != 1 or values.dtype.kind not in "biuf":
            raise HpcrateError(f"{wanted}, not {values.dtype} of shape {values.shape}")
        is_sound = (values >= 0) & (values <= np.float64(_LARGEST_WEIGHT))
        if count := np.count_nonzero(~is_sound | np.ma.getmask(given)):
            raise HpcrateError(
                f"{count:,} weights of the part {name!r} are masked, negative, NaN or infinite; "
                "give finite ones, and 0 for a particle that is not in it"
            )
        return cls(values)

    def __repr__(self) -> str:
        return "weights in memory"


def _named_parts(given: Any) -> dict[str, Path | Weights] | None:
    """Take a mapping, or any number of NAME=FILE."""
    if given is None:
        return None
    pairs: list[tuple[Any, Any]] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Mapping):
            pairs += item.items()
        elif isinstance(item, str) and "=" in item:
            pairs.append(item.partition("=")[::2])
        else:
            raise HpcrateError(
                f"takes NAME=FILE or, in Python, {{name: weights}}; not {abridged(item)}"
            )
    check_distinct(checked_name(name) for name, _ in pairs)
    return {name: _part(name, value) for name, value in pairs} or None


def _part(name: str, given: Any) -> Path | Weights:
    if not isinstance(given, str | PathLike):
        return given if isinstance(given, Weights) else Weights.of(name, given)
    if not str(given):
        raise HpcrateError(f"the part {name!r} has no file; give NAME=FILE")
    return usable_path(Path(given))


Parts = Annotated[
    dict[str, Any] | None,
    PlainValidator(_named_parts),
    PlainSerializer(
        lambda parts: {name: str(x) for name, x in parts.items()}, when_used="json-unless-none"
    ),
]


def read_parts(
    world: World, source: Source, parts: Mapping[str, Path | Weights], rows: Integers | None = None
) -> dict[str, NDArray[Any]]:
    """Return each part's flags or weights, for an excerpt's rows or this rank's. Collective."""
    return {
        name: _flag_listed_ids(world, source, part, rows)
        if isinstance(part, Path)
        else _weights_of(world, source, _own_weights(world, source, name, part.values), rows)
        for name, part in parts.items()
    }


def _weights_of(
    world: World, source: Source, own: NDArray[Any], rows: Integers | None
) -> NDArray[Any]:
    """Fetch the rows' weights from the ranks that hold them."""
    if rows is None:
        return own
    numbers, ends = source.numbers_of(world, rows), np.cumsum(world.stack(len(own)))
    delivery = Delivery.to(world, np.searchsorted(ends, numbers, "right"))
    asked = delivery.send(numbers) - (ends[world.rank] - len(own))
    return delivery.reply(own[asked].astype(np.float64))


def _own_weights(world: World, source: Source, name: str, values: NDArray[Any]) -> NDArray[Any]:
    own, is_held = sum(source.own_counts(world).values()), isinstance(source.reader, Held)
    if is_held and len(source.types) > 1 and not source.header.format.startswith("Snapshot"):
        raise HpcrateError(
            f"the particles are sorted into several types, so the order of the part {name!r} is in "
            "doubt; give them as hpcrate.Snapshot(positions, masses), or choose one of the --types"
        )
    if not is_held and len(values) == source.count:
        return values[world.share(source.count)]
    if len(values) != own:
        holder = f"rank {world.rank} has" if world.size > 1 else "there are"
        raise HpcrateError(
            f"the part {name!r} has {len(values):,} weights, but {holder} {own:,} particles in "
            "use; give one flag or weight for each, in the order of the Snapshot"
        )
    return values


def _flag_listed_ids(world: World, source: Source, path: Path, rows: Integers | None) -> Flags:
    listed = read_id_list(path)
    if rows is None:
        return _flag_all(world, source, path, listed)
    # Only a scan shows that every ID is a particle's, but one is enough.
    name = f"IDs {source.types} {hashlib.sha256(listed.tobytes()).hexdigest()}"
    if not source.index.cache.note(world, name):
        _flag_all(world, source, path, listed)
        source.index.cache.keep_note(world, name, True)
    if (ids := source.take(IDS, rows)) is None:
        raise changed_while_read()
    return np.isin(ids, listed)


def _flag_all(world: World, source: Source, path: Path, listed: Integers) -> Flags:
    is_found, flags = np.zeros(len(listed), np.int64), [np.empty(0, bool)]
    for ids in source.stream_ids(world):
        places = np.minimum(np.searchsorted(listed, ids), len(listed) - 1)
        flags.append(listed[places] == ids)
        is_found[places[flags[-1]]] = 1
    if world.sum(sum(map(len, flags))) != source.count:
        raise HpcrateError(
            f"{path} lists particle IDs, but hpcrate finds none for these particles "
            f"({source.header.format}). It reads those of Gadget-style HDF5 and binary files, and "
            "a Snapshot's ids; for any other, give parts={name: flags} in Python"
        )
    if len(lacking := listed[world.sum(is_found) == 0]):
        raise HpcrateError(
            f"{len(lacking):,} of the {len(listed):,} IDs in {path}, such as "
            f"{int(lacking[0]) % 2**64}, are of no particle of the types in use, "
            f"{list(source.types)}; list only those, or give the snapshot that the IDs are from"
        )
    return np.concatenate(flags)
