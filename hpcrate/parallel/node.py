"""The machine that this rank runs on."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUP_LIMITS = ("memory.max", "memory.limit_in_bytes")


@cache
def node_memory() -> float:
    """The machine's, or less under a control group, as in a SLURM job or a container."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            group = Path("/sys/fs/cgroup", controller, name.lstrip("/"))
            for path in (
                folder / file for folder in (group, *group.parents) for file in _CGROUP_LIMITS
            ):
                with suppress(OSError, ValueError):
                    limits.append(int(path.read_text()))
    return min(limits)
