"""Simulated studies with known modules, and ways to read a result."""

import anndata
import numpy as np

import dnpn


def noise(n_rows=300, n_genes=60, seed=0):
    """Independent genes, in a control half and a case half."""
    rng = np.random.default_rng(seed)
    adata = anndata.AnnData(rng.normal(size=(n_rows, n_genes)))
    adata.var_names = [f"G{k}" for k in range(n_genes)]
    adata.obs["condition"] = np.where(np.arange(n_rows) < n_rows // 2, "control", "case")
    return adata, rng


def in_case(adata):
    return (adata.obs["condition"] == "case").to_numpy()


def add_factor(adata, genes, factor, control=1.0, case=1.0):
    adata.X[:, genes] += (factor * np.where(in_case(adata), case, control))[:, None]


def three_modules(seed=0, n_rows=400):
    """G0-G14 weaken; G15-G26 and G27-G36 keep their strength, and their correlation reverses.

    G13 and G14 fall when the rest of their module rises.
    """
    adata, rng = noise(n_rows, seed=seed)
    a, b, c = rng.normal(size=(3, n_rows))
    add_factor(adata, range(15), a, 1.5, 0.7)
    add_factor(adata, range(15, 27), b)
    add_factor(adata, range(27, 37), np.where(in_case(adata), -0.6, 0.6) * b + 0.8 * c)
    adata.X[:, 13:15] *= -1
    return adata


THREE = [frozenset(f"G{k}" for k in range(*ends)) for ends in ((0, 15), (15, 27), (27, 37))]


def run(adata, **options):
    """Find the modules in place, and return their table."""
    dnpn.tl.modules(adata, "condition", **{"reference": "control", "n_jobs": 1} | options)
    return dnpn.get.modules(adata, options.get("key_added", "dnpn_modules"))


def members(adata, key="dnpn_modules"):
    """Each module's genes, by its name, in the order of the stored modules."""
    genes = dnpn.get.module_genes(adata, key).groupby("module", sort=False)["gene"]
    return {name: frozenset(own) for name, own in genes}


def overlap(genes, positions):
    planted = {f"G{k}" for k in positions}
    return len(genes & planted) / len(genes | planted)


def tables(adata):
    return dnpn.get.modules(adata), dnpn.get.module_pairs(adata), dnpn.get.module_genes(adata)


def with_mix(seed=0, n_rows=400, case=1.2, control=0.3):
    """Six modules of ten genes. A mix raises the first two and lowers the next two.

    It has the standard deviations `case` and `control`, and is returned, not recorded.
    """
    adata, rng = noise(n_rows, 70, seed)
    adata.X[:, :60] += 1.3 * rng.normal(size=(n_rows, 6)).repeat(10, axis=1)
    mix = rng.normal(size=n_rows) * np.where(in_case(adata), case, control)
    adata.X[:, :40] += 1.3 * np.outer(mix, np.repeat([1, -1], 20))
    return adata, mix


SIX = {f"M{k}": [f"G{gene}" for gene in range(10 * k, 10 * k + 10)] for k in range(6)}
