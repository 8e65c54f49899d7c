"""Where compiled kernels are kept, and that trouble there costs only time."""

import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, config

from dnpn._core import jit


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(config, "reload_config", lambda: None)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    jit._report_once.cache_clear()
    return tmp_path / "cache"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Install a kernel that returns `value`; give its answer, and whether it came from a cache."""

    def run(value, install="a"):
        path = tmp_path / install / "kernels.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            f"from dnpn._core.jit import kernel\n@kernel\ndef f():\n    return {value}\n"
        )
        os.utime(path, (0, 0))  # as some installers do
        spec = importlib.util.spec_from_file_location("kernels", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernels", module)
        spec.loader.exec_module(module)
        return module.f(), bool(module.f.stats.cache_hits)

    return run


def test_the_cache_follows_the_source_and_keeps_installs_apart(run, cache):
    assert [run(1), run(1), run(2)] == [(1, False), (1, True), (2, False)]
    assert [run(3, "b"), run(2), run(3, "b")] == [(3, False), (2, True), (3, True)]
    assert len(list(cache.glob("*/*.nbi"))) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore XDG_CACHE_HOME")
def test_nothing_is_written_beside_the_source(run, tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [run(1), run(1)] == [(1, False), (1, True)]
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["kernels.py"]
    assert list((tmp_path / "home").rglob("*.nbi"))


def test_other_packages_keep_numbas_own_cache(monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", "")
    theirs = numba.njit(cache=True)(lambda: 1)
    assert Path(theirs.stats.cache_path) == Path(__file__).parent / "__pycache__"


def test_a_full_quota_neither_stops_the_work_nor_revives_old_code(run, monkeypatch, caplog):
    def fail(*_):
        raise OSError(errno.ENOSPC, "Disk quota exceeded")

    run(1)
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", fail)
    assert [run(2), run(2)] == [(2, False), (2, False)]
    (message,) = caplog.messages
    assert "Disk quota exceeded" in message
    assert "NUMBA_CACHE_DIR" in message


def test_no_folder_is_needed(run, cache):
    cache.write_text("a file in the folder's place")
    assert run(1) == (1, False)


def test_files_cut_short_are_replaced(run, cache):
    run(1)
    for path in cache.glob("*/*"):
        path.write_bytes(b"")
    assert [run(1), run(1), run(1)] == [(1, False), (1, False), (1, True)]


EVERY_METHOD = """
import warnings, dnpn
warnings.simplefilter("ignore", UserWarning)
for method in "kendall", "normal_scores", "counts":
    simulate = dnpn.datasets.simulate_counts if method == "counts" else dnpn.datasets.simulate
    adata = simulate(6, 150, n_sources=1, n_changes=2)
    options = {"method": method, "depth_key": "depth" if method == "counts" else None}
    dnpn.tl.differential_network(adata, "condition", reference="control", n_edges=2, **options)
    dnpn.tl.significance(adata, n_permutations=9)
    result = dnpn.get.result(adata)
    print(result.selected_lambda, dnpn.get.genes(adata)["score"].max())
"""


def test_every_method_runs_without_the_compiler(capsys):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", EVERY_METHOD]
    child = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert child.returncode == 0, child.stderr
    exec(EVERY_METHOD, {})
    interpreted, compiled = (
        np.loadtxt(t.splitlines()) for t in (child.stdout, capsys.readouterr().out)
    )
    assert interpreted.shape == (3, 2)
    np.testing.assert_allclose(interpreted, compiled, rtol=1e-3, atol=2e-3)
