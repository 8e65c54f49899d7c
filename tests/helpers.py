import numpy as np
import pandas as pd
from scipy import stats

import dnpn


def small(n_genes=12, n_rows=60, **options):
    return dnpn.datasets.simulate(n_genes, n_rows, **{"n_changes": 6, **options})


def fit(adata, **options):
    """Fit a simulated object in place, by default to five edges, and return the result."""
    defaults = {"reference": "control", "batch_key": "source", "n_edges": 5, "max_edges": 30}
    dnpn.tl.differential_network(adata, "condition", **defaults | options)
    return dnpn.get.result(adata, options.get("key_added", "dnpn"))


def assert_same(first, second):
    """Two results have the same genes, path, selection and table."""
    assert list(first.genes) == list(second.genes)
    np.testing.assert_allclose(first.path.lambdas, second.path.lambdas, rtol=0, atol=1e-12)
    np.testing.assert_allclose(first.selected_lambda, second.selected_lambda, rtol=0, atol=1e-12)
    pd.testing.assert_frame_equal(first._record.edges(), second._record.edges(), rtol=0, atol=1e-10)
    assert first.pvalue == second.pvalue


def source_arrays(adata, condition, groupby="condition", batch_key="source"):
    rows = adata[adata.obs[groupby] == condition]
    batches = rows.obs.groupby(batch_key, observed=True).indices.values()
    return [np.array(rows.X)[some] for some in batches]


def budget(n_bytes):
    """`dnpn._core.memory.at_once` with another budget, to patch into one module."""
    return lambda bytes_each: max(1, int(n_bytes // bytes_each))


def assert_not_too_small(pvalues):
    """Stouffer's test, which independent valid p-values fail with a chance of 0.2%.

    It sees far more than a count of alarms: twelve runs of a test whose rate is 30%, and not 5%,
    fail it five times in six.
    """
    z = stats.norm.isf(np.clip(pvalues, 1e-6, 0.995))
    assert len(z) and z.sum() / np.sqrt(len(z)) < stats.norm.isf(0.002)
