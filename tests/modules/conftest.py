import pytest
from matplotlib import pyplot

from .studies import run, three_modules


@pytest.fixture(scope="package")
def found():
    """The study of `three_modules` with its result. Tests must not change it."""
    adata = three_modules()
    run(adata)
    return adata


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
