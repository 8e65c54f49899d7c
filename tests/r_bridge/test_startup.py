import importlib.metadata
import sys

import numpy as np
import pytest
from dnpn.r_bridge import _diffgraph, _session

from dnpn import r_bridge

from .conftest import run_python


@pytest.fixture
def unstarted(monkeypatch):
    """Makes each call look for rpy2 and R afresh, as in a new process."""
    monkeypatch.setattr(_session, "_started", _session._started.__wrapped__)


def assert_reported(error, message, found):
    """The error is raised by a call, and returned by `status`."""
    with pytest.raises(r_bridge.BridgeError, match=message) as raised:
        r_bridge.dtrace(np.eye(2), np.eye(2), 0.1)
    assert raised.type is error
    status = r_bridge.status()
    assert status.pop("problem") == str(raised.value)
    assert [name for name, version in status.items() if version] == found


def test_importing_loads_no_rpy2():
    assert run_python("import sys, dnpn.r_bridge; print('rpy2' in sys.modules)") == "False\n"


def test_no_rpy2(unstarted, monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2.situation", None)
    assert_reported(r_bridge.Rpy2NotFoundError, "pip install rpy2", [])


def test_no_r(r, unstarted, monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert_reported(r_bridge.RNotFoundError, "There is no R in .* Set R_HOME", ["rpy2"])
    monkeypatch.delenv("R_HOME")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert_reported(r_bridge.RNotFoundError, "R was not found", ["rpy2"])


@pytest.mark.parametrize(
    ("rpy2", "r_version", "error", "message"),
    [
        ("3.6.7", "4.2.2", r_bridge.Rpy2VersionError, r"too new for R 4\.2\.2.*rpy2==3\.5\.17"),
        ("3.6.7", "4.10.0", r_bridge.BridgeError, "could not start R"),
        ("3.5.17", "4.2.2", r_bridge.BridgeError, "could not start R"),
    ],
)
def test_rpy2_fails_to_load_r(r, unstarted, monkeypatch, tmp_path, rpy2, r_version, error, message):
    base = tmp_path / "library" / "base"
    base.mkdir(parents=True)
    (base / "DESCRIPTION").write_text(f"Package: base\nVersion: {r_version}\n")
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setattr(importlib.metadata, "version", {"rpy2": rpy2}.get)
    monkeypatch.setitem(sys.modules, "rpy2.rinterface", None)
    assert_reported(error, message, ["rpy2", "R"])


def test_no_diffgraph(r, monkeypatch):
    """R is asked for another name, since DiffGraph may be in a library that it always searches."""
    monkeypatch.setattr(_diffgraph, "_VERSION", _diffgraph._VERSION.replace("DiffGraph", "Absent"))
    home = "https://github.com/Zhangxf-ccnu/DiffGraph"
    assert_reported(r_bridge.DiffGraphNotFoundError, home, ["rpy2", "R"])


def test_all_is_ready(diffgraph):
    status = r_bridge.status()
    assert status.pop("problem") is None
    assert all(version[0].isdigit() for version in status.values())
