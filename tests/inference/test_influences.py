"""The bundles' summed influences equal their definition, by products and row by row."""

import numpy as np
import pytest

import dnpn
from benchmarks.calibration import DESIGN
from benchmarks.checking import opened
from dnpn._core.messages import Notes
from dnpn._core.runner import Runner
from dnpn.estimation.estimator import Estimator
from dnpn.inference import influences, permutations
from dnpn.inference.comparison import compare
from dnpn.inference.edges.moments import Moments
from dnpn.inference.influences import Influences
from tests.helpers import budget

N_ROWS, N_GENES = 900, 9


def study(gaps, n_bundles):
    """Three strata of two sources. Bundles span them, so they mix coefficients too."""
    rng = np.random.default_rng(0)
    source = np.arange(N_ROWS) // 150
    Z = rng.normal(size=(N_ROWS, N_GENES)) + rng.normal(size=(N_ROWS, 1))
    if gaps == "sources":
        Z[source == 1, 2] = Z[source > 1, 5] = Z[source % 2 == 0, 7] = 0
    if gaps == "scattered":
        Z *= rng.random(Z.shape) > 0.2
    for rows in np.split(Z, 6):
        rows /= np.maximum(np.sqrt(np.mean(rows**2, axis=0)), 1e-9)
    coefficient = np.array([-0.5, 0.5, -0.3, 0.7, -0.6, 0.4])[source]
    return Z.astype("f4"), source // 2, rng.permutation(N_ROWS) % n_bundles, coefficient


@pytest.mark.parametrize("gaps", [None, "sources", "scattered"])
@pytest.mark.parametrize("n_bundles", [5, 300])
def test_sums_and_variances_equal_their_definition(gaps, n_bundles, monkeypatch):
    monkeypatch.setattr(influences, "at_once", budget(4 * 60))
    monkeypatch.setattr(influences, "_PAIRS_AT_ONCE", 5)
    Z, stratum, bundle, c = study(gaps, n_bundles)
    summing = Influences(stratum, bundle, c, c**2, np.abs(c))
    band = summing.band(Z)
    assert (band.squares is not None) == (n_bundles == 5 and gaps != "scattered")
    wanted = np.triu(np.random.default_rng(1).random((N_GENES, N_GENES)) < 0.8, 1)
    gene_pairs, sums = map(np.hstack, zip(*summing.sums(band, band, wanted), strict=True))
    np.testing.assert_array_equal(gene_pairs, np.nonzero(wanted))
    ratio = summing.variance_ratio(band, band)
    for (j, k), found in zip(gene_pairs.T, sums.T, strict=True):
        product = Z[:, j].astype(float) * Z[:, k]
        has_both = product != 0
        spread = has_both * (Z[:, j] ** 2 + Z[:, k] ** 2) / 2
        r = np.bincount(stratum, product) / np.maximum(np.bincount(stratum, spread), 1e-9)
        expected = np.bincount(bundle, c * (product - r[stratum] * spread))
        np.testing.assert_allclose(found, expected, atol=2e-4)
        seen = [c[has_both & (stratum == number)] for number in range(3)]
        observed = sum(len(own) * own.var() for own in seen if len(own))
        drawn = c**2 @ has_both
        assert ratio[j, k] == pytest.approx(drawn / observed if observed > 1e-9 else 0, rel=1e-4)


@pytest.mark.parametrize("arguments", [{"sample_key": "source"}, {}], ids=["donors", "batches"])
def test_the_pair_tests_leave_the_edge_test_its_correlations(arguments, monkeypatch):
    """Batches hold unequal shares of the conditions, and one of them lacks two genes."""
    monkeypatch.setattr(permutations, "_WIDEST", 8)
    adata = dnpn.datasets.simulate(n_genes=19, n_rows=1500, n_sources=3)
    source, is_case = adata.obs["source"].cat.codes, adata.obs["condition"] == "case"
    adata.X[np.ix_(source == 1, [3, 12])] = np.nan
    adata = adata[~((source == 0) & is_case & (np.arange(adata.n_obs) % 3 > 0))].copy()
    with opened(
        adata, DESIGN | arguments | {"batch_key": "source", "pooling": "balanced"}
    ) as store:
        estimator, rng = Estimator(store, Runner(1)), np.random.default_rng(0)
        comparison = compare(estimator, 1, rng, Notes(quiet=True), by_batch=True)
        scores, contrast, genes = comparison.scores, comparison.contrast, np.arange(19)
        expected = Moments.of(comparison, genes)
        summary = permutations.summarise_pairs(scores, contrast, None, with_products=True)
        assert summary.cross_products(genes[1:]) is None
        monkeypatch.setattr(scores, "total", None)  # so that no further pass is possible
        found = Moments.of(comparison, genes, summary)
    assert expected.overlap.min() < 0.7
    for name in "correlation", "filled", "overlap":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=3e-6)
