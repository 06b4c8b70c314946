"""Divides a text file into blocks of whole lines, so that a rank parses only its own."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import TextIO

from hpcrate.base.arrays import Integers
from hpcrate.base.reporting import Reporter
from hpcrate.files.dialect import without_empty_lines
from hpcrate.files.opening import open_text
from hpcrate.snapshots.formats.binary import Runs, runs_by_part
from hpcrate.snapshots.reader import row_numbers

BLOCK_CHARACTERS = 1 << 21
_LONGEST_LINE = 1 << 20
_BLOCKS_IN_A_GLANCE = 8


@dataclass(frozen=True)
class Block:
    path: Path
    place: int  # for seek()
    characters: int
    first_line: int
    rows: int  # the lines that are neither blank nor comments
    end: int  # in bytes of the file on disk, which may be gzipped


def blocks_of(path: Path, characters: int, skipped: int = 0) -> Iterator[Block]:
    """Yield the blocks that follow the first ``skipped`` lines."""
    with open_text(path) as file:
        for _ in range(skipped):
            file.readline()
        place, line = file.tell(), skipped + 1
        while text := whole_lines(file, characters):
            rows, end = (
                without_empty_lines(text).count("\n"),
                os.lseek(file.fileno(), 0, os.SEEK_CUR),
            )
            yield Block(path, place, len(text), line, rows, end)
            place, line = file.tell(), line + text.count("\n")


def texts_of(blocks: Iterable[Block]) -> Iterator[tuple[Block, str]]:
    for path, of_file in groupby(blocks, lambda block: block.path):
        with open_text(path) as file:
            for block in of_file:
                if file.tell() != block.place:  # A gzipped file would be unpacked from its start.
                    file.seek(block.place)
                yield block, file.read(block.characters)


def whole_lines(file: TextIO, characters: int) -> str:
    return file.read(characters) + file.readline(_LONGEST_LINE)


@dataclass(frozen=True)
class TextBlocks:
    """Finds the text of any rows of a table of particles."""

    path: Path
    blocks: list[Block]
    whole: bool  # otherwise counting stopped early

    @classmethod
    def count(cls, path: Path, skipped: int, glance: bool, reporter: Reporter) -> "TextBlocks":
        """Count the rows after ``skipped`` lines. A ``glance`` stops after some megabytes."""
        size = path.stat().st_size
        watcher = reporter if size > BLOCK_CHARACTERS and not glance else Reporter()
        every, blocks, done = blocks_of(path, BLOCK_CHARACTERS, skipped), [], 0
        with watcher.stage("count rows", size) as advance:
            for block in islice(every, _BLOCKS_IN_A_GLANCE if glance else None):
                blocks.append(block)
                advance(block.end - done)
                done = block.end
        return cls(path, blocks, whole=next(every, None) is None)

    @property
    def rows(self) -> int:
        return sum(block.rows for block in self.blocks)

    def read(self, rows: Runs) -> Iterator[tuple[str, int, Integers]]:
        """Yield the text of each block that holds some of ``rows``, its first line, and those."""
        parts = runs_by_part(rows, [block.rows for block in self.blocks])
        wanted = {self.blocks[number]: runs for number, runs in parts}
        for block, text in texts_of(wanted):
            yield text, block.first_line, row_numbers(wanted[block])
