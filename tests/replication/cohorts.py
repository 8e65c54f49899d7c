"""Pairs of cohorts with a known truth."""

from functools import cache

import anndata
import numpy as np
from scipy import linalg

import dnpn

CHAIN = linalg.toeplitz(0.6 ** np.arange(4))
CUT = CHAIN * np.kron(np.eye(2), np.ones((2, 2)))  # the middle link is lost
WHOLE = linalg.block_diag(CHAIN, CHAIN, CUT)
# The first cohort loses G1-G2 and G5-G6. In the second, the former recurs and the latter does not.
FIRST, SECOND = linalg.block_diag(CUT, CUT, CUT), linalg.block_diag(CUT, CHAIN, CUT)


def cohort(reference, group, n_rows=(400, 400), seed=0):
    rng, sides = np.random.default_rng(seed), zip((reference, group), n_rows, strict=True)
    X = np.vstack([rng.normal(size=(n, len(R))) @ np.linalg.cholesky(R).T for R, n in sides])
    adata = anndata.AnnData(X)
    adata.var_names = [f"G{k}" for k in range(adata.n_vars)]
    adata.obs["condition"] = np.repeat(["a", "b"], n_rows)
    return adata


def analysed(adata, **options):
    dnpn.tl.differential_network(adata, "condition", reference="a", n_edges=3, **options)
    dnpn.tl.significance(adata, n_permutations=199)
    return adata


@cache
def first():
    """A fitted and tested cohort, which must not be changed."""
    return analysed(cohort(WHOLE, FIRST))


def second(seed=1, n_rows=(400, 400)):
    return cohort(WHOLE, SECOND, n_rows, seed)


def finding(table, kind, a, b=""):
    (row,) = table[(table["kind"] == kind) & (table["a"] == a) & (table["b"] == b)].itertuples()
    return row


def is_absent(row):
    """What a finding that is not shared looks like. One in ten or so `replicates` by chance."""
    return row.pvalue > 0.005 and row.effect_other / row.effect < 0.4


def modular(strengths, joined=0.0):
    """The correlations of modules of eight genes. The last two modules' factors are `joined`."""
    factors, loadings = np.eye(len(strengths)), np.sqrt(strengths)
    if joined:
        factors[-1, -2] = factors[-2, -1] = joined
    R = np.kron(factors * np.outer(loadings, loadings), np.ones((8, 8)))
    return R + np.diag(1 - R.diagonal())
