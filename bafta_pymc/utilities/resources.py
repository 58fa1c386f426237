"""How many cores, and how much more memory, this process may take."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_GROUPS = Path("/sys/fs/cgroup")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_bytes() -> float:
    """The least of what the machine has free, and what the limit of a container or of a cluster's job leaves."""
    used = psutil.Process().memory_info().rss
    spare = [psutil.virtual_memory().available + psutil.swap_memory().free]
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            spare.append(int(path.read_text()) - used)
    return float(min(spare))


def spare_addresses() -> float:
    """What `ulimit -v` leaves. It also counts memory that is reserved and never used."""
    process = psutil.Process()
    if not hasattr(process, "rlimit") or (limit := process.rlimit(psutil.RLIMIT_AS)[0]) == psutil.RLIM_INFINITY:
        return math.inf
    return float(limit - process.memory_info().vms)


def _limit_files() -> Iterator[Path]:
    """Of this process's control groups on Linux and of those above them, in both versions of the layout."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(group.lstrip("/"))
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                yield from (_GROUPS / controllers / folder / name for folder in (own, *own.parents))
