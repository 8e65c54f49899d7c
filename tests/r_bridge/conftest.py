import subprocess
import sys
import textwrap

import numpy as np
import pytest
from dnpn.r_bridge._session import call

import dnpn
from dnpn import r_bridge
from dnpn.methods.ranks import normal_scores

DESIGN = {"groupby": "condition", "reference": "control", "batch_key": "source"}


def simulate(n_sources=2):
    return dnpn.datasets.simulate(12, 200, n_sources=n_sources, n_changes=4)


def with_covariate(adata):
    """`obs["age"]` drives the first four genes, in the cases alone."""
    adata.obs["age"] = age = np.random.default_rng(0).normal(size=adata.n_obs)
    X = normal_scores(adata.X)
    X[:, :4] += np.where(adata.obs["condition"] == "case", age, 0)[:, None]
    adata.X = X
    return adata


def fit(adata, **arguments):
    dnpn.tl.differential_network(adata, **DESIGN, **{"n_edges": 5, **arguments})
    return adata


def run_python(code, **options):
    """The output of a new process, in which R has not started and warnings are errors."""
    command = [sys.executable, "-W", "error::UserWarning", "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def require_r_packages(*packages):
    for package in packages:
        if not call("function(p) nzchar(system.file(package = p))", any, p=package):
            pytest.skip(f"the R package {package} is missing")


@pytest.fixture
def adata():
    return simulate()


@pytest.fixture
def fitted(adata):
    return fit(adata)


@pytest.fixture(scope="session")
def r():
    try:
        call("function() NULL", repr)
    except r_bridge.BridgeError as error:
        pytest.skip(f"R cannot be started: {error}")


@pytest.fixture(scope="session")
def igraph(r):
    require_r_packages("Matrix", "igraph")


@pytest.fixture(scope="session")
def diffgraph():
    if not r_bridge.status()["DiffGraph"]:
        pytest.skip("DiffGraph is not installed")
