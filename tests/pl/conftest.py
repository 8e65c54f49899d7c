import pytest
from matplotlib import pyplot

import dnpn

from .drawn import fitted, simulated


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="package")
def untested():
    return fitted(simulated())


@pytest.fixture(scope="package")
def tested(untested):
    adata = untested.copy()
    dnpn.tl.significance(adata, n_permutations=49, n_candidates=30)
    return adata


@pytest.fixture(scope="package")
def counts():
    adata = dnpn.datasets.simulate_counts(20, 700, n_changes=3)
    fitted(adata, method="counts", depth_key="depth")
    dnpn.tl.significance(adata, n_permutations=19)
    return adata
