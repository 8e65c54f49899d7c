import warnings
from dataclasses import asdict

import numpy as np
import pytest

import dnpn
from dnpn.result.stored import load
from tests.helpers import fit, small

KINDS = {
    "stars": {"n_edges": None, "max_edges": 66},
    "untested": {},
    "empty": {"layer": "twice", "n_edges": 0},
    "counts": {"layer": "counts", "method": "counts", "depth_key": "depth"},
    "covariates": {"covariates": ["age", "sex"], "pooling": "balanced", "gene_symbols": "symbol"},
    "pairs": {"pairs": [("G1", "G2"), ("G3", "G1"), ("G4", "G9")], "n_edges": None},
    "one_edge": {"mask_var": ["G1", "G2"], "n_edges": 1},
    "one_pair": {"pairs": [("G1", "G2")], "n_edges": 1},
}


@pytest.fixture(scope="session")
def every_kind():
    """One object, with a result under each key of KINDS. Tests must not change it."""
    adata, rng = small(n_rows=200), np.random.default_rng(0)
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories({"case": "a/b \u00e9"})
    adata.obs["age"], adata.obs["depth"] = rng.normal(size=1200), 1000
    adata.obs["sex"] = rng.random(1200) < 0.5
    adata.var["symbol"] = ["NA", "IFN-\u03b3", *(f"S{k}" for k in range(10))]
    adata.layers["twice"] = np.tile(adata.X[:600], (2, 1))
    adata.layers["counts"] = rng.poisson(3 * np.exp(rng.normal(size=adata.shape)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are stored as notes
        for key, options in KINDS.items():
            fit(adata, key_added=key, **options)
            if key != "untested":
                dnpn.tl.significance(adata, key=key, n_permutations=9)
    return adata


def parts(stored, above=()):
    """The place and the value of everything in nested dicts."""
    for name, value in stored.items():
        yield (*above, name), value
        if isinstance(value, dict):
            yield from parts(value, (*above, name))


def assert_same_results(found, expected):
    """Every field of every result is equal, to the last bit."""

    def fields(adata, key):
        record = asdict(load(adata, key))
        record["genes"] = list(record["genes"])
        record["path"]["values"] = record["path"]["values"].toarray()
        return record

    for key in expected.uns:
        np.testing.assert_equal(fields(found, key), fields(expected, key))
        assert repr(dnpn.get.result(found, key)) == repr(dnpn.get.result(expected, key))
