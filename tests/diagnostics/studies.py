"""Simulated studies with equal networks, each with one flaw that misleads the tests."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import ndimage, signal, spatial, stats

N_ROWS, N_GENES = 120, 30  # of a condition
IN_B = (np.arange(2 * N_ROWS) >= N_ROWS)[:, None]


def study(X):
    half = np.repeat(["a", "b"], X.shape[0] // 2)
    adata = AnnData(X, pd.DataFrame({"half": half}).rename(index="row{}".format))
    adata.var_names = [f"G{k}" for k in range(X.shape[1])]
    return adata


def latent(rng, n_rows=2 * N_ROWS, n_genes=N_GENES):
    """Standardised values with three programmes, whose genes go either way."""
    X = rng.normal(size=(n_rows, 3)) @ rng.normal(0, 0.6, (3, n_genes))
    X += rng.normal(size=X.shape)
    return X / X.std(axis=0)


def sound(rng):
    return study(latent(rng))


def log_normalised(rng):
    depth = np.where(IN_B, 0.15, 1) * rng.lognormal(0, 0.3, IN_B.shape)
    counts = rng.poisson(20 * depth * np.exp(0.5 * latent(rng)))
    adata = study(np.log1p(counts / depth).astype(np.float32))
    adata.layers["counts"], adata.obs["depth"] = counts, depth[:, 0]
    return adata


def logged_counts(rng):
    depth = np.exp(np.where(IN_B, 0.6, 0.05) * rng.normal(size=IN_B.shape))
    return study(np.log2(1 + rng.poisson(300 * depth * np.exp(0.3 * latent(rng)))).round(4))


def with_globin(rng):
    X = np.exp(0.3 * latent(rng, n_genes=3 * N_GENES))
    share = np.where(IN_B, rng.uniform(0.1, 0.7, IN_B.shape), 0.02)
    adata = study(np.c_[X / X.sum(axis=1, keepdims=True) * (1 - share), share])
    adata.var_names = [*adata.var_names[:-1], "HBB"]
    adata.var["chosen"] = np.arange(adata.n_vars) < N_GENES
    return adata


def with_failed_rows(rng):
    X = 20 + rng.normal(size=(2 * N_ROWS, N_GENES))
    X[-10:] *= rng.random((10, N_GENES)) < 0.2
    return study(X)


def floored(rng, n_failed=10):
    """Each gene has a detection limit of its own, at a whole number."""
    levels = rng.integers(15, 25, N_GENES)
    X = levels + 0.6 + latent(rng)
    X[len(X) - n_failed :] *= rng.random((n_failed, N_GENES)) < 0.1
    return study(np.maximum(X, levels))


def chosen_genes(rng):
    X = latent(rng, n_genes=600) + 3 * rng.normal(size=(2 * N_ROWS, 600))
    return study(X[:, np.argsort(stats.ttest_ind(X[:N_ROWS], X[N_ROWS:]).pvalue)[:60]])


def plates(rng, n_shifts=3):
    """Each condition's rows are stored by three plates. With six shifts, they share only names."""
    plate = np.arange(2 * N_ROWS) // 40
    adata = study(latent(rng) + rng.normal(size=(6, N_GENES))[plate % n_shifts])
    adata.obs["plate"] = plate % 3
    return adata


def imputed(rng, fill="draws"):
    X = latent(rng)
    X[:, :6] -= 2.5 * IN_B
    seen = np.where(X < -1.5, np.nan, X)
    draws = np.nanstd(seen, axis=1, keepdims=True) * rng.normal(-1.8, 0.3, X.shape)
    fills = {"draws": np.nanmean(seen, axis=1, keepdims=True) + draws, "limit": -2, "gaps": np.nan}
    adata = study(20 + np.where(X < -1.5, fills[fill], X))
    adata.layers["measured"] = seen
    return adata


def noisier(rng):
    return study(latent(rng) + IN_B * rng.normal(size=(2 * N_ROWS, N_GENES)))


def time_series(rng):
    steps = rng.normal(size=(2, N_ROWS, N_GENES))
    return study(np.vstack(signal.lfilter([1], [1, -0.5], steps, axis=1)))


def slides(rng, side=20):
    fields = ndimage.gaussian_filter(rng.normal(size=(2, side, side, N_GENES)), (0, 1, 1, 0))
    adata = study(fields.reshape(-1, N_GENES))
    adata.obsm["spatial"] = np.tile(np.indices((side, side)).reshape(2, -1).T, (2, 1))
    return adata[rng.permutation(adata.n_obs)].copy()


def copies(rng):
    origin = np.repeat(np.arange(N_ROWS), 2)
    adata = study(latent(rng, N_ROWS)[origin] + rng.normal(0, 0.3, (2 * N_ROWS, N_GENES)))
    adata.obs["origin"] = origin
    return adata[rng.permutation(adata.n_obs)].copy()


def metacells(rng, n_cells=700, n_shared=7, most=1000):
    """Sums of the 25 nearest of each side's cells, of which no two share more than `n_shared`."""
    loadings, sides = rng.normal(0, 0.2, (10, 200)), []
    for position in rng.normal(size=(2, n_cells, 10)):
        cells, kept = position @ loadings + rng.normal(size=(n_cells, 200)), []
        is_member = np.zeros((n_cells, most), bool)
        for near in spatial.KDTree(position).query(position[: 3 * most], 25)[1]:
            if len(kept) < most and is_member[near].sum(axis=0).max() <= n_shared:
                is_member[near, len(kept)] = True
                kept.append(cells[near].sum(axis=0))
        sides.append(kept)
    return study(np.vstack([side[: min(map(len, sides))] for side in sides]))
