"""How much memory this process may use before it is killed.

Dask has such a function, but reads only the root of the cgroup tree, and a job's group lies deeper.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """In bytes: the machine's memory, or the container's or the job's where that is less."""
    limits = psutil.virtual_memory().total, *_cgroup_limits(), *_scheduler_limits()
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's group and of each above it, in either version of cgroups."""
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:  # not Linux
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers:
            root, name = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in own, *own.parents:
            with suppress(OSError, ValueError):  # not visible from a container, or "max"
                yield int((root / folder / name).read_text())


def _scheduler_limits() -> Iterator[int]:
    """A cluster without cgroups watches its jobs, and tells them their limit. 0 is none."""

    def slurm(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    yield 2**20 * (slurm("MEM_PER_NODE") or slurm("MEM_PER_CPU") * slurm("CPUS_ON_NODE"))
    if hasattr(psutil, "RLIMIT_RSS"):
        yield psutil.Process().rlimit(psutil.RLIMIT_RSS)[1]
