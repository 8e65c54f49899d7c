"""Bad input gets an error that names the cause, and leaves the object as it was."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dnpn
from tests.helpers import assert_same, fit, small


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "ctrl"}, "reference='ctrl'.*'control', 'case'"),
        ({"group": "control"}, "both 'control'"),
        ({"group": ["case"]}, "must be one label"),
        ({"batch_key": "batch"}, "batch_key='batch'.*'condition', 'source'"),
        ({"sample_key": 3}, "sample_key=3"),
        ({"batch_key": "row"}, "single row"),
        ({"sample_key": "condition", "n_edges": None}, "only 1 sample.*n_edges"),
        ({"layer": "counts"}, "layer='counts' is not in"),
        ({"use_raw": True}, "raw is not set"),
        ({"use_raw": True, "layer": "a"}, "not both"),
        ({"mask_var": "hvg"}, "not a column of adata.var"),
        ({"mask_var": "number"}, "True or False"),
        ({"mask_var": [0, 1, 2]}, "True/False values or gene names"),
        ({"mask_var": [True] * 3}, "3 values.*12 genes"),
        ({"mask_var": ["G1"]}, "selects 1 gene"),
        ({"mask_var": ["G1", "g2"]}, "letter case.*'G2'"),
        ({"mask_var": ["ENSG00000141510", "ENSG00000012048"]}, "Ensembl"),
        ({"method": "pearson"}, "'kendall', 'counts', 'normal_scores'"),
        ({"method": "counts"}, "not counts.*layer"),
        ({"method": "counts", "psd": "nearest"}, "for method='kendall'"),
        ({"method": "counts", "depth_key": "source"}, "positive number"),
        ({"depth_key": "row"}, "for method='counts'"),
        ({"lam": 0.1}, "either lam or n_edges"),
        ({"lam": -1, "n_edges": None}, "lam must be"),
        ({"lam": np.nan, "n_edges": None}, "lam must be"),
        ({"lam": 1e-6, "n_edges": None}, "below the end.*max_edges"),
        ({"n_edges": 2.5}, "whole number"),
        ({"max_edges": 0}, "max_edges"),
        ({"n_subsamples": 1}, "at least 2"),
        ({"subsample_share": 1}, "between 0 and 1"),
        ({"stars_threshold": 0}, "between 0 and 1"),
        ({"penalty_weights": np.ones((3, 3))}, "12 genes"),
        ({"penalty_weights": pd.DataFrame(np.ones((12, 12)))}, "same fitted genes on both axes"),
        ({"key_added": "a/b"}, "without '/'"),
        ({"rng": "x"}, "rng must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"executor": 4}, "use n_jobs"),
    ],
)
def test_bad_arguments(options, message):
    adata = small()
    adata.obs["row"], adata.var["number"] = np.arange(360), np.arange(12)
    before, var = fit(adata, n_edges=3), adata.var.copy()
    with pytest.raises((ValueError, KeyError, TypeError), match=message):
        fit(adata, **options)
    assert_same(dnpn.get.result(adata), before)
    pd.testing.assert_frame_equal(adata.var, var)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix])
def test_infinite_values(kind):
    adata = small()
    adata.X[200, 3] = -np.inf
    adata.X = kind(adata.X)
    with pytest.raises(ValueError, match=r"infinite values in the genes 'G4'\."):
        fit(adata)


def test_duplicate_names_matter_only_among_the_chosen_genes():
    adata = small()
    adata.var_names = ["G1", *adata.var_names[:-1]]
    with pytest.raises(ValueError, match=r"duplicate gene names: 'G1'.*make_unique"):
        fit(adata)
    assert len(fit(adata, mask_var=np.arange(12) > 1).genes) == 10


def test_too_few_rows_groups_or_usable_genes():
    with pytest.raises(ValueError, match="'case' has too few rows: 2"):
        fit(small()[:182].copy())
    with pytest.raises(ValueError, match="holds only 'control'"):
        fit(small()[:180].copy())
    adata = small()
    with pytest.raises(ValueError, match="Pass group="):
        dnpn.tl.differential_network(adata, "source", reference="source_1")
    adata.X[:, 1:] = 7
    with pytest.raises(ValueError, match=r"Fewer than two genes.*11 genes constant"):
        fit(adata)
    with pytest.raises(TypeError, match="AnnData"):
        fit(adata.to_df())


def test_too_many_genes_are_refused_before_any_is_read():
    adata = anndata.AnnData(sparse.csr_matrix((360, 400_000)), small().obs)
    with pytest.raises(
        MemoryError, match=r"400,000 genes need about [\d,.]+ GiB.*mask_var.*normal_scores"
    ):
        fit(adata)
