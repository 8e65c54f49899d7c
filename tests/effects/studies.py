"""Simulated studies under designs of more than two groups."""

import numpy as np
import pandas as pd

import dnpn
from tests.modules.studies import noise

SETS = {name: [f"G{k}" for k in range(10 * n, 10 * n + 10)] for n, name in enumerate("abc")}


def study(n_rows=300, seed=0, n_genes=60):
    """Three modules, whose genes correlate by a half, and columns that mean nothing."""
    adata, rng = noise(n_rows, n_genes, seed)
    adata.X[:, :30] += rng.normal(size=(n_rows, 3)).repeat(10, axis=1)
    adata.obs = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n_rows),
            "stage": rng.permutation(np.resize(list("AAABBC"), n_rows)),
            "genotype": rng.permutation(np.resize(["mutant", "wild"], n_rows)),
            "diet": rng.permutation(np.resize(["chow", "fat"], n_rows)),
        },
        adata.obs_names,
    )
    return adata, rng


def loosen(adata, by, rng):
    """Module a loses this share of its correlation in each row, and keeps its spread."""
    by = np.asarray(by, float)[:, None]
    fresh = rng.normal(0, 2**0.5, (adata.n_obs, 10))
    adata.X[:, :10] = np.sqrt(1 - by) * adata.X[:, :10] + np.sqrt(by) * fresh


def with_donors(n_donors, n_cells, seed=0):
    """Each donor has its own level and strength of every module, in each of two conditions."""
    adata, rng = noise(2 * n_donors * n_cells, 60, seed)
    sample = np.arange(adata.n_obs) // n_cells
    adata.obs = pd.DataFrame({"donor": sample // 2, "treated": sample % 2 == 1}, adata.obs_names)
    adata.obs["age"] = rng.normal(size=n_donors)[sample // 2]
    factors = rng.normal(size=(adata.n_obs, 3)) * rng.uniform(0.5, 1.5, (2 * n_donors, 3))[sample]
    factors += rng.normal(0, 0.5, (n_donors, 3))[sample // 2]
    factors += rng.normal(0, 0.2, (2 * n_donors, 3))[sample]
    adata.X[:, :30] += factors.repeat(10, axis=1)
    return adata, rng


def as_counts(adata, rng, factor=1.0):
    """Poisson counts, whose means are multiplied by `factor`."""
    adata.obs["depth"] = depth = rng.lognormal(8, 0.3, adata.n_obs)
    adata.X = rng.poisson(depth[:, None] * np.exp(0.5 * adata.X - 7.5) * factor).astype(float)
    return {"method": "counts", "depth_key": "depth"}


def run(adata, design, **options):
    """The effects on the three sets, by aspect, module, partner and term."""
    options = {"modules": SETS, "n_jobs": 1, "n_permutations": 199} | options
    dnpn.tl.effects(adata, design, **options)
    return dnpn.get.effects(adata).set_index(["aspect", "module", "partner", "term"]).sort_index()
