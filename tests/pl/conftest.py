import pytest
from matplotlib import pyplot

import dnpn

from .drawn import fitted, simulated, well_expressed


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
    dnpn.tl.significance(adata, n_permutations=49)
    return adata


@pytest.fixture(scope="package")
def counts():
    adata = well_expressed(700)
    fitted(adata, method="counts", depth_key="depth")
    dnpn.tl.significance(adata, n_permutations=19)
    return adata
