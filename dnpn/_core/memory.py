"""How much memory one step of the work takes, and how much the whole process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The one budget that sizes every chunk, shard and task. A step on this much outweighs the cost of
# scheduling it, and a few such arrays on each thread still fit any machine.
STEP_BYTES = 2**25


def at_once(bytes_each: float) -> int:
    """How many rows, genes or pairs one step takes, if each needs this much memory."""
    return max(1, int(STEP_BYTES // max(bytes_each, 1)))


def steps(count: int, bytes_each: float) -> list[slice]:
    """Cut `count` items into the fewest steps of equal size that each fit the budget."""
    n_steps = -(-count // at_once(bytes_each))
    return [slice(k * count // n_steps, (k + 1) * count // n_steps) for k in range(n_steps)]


def memory_limit() -> int:
    """In bytes: the machine's memory, or the container's or the job's where that is less.

    Dask's own such function reads only the root of the cgroup tree, and a job's group lies deeper.
    """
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
