from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import stats

import dnpn
from dnpn.tl._enrichment import fisher_table
from tests.helpers import fit, small


def test_the_published_network_gives_the_published_pvalues(shared, public_data):
    other = scipy.io.loadmat(shared / "data" / "OV_WDtrace.mat", simplify_cells=True)["OV_WDtrace"]
    (names,) = (value for value in other.values() if np.shape(value) == (315,))
    universe = {*dnpn.datasets.tcga_ovarian().var_names, *names}
    assert len(universe) == 551
    degrees = Counter(pd.read_csv(shared / "reference" / "published_ovarian_edges.csv").stack())
    sets = {"platinum": dnpn.datasets.platinum_resistance_genes()}
    networks = ([gene for gene in degrees if degrees[gene] >= least] for least in (1, 2))
    pvalues = [fisher_table(genes, sets, universe)["pvalue"].item() for genes in networks]
    assert np.round(pvalues, 4).tolist() == [0.0103, 0.0025]


@pytest.mark.parametrize("min_degree", [1, 2])
def test_many_sets_against_scipy_with_the_fitted_genes_as_universe(min_degree):
    adata, rng = small(40), np.random.default_rng(0)
    fitted = adata.var_names[:30]
    fit(adata, mask_var=fitted, n_edges=12)
    sets = {f"set {k}": list(rng.choice(adata.var_names, 15)) for k in range(5)}
    table = dnpn.tl.enrichment(adata, sets, min_degree=min_degree).loc[list(sets)]
    in_network = adata.var["dnpn_degree"][fitted] >= min_degree
    tests = [
        stats.fisher_exact(pd.crosstab(in_network, fitted.isin(genes)), alternative="greater")
        for genes in sets.values()
    ]
    np.testing.assert_allclose(table[["odds_ratio", "pvalue"]], [tuple(test) for test in tests])
    np.testing.assert_allclose(table["qvalue"], stats.false_discovery_control(table["pvalue"]))
    assert dnpn.tl.enrichment(adata, sets["set 0"], n_edges=0)["pvalue"].item() == 1


def test_names_that_do_not_match_are_reported():
    adata = small()
    fit(adata)
    with pytest.raises(ValueError, match=r"No gene set has a fitted gene.*letter case"):
        dnpn.tl.enrichment(adata, ["g1", "g2"])
    with pytest.warns(UserWarning, match="left out: 'b'"):
        assert len(dnpn.tl.enrichment(adata, {"a": ["G1"], "b": ["TP53"]})) == 1
    with pytest.raises(TypeError, match="read_gmt"):
        dnpn.tl.enrichment(adata, "sets.gmt")
