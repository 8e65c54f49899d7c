import os
from pathlib import Path

import anndata
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With DNPN_NO_SKIPS set, a skip fails, unless what is missing is DiffGraph."""
    report = yield
    if report.skipped and os.environ.get("DNPN_NO_SKIPS"):
        reason = report.longrepr[2]
        if not reason.endswith("DiffGraph is not installed"):
            report.outcome, report.longrepr = "failed", f"Skips are not allowed here: {reason}"
    return report


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not in ../shared")
    return SHARED


@pytest.fixture
def public_data(shared, monkeypatch):
    """Lets `dnpn.datasets` find its files without a download."""
    monkeypatch.setenv("DNPN_DATA", str(shared / "data"))


@pytest.fixture(scope="session")
def read_shared(shared):
    return lambda name: anndata.read_h5ad(shared / "data" / f"{name}.h5ad")
