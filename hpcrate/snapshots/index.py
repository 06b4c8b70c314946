"""Knows where each block of a snapshot's rows lies, so that only those near a halo are read.

The first scan of a type's positions builds its index, and each rank holds a share. All is in the
file's own units, which no option changes. Methods that take a world are collective.
"""

import platform
import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import CHUNK, Flags, Floats, Integers, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import nearest_image
from hpcrate.files.opening import explaining_read_errors
from hpcrate.kernels._blocks import BLOCK, blocks_in_spheres, describe_blocks
from hpcrate.parallel.world import World
from hpcrate.snapshots.cache import Cache
from hpcrate.snapshots.formats.gadget.hdf5 import GadgetHDF5
from hpcrate.snapshots.header_checks import counts_in_parts
from hpcrate.snapshots.in_memory import Held
from hpcrate.snapshots.reader import Chunks, Reader, runs_of

T = TypeVar("T")
Sift = Callable[[Integers, Floats], T]  # takes some rows' numbers and positions, and keeps few

BLOCK_ROWS = 1024
_PAGE_BLOCKS = 1 << 14  # in one entry of the cache
_SAMPLE = 1 << 16  # positions, which show whether the particles fill their box
_SPOT_CHECKS = 8  # blocks that test a file's own cells, or pieces that are watched for a change
_OVERHANG = 0.01  # of the box, by which SWIFT's positions may lie outside it


class Search(NamedTuple):
    """Gives spheres as rows of x, y, z and r."""

    wanted: Floats
    done: Floats  # whose blocks are left out
    kept: Floats  # beyond which nothing is of use
    sides: Floats  # of the periodic box, or 0


class Spread(NamedTuple):
    """Describes all positions of a type."""

    lo: list[float]
    hi: list[float]
    bad: int  # rows that are no numbers, and lie in no block's box
    in_parts: list[int]  # how many of a sample lie in each part of the file's box


class MassCensus(NamedTuple):
    """Describes all masses of a type."""

    rows: int
    positive: int  # and finite
    zero: int
    least: float  # or NaN, like the next
    most: float
    total: float  # without NaN
    squares: float


class _Page(NamedTuple):
    first: int  # the number of its first block
    records: NDArray[Any]
    cells: NDArray[np.uint8]


@dataclass(frozen=True)
class _Table:
    spread: Spread
    pages: list[_Page]  # this rank's, which come after those of the ranks before it
    is_stated: bool = False  # by the file itself, with no digests


@dataclass
class Index:
    reader: Reader
    cache: Cache = field(default_factory=Cache)
    # SWIFT's cells may stick out of its box, and so hold only with that period.
    may_use_cells: bool = False
    _tables: dict[tuple[int, int], _Table] = field(default_factory=dict)  # by type and world size

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}

    def __post_init__(self) -> None:
        self._opened = platform.node(), self._stamps()

    def read(self, quantity: str, particle_type: int, runs: list[slice]) -> Chunks:
        """Read some rows, and raise if they may be of another file than the header was."""
        with explaining_read_errors(self.reader.header.format):
            yield from self.reader.read(quantity, particle_type, runs)
        node, stamps = self._opened
        # Another node may have a copy of its own.
        if node == platform.node() and stamps != self._stamps():
            raise changed_while_read()

    def _stamps(self) -> list[tuple[int, int]]:
        """Return the size and the time of a few pieces, unless the particles are in memory."""
        files = [] if isinstance(self.reader, Held) else self.reader.header.files
        with explaining_read_errors(self.reader.header.format):
            statuses = [path.stat() for path in files[:: 1 + len(files) // _SPOT_CHECKS]]
        return [(status.st_size, status.st_mtime_ns) for status in statuses]

    def collect(
        self, world: World, particle_type: int, search: Search, sift: Sift[T]
    ) -> tuple[list[T], bool]:
        """Sift this rank's share of the blocks that a search wants.

        Return too whether all rows were scanned instead, as they are to build the index.
        """
        if table := self._table(world, particle_type):

            def wanted(page: _Page) -> Flags:
                near, done = (
                    blocks_in_spheres(page.records, page.cells, spheres, search.sides)
                    for spheres in (search.wanted, search.done)
                )
                return near & ~done

            if (found := self._read(world, particle_type, table, wanted, sift)) is not None:
                return found, False
            if not table.is_stated:
                self.cache.forget(world)
                self._tables.clear()
        return self._scan(world, particle_type, search.kept, search.sides, sift), True

    def spread(self, world: World, particle_type: int, exactly: bool = False) -> Spread:
        """Unless it is needed ``exactly``, it may be that of the file's own cells."""
        if not exactly and (table := self._table(world, particle_type)):
            return table.spread
        if note := self.cache.note(world, f"positions {particle_type}"):
            return Spread(*note["spread"])
        self._scan(world, particle_type, np.empty((0, 4)), np.zeros(3), lambda *_: None)
        return self._tables[particle_type, world.size].spread

    def weights(self, world: World, particle_type: int) -> MassCensus:
        header = self.reader.header
        if (mass := header.type_masses.get(particle_type)) is not None:
            count = header.counts[particle_type]
            positive, zero = count * int(0 < mass < np.inf), count * int(mass == 0)
            return MassCensus(count, positive, zero, mass, mass, count * mass, count * mass * mass)

        def weigh() -> list[float]:
            sums, ends = np.zeros(6), np.array([np.inf, -np.inf])
            for masses in self._stream("masses", particle_type, [self._own(world, particle_type)]):
                with np.errstate(all="ignore"):
                    positive = np.count_nonzero((masses > 0) & (masses < np.inf))
                    counts = len(masses), positive, np.count_nonzero(masses == 0)
                    sums += np.array(
                        [*counts, np.isnan(masses).any(), np.nansum(masses), masses @ masses]
                    )
                ends = np.array([min(ends[0], masses.min()), max(ends[1], masses.max())])
            *tallies, has_nan, total, squares = world.sum(sums).tolist()
            least, most = (np.nan, np.nan) if has_nan else world.span(*ends)
            return [*map(int, tallies), float(least), float(most), total, squares]

        return MassCensus(*self.cache.remembered(world, f"masses {particle_type}", weigh))

    def _table(self, world: World, particle_type: int) -> _Table | None:
        key = particle_type, world.size
        if world.sum(int(key not in self._tables)):
            table = self._stated(world, particle_type) or self._stored(world, particle_type)
            if table is None:
                return None
            self._tables[key] = table
        return self._tables[key]

    def _stored(self, world: World, particle_type: int) -> _Table | None:
        note = self.cache.note(world, f"positions {particle_type}")
        if note is None or not self.cache.files:
            return None
        listed, pages = note["pages"][world.share(len(note["pages"]))], []
        for first, count in listed:
            if content := self.cache.read(f"{note['build']} {first}"):
                cells = np.frombuffer(content, np.uint8, offset=count * BLOCK.itemsize)
                pages.append(
                    _Page(first, np.frombuffer(content, BLOCK, count), cells.reshape(-1, 3))
                )
        return (
            None if world.sum(len(listed) - len(pages)) else _Table(Spread(*note["spread"]), pages)
        )

    def _stated(self, world: World, particle_type: int) -> _Table | None:
        """Give each block the box around its cells, if the file has cells that seem true."""
        reader, period = self.reader, self.reader.header.period.value
        if not (self.may_use_cells and isinstance(reader, GadgetHDF5)) or period is None:
            return None
        if (cells := world.from_root(lambda: reader.cells(particle_type))) is None:
            return None
        own = self._own(world, particle_type)
        starts = np.arange(own.start, own.stop, BLOCK_ROWS)
        ends = np.column_stack([starts, np.minimum(starts + BLOCK_ROWS, own.stop) - 1])
        spans = (np.searchsorted(cells.firsts, ends, "right") - np.array([1, 0])).ravel()
        records = np.zeros(len(starts), BLOCK)
        for name, bounds, outermost, away in (
            ("lo", cells.lows, np.minimum, -np.inf),
            ("hi", cells.highs, np.maximum, np.inf),
        ):
            rough = np.nextafter(np.vstack([bounds, bounds[:1]]).astype("f4"), np.float32(away))
            records[name] = outermost.reduceat(rough, spans)[::2]
        lo, hi = np.clip([cells.lows.min(axis=0), cells.highs.max(axis=0)], 0, period).tolist()
        spread = Spread(lo, hi, 0, counts_in_parts((cells.lows + cells.highs) / 2, period).tolist())
        page = _Page(own.start // BLOCK_ROWS, records, np.empty((0, 3), np.uint8))
        table, last = _Table(spread, [page], True), (self._count(particle_type) - 1) // BLOCK_ROWS
        is_spot = np.isin(starts // BLOCK_ROWS, np.linspace(0, last, _SPOT_CHECKS).astype(int))
        found = self._read(world, particle_type, table, lambda _: is_spot, lambda *_: None)
        return None if found is None else table

    def _read(
        self,
        world: World,
        particle_type: int,
        table: _Table,
        wanted: Callable[[_Page], Flags],
        sift: Sift[T],
    ) -> list[T] | None:
        """Deal the wanted blocks out evenly and sift them; return None if any is not as listed."""
        chosen = [(page, np.flatnonzero(wanted(page))) for page in table.pages]
        numbers = np.concatenate([np.empty(0, np.int64), *(x.first + at for x, at in chosen)])
        records = np.concatenate([np.empty(0, BLOCK), *(x.records[at] for x, at in chosen)])
        if world.size > 1 and not isinstance(self.reader, Held):
            first, total = world.offset_and_total(len(numbers))
            ranks = (first + np.arange(len(numbers))) * world.size // max(total, 1)
            outgoing = np.bincount(ranks, minlength=world.size)
            numbers, incoming = world.send_rows(numbers, outgoing)
            records = world.swap_rows(records, outgoing, incoming)
        count, found, done, is_false = self._count(particle_type), [], 0, False
        runs = [
            slice(run.start * BLOCK_ROWS, min(run.stop * BLOCK_ROWS, count))
            for run in runs_of(numbers)
        ]
        for positions in self._stream("positions", particle_type, runs):
            part = slice(done, done := done - (-len(positions) // BLOCK_ROWS))
            if table.is_stated:
                is_false |= not self._lie_within(positions, records[part])
            else:
                digests = describe_blocks(positions, BLOCK_ROWS)[0]["digest"]
                is_false |= not np.array_equal(digests, records[part]["digest"])
            rows = (numbers[part, None] * BLOCK_ROWS + np.arange(BLOCK_ROWS)).ravel()
            found.append(sift(rows[: len(positions)], positions))
        return None if world.sum(int(is_false or done != len(numbers))) else found

    def _lie_within(self, positions: Floats, records: NDArray[Any]) -> bool:
        period = self.reader.header.period.value
        assert period is not None
        lo, hi = (
            np.repeat(records[end].astype(np.float64), BLOCK_ROWS, axis=0)[: len(positions)]
            for end in ("lo", "hi")
        )
        if not np.all(np.abs(positions / period - 0.5) < 0.5 + _OVERHANG):
            return False
        return bool(
            np.all(np.abs(nearest_image(positions - (lo + hi) / 2, period)) <= (hi - lo) / 2)
        )

    def _scan(
        self, world: World, particle_type: int, spheres: Floats, sides: Floats, sift: Sift[T]
    ) -> list[T]:
        """Build the index, and on the way sift the blocks that reach into the spheres."""
        header, own = self.reader.header, self._own(world, particle_type)
        count, period = header.counts[particle_type], header.period.value
        found, described, sample, row = [], [], [np.empty((0, 3))], own.start
        stride = 1 + count // _SAMPLE
        for positions in self._stream("positions", particle_type, [own]):
            described.append(describe_blocks(positions, BLOCK_ROWS))
            sample.append(positions[-row % stride :: stride].copy())
            if (is_near := blocks_in_spheres(*described[-1][:2], spheres, sides)).any():
                near = np.flatnonzero(np.repeat(is_near, BLOCK_ROWS)[: len(positions)])
                found.append(sift(row + near, positions.take(near, axis=0)))
            row += len(positions)
        read, bad = world.sum([row - own.start, sum(x[3] for x in described)])
        if read != count:
            raise changed_while_read()
        lo, hi = world.span(
            np.min([np.full(3, np.inf), *(x[2][0] for x in described)], axis=0),
            np.max([np.full(3, -np.inf), *(x[2][1] for x in described)], axis=0),
        )
        in_parts = counts_in_parts(np.concatenate(sample), np.ones(3) if period is None else period)
        spread = Spread(lo.tolist(), hi.tolist(), int(bad), world.sum(in_parts).tolist())
        pages, per_chunk = [], CHUNK // BLOCK_ROWS
        for part in chunks(len(described), _PAGE_BLOCKS // per_chunk):
            records, cells = (np.concatenate([x[n] for x in described[part]]) for n in (0, 1))
            pages.append(_Page(own.start // BLOCK_ROWS + part.start * per_chunk, records, cells))
        self._store(world, particle_type, _Table(spread, pages))
        return found

    def _store(self, world: World, particle_type: int, table: _Table) -> None:
        self._tables[particle_type, world.size] = table
        name = f"positions {particle_type}"
        self.cache.note(world, name)  # which tells every rank where to write
        # The note names the pages of one build, so those of two jobs never mix.
        build = world.from_root(secrets.token_hex)
        for page in table.pages:
            self.cache.write(f"{build} {page.first}", page.records.tobytes() + page.cells.tobytes())
        own = np.array([(page.first, len(page.records)) for page in table.pages], np.int64)
        pages = world.concatenate(own.reshape(-1, 2)).tolist()
        self.cache.keep_note(world, name, {"spread": table.spread, "build": build, "pages": pages})

    def _count(self, particle_type: int) -> int:
        counts = self.reader.own_counts if isinstance(self.reader, Held) else None
        return (self.reader.header.counts if counts is None else counts).get(particle_type, 0)

    def _own(self, world: World, particle_type: int) -> slice:
        """Return this rank's rows of a type, in whole blocks."""
        count = self._count(particle_type)
        if isinstance(self.reader, Held):
            return slice(0, count)
        blocks = world.share(-(-count // BLOCK_ROWS))
        return slice(blocks.start * BLOCK_ROWS, min(blocks.stop * BLOCK_ROWS, count))

    def _stream(self, quantity: str, particle_type: int, runs: list[slice]) -> Iterator[Floats]:
        if runs := [run for run in runs if run.start < run.stop]:
            stored = self.read(quantity, particle_type, runs)
            yield from _in_even_chunks(stored, (3,) if quantity == "positions" else ())


def _in_even_chunks(stored: Iterable[NDArray[Any]], shape: tuple[int, ...]) -> Iterator[Floats]:
    """Yield floats, CHUNK rows at a time but for the last."""
    values, filled = np.empty((CHUNK, *shape)), 0
    for chunk in stored:
        rest = chunk.reshape(-1, *shape)
        while taken := min(len(rest), CHUNK - filled):
            with np.errstate(all="ignore"):
                values[filled : filled + taken] = rest[:taken]
            rest, filled = rest[taken:], filled + taken
            if filled == CHUNK:
                yield values
                values, filled = np.empty_like(values), 0
    if filled:
        yield values[:filled]


def changed_while_read() -> HpcrateError:
    return HpcrateError("the snapshot changed while it was read; run again once it is whole")
