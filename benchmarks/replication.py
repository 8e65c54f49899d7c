"""How often findings replicate, and how often falsely: python -m benchmarks.replication

`cohorts` takes the findings from SCAN-B to NKI, `shuffled` does so with NKI's labels shuffled, and
`planted` uses pairs of cohorts that share half of their planted changes. `halves` compares the
estimated networks of two random halves of one condition. The public
data sets are downloaded, or read from the folder in DNPN_DATA.
"""

import warnings
from functools import cache, partial

import anndata
import numpy as np
import pandas as pd
from scipy import linalg, stats
from threadpoolctl import threadpool_limits

import dnpn
from dnpn.datasets._simulate import coexpression, rewired

from .report import Table, write_tables

KEYS = "dnpn", "dnpn_modules"


@cache
def breast_cancer():
    """SCAN-B on the genes that NKI has too, with both results, and NKI."""
    scanb, nki = dnpn.datasets.scanb(), dnpn.datasets.nki()
    scanb = scanb[:, scanb.var_names.isin(nki.var_names)].copy()
    dnpn.tl.differential_network(scanb, "er", reference="ER+", n_edges=50, n_jobs=1)
    dnpn.tl.significance(scanb, n_jobs=1)
    dnpn.tl.modules(scanb, "er", reference="ER+", n_jobs=1)
    return scanb, nki


def replicate_all(adata, other, **options):
    tables = [dnpn.tl.replicate(adata, other, key=key, n_jobs=1, **options) for key in KEYS]
    return pd.concat(tables, ignore_index=True)


def cohorts(_run):
    scanb, nki = breast_cancer()
    for kind, found in replicate_all(scanb, nki).groupby("kind", sort=False):
        tested = found[found["note"] == ""]
        shares = tested["effect"] * tested["effect_other"] > 0, tested["replicates"]
        yield kind, len(found), len(tested), *(f"{share.mean():.0%}" for share in shares)


def shuffled(run):
    (scanb, nki), outcomes = breast_cancer(), []
    for seed in range(run.n_runs):
        other = nki.copy()
        other.obs["er"] = np.random.default_rng(seed).permutation(nki.obs["er"].to_numpy())
        table = replicate_all(scanb, other, rng=seed).dropna()
        by_kind = table.assign(is_small=table["pvalue"] <= 0.05).groupby("kind", sort=False)
        outcomes.append(by_kind.agg({"replicates": "any", "is_small": "mean"}))
    means = pd.concat(outcomes).groupby("kind", sort=False).mean()
    return ([kind, f"{any_:.0%}", f"{small:.1%}"] for kind, any_, small in means.itertuples())


def study(correlations, n_rows, rng):
    """Gaussian rows of two conditions with these two matrices and sizes."""
    sides = zip(correlations, n_rows, strict=True)
    X = np.vstack([rng.normal(size=(n, len(R))) @ np.linalg.cholesky(R).T for R, n in sides])
    adata = anndata.AnnData(X)
    adata.obs["condition"] = np.repeat(["a", "b"], n_rows)
    return adata


def with_gaps(adata, rng):
    """A third of the larger condition's values are missing."""
    is_larger = (adata.obs["condition"] == "a").to_numpy()[:, None]
    adata.X[is_larger & (rng.random(adata.shape) < 1 / 3)] = np.nan
    return adata, {}


def as_counts(adata, rng):
    """UMI counts of five donors a side, each with expression levels of its own."""
    is_group = (adata.obs["condition"] == "b").to_numpy()
    donor = rng.integers(5, size=adata.n_obs) + 5 * is_group
    depth = rng.lognormal(0, 0.4, adata.n_obs) * np.where(is_group, 0.6, 1)
    level = 0.8 * adata.X + rng.normal(1, 0.3, (10, adata.n_vars))[donor]
    adata.X = rng.poisson(depth[:, None] * np.exp(level)).astype(np.float32)
    adata.obs["donor"], adata.obs["depth"] = donor.astype(str), 5000 * depth
    keys = {"batch_key": "donor", "sample_key": "donor", "depth_key": "depth"}
    return adata, {"method": "counts", **keys}


def fitted(adata):
    dnpn.tl.differential_network(adata, "condition", reference="a", n_edges=20, n_jobs=1)
    dnpn.tl.significance(adata, n_permutations=199, n_jobs=1)
    return adata


def chains(rng, n_rows=(300, 300), distort=lambda adata, rng: (adata, {})):
    """Sixteen chains of four genes. Twelve lose their middle link, six of them in both cohorts."""
    whole = linalg.toeplitz(0.55 ** np.arange(4))
    cut = whole * np.kron(np.eye(2), np.ones((2, 2)))
    reference, first, second = (
        linalg.block_diag(*[cut] * n_cut, *[whole] * (16 - n_cut)) for n_cut in (0, 12, 6)
    )
    adata = fitted(study([reference, first], (300, 300), rng))
    other, options = distort(study([reference, second], n_rows, rng), rng)
    table = dnpn.tl.replicate(adata, other, n_jobs=1, **options)
    a = table["a"].astype(int)
    b = table["b"].where(table["b"] != "", table["a"]).astype(int)
    is_changed = np.select(
        [table["kind"] == "edge", table["kind"] == "pair"],
        [(a % 4 == 1) & (b == a + 1), (second != reference)[a, b]],
        default=True,
    )
    return table.assign(is_shared=is_changed & (a < 24))


def coexpressed(rng):
    """Forty co-expressed genes with ten changed edges, five of them in both cohorts."""
    reference = coexpression(40, rng)
    first, difference = rewired(reference, 10, 0.4, rng)
    i, j = np.argwhere(np.triu(difference, 1))[5:].T
    difference[i, j] = difference[j, i] = difference[i, i] = difference[j, j] = 0
    second = np.linalg.inv(np.linalg.inv(reference) + difference)
    adata = fitted(study([reference, first], (400, 400), rng))
    table = dnpn.tl.replicate(adata, study([reference, second], (400, 400), rng), n_jobs=1)
    table = table[table["kind"] == "edge"]  # nearly every correlation changes a little
    return table.assign(is_shared=difference[table["a"].astype(int), table["b"].astype(int)] != 0)


def modules(rng):
    """Twelve modules of ten genes. Four weaken and four pairs become correlated; half in both."""

    def correlation(n_weakened, n_joined):
        factors, loadings = np.eye(12), np.where(np.arange(12) < n_weakened, 0.45, 0.7)
        for k in range(4, 4 + 2 * n_joined, 2):
            factors[k, k + 1] = factors[k + 1, k] = 0.5
        R = np.kron(factors * np.outer(loadings, loadings), np.ones((10, 10)))
        return R + np.diag(1 - R.diagonal())

    adata, other = (study([correlation(0, 0), correlation(n, n)], (200, 200), rng) for n in (4, 2))
    dnpn.tl.modules(adata, "condition", reference="a", n_permutations=199, n_jobs=1)
    table = dnpn.tl.replicate(adata, other, key="dnpn_modules", n_jobs=1)
    table = table[table["kind"] != "axis"]  # which blend shared changes with others
    genes = dnpn.get.module_genes(adata)
    planted = (genes["gene"].astype(int) // 10).groupby(genes["module"])
    a, b = (table[end].map(planted.agg(lambda k: stats.mode(k).mode)) for end in "ab")
    is_joined = (a // 2 == b // 2) & a.between(4, 7)
    return table.assign(is_shared=np.where(table["kind"] == "module", a < 2, is_joined))


STUDIES = {
    "chains": chains,
    "chains, 200 against 50 rows with gaps": partial(chains, n_rows=(200, 50), distort=with_gaps),
    "chains, counts of ten donors": partial(chains, n_rows=(1000, 1000), distort=as_counts),
    "co-expressed genes": coexpressed,
    "modules": modules,
}


def planted(run):
    for name, make in STUDIES.items():
        if run.only not in name:
            continue
        table = pd.concat([make(np.random.default_rng(seed)) for seed in range(run.n_runs)])
        for kind, found in table.groupby("kind", sort=False):
            is_shared, replicates = found["is_shared"].astype(bool), found["replicates"]
            shares = (
                is_shared.mean(),
                replicates[is_shared].mean(),
                1 - is_shared[replicates].mean(),
            )
            yield f"{name}: {kind}", len(found), *(f"{share:.1%}" for share in shares)


def halves(run):
    """The 100 most variable genes of SCAN-B's ER+ tumours, in two halves that have one network."""
    scanb, outcomes = dnpn.datasets.scanb(), []
    tumours = scanb[scanb.obs["er"] == "ER+"]
    tumours = tumours[:, np.argsort(-np.asarray(tumours.X).var(axis=0))[:100]]
    for seed in range(run.n_runs):
        adata = tumours.copy()
        adata.obs["condition"] = np.random.default_rng(seed).permutation(np.repeat(["a", "b"], 150))
        dnpn.tl.condition_networks(fitted(adata), n_jobs=1)
        links = dnpn.get.condition_networks(adata)
        n_networks = (links[["partial_reference", "partial_group"]] != 0).sum(axis=1)
        outcomes.append([np.sum(n_networks == 2), np.sum(n_networks == 1), links["is_edge"].sum()])
    yield tuple(map(format, np.mean(outcomes, axis=0), [".0f", ".0f", ".1f"]))


_PLANTED = ["Study and kind", "findings", "shared", "shared that replicate", "false replications"]
TABLES = {
    "cohorts": Table(["Kind", "findings", "tested", "keep their sign", "replicate"], cohorts),
    "shuffled": Table(["Kind", "runs in which any replicates", "p <= 0.05"], shuffled, n_runs=100),
    "planted": Table(_PLANTED, planted, n_runs=30),
    "halves": Table(["Links in both", "In only one", "Significant edges"], halves, n_runs=20),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        write_tables(__doc__, TABLES)
