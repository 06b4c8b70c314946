"""Work on lists that the ranks share. Each function is called on every rank, or in one process."""

from pathlib import Path
from unittest import mock

import numpy as np

from hpcrate import HpcrateError
from hpcrate.catalogues import read_catalogue, shares
from hpcrate.haloes.finding.listed import is_single
from hpcrate.haloes.finding.peaks import Peaks
from hpcrate.haloes.measure.neighbours import Standing, meet
from hpcrate.parallel import lists
from hpcrate.parallel.launch import launched_communicator
from hpcrate.parallel.world import join
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source


def small_blocks():
    """Make a catalogue of a few hundred rows a large one."""
    return mock.patch.multiple(shares, BLOCK_CHARACTERS=1000, SMALL_BYTES=3000, GLANCED_ROWS=50)


def read_share(name, group):
    """Return this rank's columns and what it knows of the whole, or else the error."""
    source = Source.open(Path("s.hdf5"), ReadSettings())
    try:
        with small_blocks(), join(launched_communicator()) as world:
            found = read_catalogue(world, Path(name) if isinstance(name, str) else name, source)
            columns = {name: getattr(found, name) for name in ("ids", "positions", "parents")}
            return columns | {"largest": found.largest().ids, "center": found.center_of(group)}
    except HpcrateError as error:
        return str(error)


def _uneven(world, count):
    """The first rank gets no rows."""
    return np.array_split(np.arange(count), world.size - 1)[world.rank - 1][: count * world.rank]


def order_and_sum(keys, values):
    with join(launched_communicator()) as world:
        rows = _uneven(world, len(keys))
        keys, values = keys[rows], values[rows]
        delivery = lists.by_cost(world, values)
        return {
            "places": lists.places_in_order(world, [keys, values]),
            "sums": lists.sums_by_key(world, keys, values, keys + 1),
            "echoes": delivery.reply(delivery.send(rows)),
            "costs": delivery.send(values).sum(keepdims=True),
        }


def pairs(centers, radii, period):
    """Return the outer and the inner object of each pair, as each of the two sees it."""
    with join(launched_communicator()) as world:
        rows = _uneven(world, len(centers))
        rows = lists.by_space(world, centers[rows]).send(rows)
        within, around = meet(world, centers[rows], radii[rows], Standing(rows, rows), period)
        return {
            "outer": np.column_stack([rows[within.rows], within.others.sizes, within.distances]),
            "inner": np.column_stack([around.others.sizes, rows[around.rows], around.distances]),
        }


def singles(centers, radial_bins, sizes, period):
    with join(launched_communicator()) as world:
        rows = np.arange(len(centers))[world.rank :: world.size]
        rows = lists.by_space(world, centers[rows]).send(rows)
        peaks = Peaks(centers[rows], radial_bins[rows])
        return {"rows": rows[is_single(world, peaks, sizes[rows], rows, period)]}
