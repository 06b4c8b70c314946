"""Opens a file however it was saved, or says why it cannot be read.

It may be gzipped, and text may be in UTF-8, UTF-16 or cp1252, with any line ends.
"""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from hpcrate.base.errors import HpcrateError

_GZIP_MAGIC = b"\x1f\x8b"
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "utf_16_le", "utf_16_be"]  # the likeliest first
_SAMPLE_BYTES = 1 << 20
_BUFFER_BYTES = 1 << 12  # the default is megabytes on Lustre, which every short read would fetch


class DamagedFileError(HpcrateError):
    """Reports a file of a known format that is truncated or corrupt."""


def damaged(path: Path | str, cause: str) -> DamagedFileError:
    return DamagedFileError(f"{path} {cause}; copy or write it again")


def missing_file(path: Path) -> HpcrateError:
    nearest = get_close_matches(path.name, [other.name for other in path.parent.glob("*")], n=1)
    mend = f"did you mean {path.with_name(nearest[0])}?" if nearest else "check the path"
    return HpcrateError(f"{path} does not exist; {mend}")


@contextmanager
def explaining_read_errors(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HpcrateError(
            f"cannot read {error.filename or path}: {error.strerror or error}; check that every "
            "rank may read it"
        ) from None


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open a file, and unpack it as it is read if it is gzipped."""
    try:
        with io.BufferedReader(path.open("rb", 0), _BUFFER_BYTES) as raw:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP_MAGIC) else raw
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise damaged(path, "is a truncated or damaged gzip file") from None


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP_MAGIC


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Tell the encoding from the first megabyte. A byte that does not fit it becomes U+FFFD."""
    from charset_normalizer import from_bytes

    with open_bytes(path) as stream:
        if len(sample := stream.read(_SAMPLE_BYTES)) == _SAMPLE_BYTES:
            end = max(sample.rfind(b"\n"), sample.rfind(b"\r"))
            sample = sample[: end + end % 2]  # between two characters, in all these encodings
        # Tables are unlike prose, so the library's ranking and its usual threshold do not suit.
        matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=1)
        encoding = min((match.encoding for match in matches), key=_ENCODINGS.index, default="utf_8")
        stream.seek(0)
        codec = "utf_8_sig" if encoding == "utf_8" else encoding
        with io.TextIOWrapper(cast(BinaryIO, stream), codec, errors="replace") as text:
            yield text
