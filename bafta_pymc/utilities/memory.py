"""How much more memory this process may take."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def spare_bytes() -> float:
    """The least of what the machine has free, and what a container's or the process's own limit leaves."""
    process = psutil.Process()
    used, spare = process.memory_info(), [psutil.virtual_memory().available + psutil.swap_memory().free]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            spare.append(int(Path(path).read_text()) - used.rss)
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        spare.append(math.inf if limit == psutil.RLIM_INFINITY else limit - used.vms)
    return float(min(spare))
