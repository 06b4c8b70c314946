"""Reads runs of rows from an HDF5 dataset, and no more of the file than its storage demands."""

import math
from pathlib import Path

import h5py
import numpy as np

from hpcrate.files.hdf5 import load_filters, open_hdf5
from hpcrate.snapshots.formats.binary import read_records, runs_by_part
from hpcrate.snapshots.reader import Chunks

_ROWS_AT_ONCE = 1 << 17


def read_dataset(file: h5py.File, name: str, runs: list[slice]) -> Chunks:
    dataset = file[name]
    load_filters(dataset)
    if (offset := dataset.id.get_offset()) and dataset.id.get_type() == h5py.h5t.py_create(
        dataset.dtype
    ):
        yield from read_records(
            Path(file.filename), offset, np.dtype((dataset.dtype, dataset.shape[1:])), runs
        )
    elif sources := _sources_of(dataset):
        for number, own in runs_by_part(runs, [count for _, _, count in sources]):
            with open_hdf5(sources[number][0]) as source:
                yield from read_dataset(source, sources[number][1], own)
    else:
        stored = dataset.chunks[0] if dataset.chunks else 1
        for span, parts in _spans(runs, stored):
            values = dataset[span]
            yield values if len(parts) == 1 else np.concatenate([values[part] for part in parts])


def _sources_of(dataset: h5py.Dataset) -> list[tuple[Path, str, int]]:
    return []


def _spans(runs: list[slice], stored: int) -> list[tuple[slice, list[slice]]]:
    """Join the runs that share a storage chunk, so that it is unpacked only once.

    Return each span of rows to read, and the runs within it.
    """
    step = stored * math.ceil(_ROWS_AT_ONCE / stored)
    groups: list[list[tuple[int, int]]] = []
    for run in runs:
        for first in range(run.start // step * step, run.stop, step):
            start, stop = max(first, run.start), min(first + step, run.stop)
            if not groups or start // stored > (groups[-1][-1][1] - 1) // stored:
                groups.append([])
            groups[-1].append((start, stop))
    return [
        (slice(own[0][0], own[-1][1]), [slice(a - own[0][0], b - own[0][0]) for a, b in own])
        for own in groups
    ]
