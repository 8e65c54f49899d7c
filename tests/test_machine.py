"""Limits of containers and clusters, waits that Ctrl-C can end, and where progress is shown."""

import builtins
import io
import os
import sys
import threading
import time
from types import SimpleNamespace

import joblib
import psutil
import pytest

from dnpn._core import memory as _memory
from dnpn._core import messages as _progress
from dnpn._core.runner import Runner
from dnpn._core.threads import count_threads, interruptible, thread_pool
from tests.helpers import fit, small

GIB = 2**30
NO_LIMIT = 9223372036854771712  # as cgroup v1 writes it


def write_tree(root, files):
    for name, value in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{value}\n")


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 32),
        ({"cpu/cpu.cfs_quota_us": 400000, "cpu/cpu.cfs_period_us": 100000}, 4),
    ],
)
def test_cpu_quotas(files, cores, tmp_path, monkeypatch):
    def redirected(function):
        def call(path, *args, **kwargs):
            return function(str(path).replace("/sys/fs/cgroup", str(tmp_path)), *args, **kwargs)

        return call

    write_tree(tmp_path, files)
    with monkeypatch.context() as patch:
        patch.delenv("SLURM_CPUS_PER_TASK", raising=False)
        patch.setattr(os, "cpu_count", lambda: 32)
        patch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
        patch.setattr(os.path, "exists", redirected(os.path.exists))
        patch.setattr(builtins, "open", redirected(open))
        found = [count_threads(n_jobs) for n_jobs in (-1, -2, 50)]
    assert found == [cores, cores - 1, 50]


@pytest.mark.parametrize(("granted", "cores"), [("4", 4), ("64", 32), ("", 32), ("0", 32)])
def test_slurms_share_of_the_cores(granted, cores, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 32)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert [count_threads(n_jobs) for n_jobs in (-1, -2, 50)] == [cores, cores - 1, 50]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """It has 64 GiB and no limits. Gives the root of its cgroups."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (-1, -1), raising=False)
    monkeypatch.setattr(_memory, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    for name in "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU":
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("memberships", "files", "expected"),
    [
        ("0::/", {"memory.max": 2 * GIB}, 2),
        ("0::/", {"memory.max": "max"}, 64),
        ("0::/job/step", {"job/memory.max": 3 * GIB, "job/step/memory.max": "max"}, 3),
        ("4:memory:/docker/abc\n1:cpu:/", {"memory/memory.limit_in_bytes": 4 * GIB}, 4),
        (
            "4:memory:/slurm/job_1/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": NO_LIMIT,
                "memory/slurm/job_1/memory.limit_in_bytes": 5 * GIB,
                "memory/slurm/job_2/memory.limit_in_bytes": GIB,
            },
            5,
        ),
    ],
)
def test_cgroup_memory_limits(machine, memberships, files, expected):
    write_tree(machine, {"memberships": memberships, **files})
    assert _memory.memory_limit() == expected * GIB


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": "8192"}, 8),
        ({"MEM_PER_NODE": "0"}, 64),
        ({"MEM_PER_CPU": "2048", "CPUS_ON_NODE": "3"}, 6),
    ],
)
def test_slurms_memory_limits(machine, variables, expected, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert _memory.memory_limit() == expected * GIB


def test_a_limit_on_resident_memory_refuses_the_fit(machine, monkeypatch):
    monkeypatch.setattr(psutil, "RLIMIT_RSS", 5, raising=False)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (1000, 1000))
    with pytest.raises(MemoryError, match="this process may use"):
        fit(small())


def test_the_main_thread_never_waits_without_a_timeout(monkeypatch):
    """On Windows, Ctrl-C cannot end such a wait."""
    wait, timeouts = threading.Condition.wait, []

    def spy(self, timeout=None):
        if sys._getframe(1).f_globals["__name__"] == "concurrent.futures._base":
            timeouts.append(timeout)
        return wait(self, timeout)

    def slowly(*args):
        time.sleep(0.15)
        return sum(args)

    monkeypatch.setattr(threading.Condition, "wait", spy)
    assert interruptible(slowly, 1) == 1
    with thread_pool(2) as pool:
        assert list(pool.map(slowly, [1, 2])) == [1, 2]
    assert list(Runner(2).results(slowly, [(1, 1), (1, 2)])) == [2, 3]
    assert timeouts
    assert None not in timeouts


def test_a_tasks_own_timeout_is_raised():
    def fail():
        raise TimeoutError("the task's")

    with pytest.raises(TimeoutError, match="the task's"):
        interruptible(fail)


def test_progress_is_shown_in_terminals_and_notebooks_only(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(_progress, "tqdm", dict)
    for stream, disable in (terminal, None), (notebook, None), (io.StringIO(), True), (None, True):
        monkeypatch.setattr(sys, "stderr", stream)
        assert _progress.progress_bar("Work", 1).get("disable") is disable
