"""Deals a run's figures out to the ranks, which return them as PNG for rank 0 to write.

If ranks are left over, several share a figure: each paints some panels, and the first joins them.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

from hpcrate.parallel.world import World
from hpcrate.results import names
from hpcrate.results.figures import Sketch

# In the time that a panel of curves takes.
_COST_OF_IMAGES = 2  # that maps.png takes beyond its panels
_COST_OF_FILES = 2  # that rank 0 writes meanwhile


@dataclass(frozen=True)
class Task:
    name: str
    sketch: Sketch
    ranks: list[int]  # that share the figure


@contextmanager
def drawing(world: World, sketches: dict[str, Sketch], folder: Path) -> Iterator[None]:
    """Draw rank 0's sketches into its folder, while it runs the block. Collective."""
    tasks = world.send_items(deal(sketches, world.size)).get(0, [])
    yield
    pictures = _draw(world, tasks)
    for arrived in world.send_items({0: pictures} if pictures else {}).values():
        for name, picture in arrived.items():
            (folder / name).write_bytes(picture.getvalue())


def deal(sketches: dict[str, Sketch], size: int) -> dict[int, list[Task]]:
    """Give each figure, the slowest first, to the ranks that have the least to do."""
    costs = {x: s.panels + _COST_OF_IMAGES * (x == names.MAPS_PNG) for x, s in sketches.items()}
    helpers = min(size - 1, sum(sketch.panels for sketch in sketches.values()))
    loads, spare = [_COST_OF_FILES] + [0] * helpers, max(helpers - len(sketches), 0)
    tasks = defaultdict(list)
    for name in sorted(sketches, key=lambda name: -costs[name]):
        count = min(sketches[name].panels, 1 + spare)
        spare -= count - 1
        ranks = sorted(range(len(loads)), key=loads.__getitem__)[:count]
        for rank in ranks:
            loads[rank] += costs[name]  # not its part, so that it is given no other
            tasks[rank].append(Task(name, sketches[name], ranks))
    return tasks


def _draw(world: World, tasks: list[Task]) -> dict[str, BytesIO]:
    """Return the figures that end on this rank. One that shares a figure has no other."""
    if tasks:
        from hpcrate.files import plotting

    pictures: dict[str, BytesIO] = {}
    painted: dict[int, Any] = {}
    for task in tasks:
        chosen = slice(task.ranks.index(world.rank), None, len(task.ranks))
        figure, dpi = task.sketch.draw(chosen), 130 if task.name == names.COMPARISON else 120
        figure.set_label(task.name)
        if len(task.ranks) == 1:
            plotting.save_png(figure, pictures.setdefault(task.name, BytesIO()), dpi)
        else:
            painted[task.ranks[0]] = plotting.paint(figure, dpi)
    if layers := list(world.send_items(painted).values()):
        plotting.save_joined(layers, pictures.setdefault(tasks[0].name, BytesIO()), dpi)
    return pictures
