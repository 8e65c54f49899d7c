"""Simulated data whose true difference is known, and the pairs of networks behind it."""

import numbers
from collections.abc import Callable

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, stats

from .._core.validation import check_integer, check_penalty

CONDITIONS = ("control", "case")
_LARGEST_LATENT = 12  # some 10,000 times a gene's usual expression
_TRANSFORMS: tuple[Callable, ...] = (
    lambda x: 2 + x,
    lambda x: 2 * x,
    np.exp2,
    lambda x: x**3,
    np.cbrt,
)


def simulate(
    n_genes: int = 50,
    n_rows: int = 400,
    *,
    n_sources: int = 3,
    n_changes: int = 20,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Multi-source data from the generator of Nikahd and Motahari.

    The control's network is scale-free. In the case's, half of the changes delete an edge and half
    insert one. Each source distorts each gene, in each condition, by one of five increasing
    functions.

    Parameters
    ----------
    n_genes
        The number of genes, which are named `G1`, `G2` and so on.
    n_rows
        Rows of each source in each condition.
    n_sources
        Batches, each of which holds both conditions.
    n_changes
        Edges that differ; 0 gives equal networks.
    rng
        Seeds the networks and the rows.

    Returns
    -------
    AnnData
        With `obs["condition"]` (`"control"`, `"case"`), `obs["source"]`, and the case's precision
        minus the control's in `varp["truth"]`.
    """
    _check_sizes(n_genes, n_rows, n_sources, n_changes, most_changes=2 * (n_genes - 2))
    rng = np.random.default_rng(rng)
    precisions = scale_free_pair(n_genes, n_changes, rng)
    blocks = []
    for precision in precisions:
        for _ in range(n_sources):
            X = _gaussian(np.linalg.inv(precision), n_rows, rng)
            chosen = rng.integers(len(_TRANSFORMS), size=n_genes)
            for k, transform in enumerate(_TRANSFORMS):
                X[:, chosen == k] = transform(X[:, chosen == k])
            blocks.append(X)
    return _annotated(np.vstack(blocks), n_sources, precisions[1] - precisions[0])


def simulate_counts(
    n_genes: int = 80,
    n_rows: int = 3000,
    *,
    n_sources: int = 3,
    n_changes: int = 10,
    tail_df: float | None = None,
    donor_spread: float = 0.0,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Sparse UMI counts in which differential expression and depth compete with real rewiring.

    Genes are co-expressed through three shared programmes. Expression is log-normal with a
    standard deviation of 0.8, and mean counts run from 0.3 to 10. In the case, 30% of the means
    rise or fall two- to four-fold, cells have 0.6 times the depth, and each changed edge moves a
    partial correlation by about 0.3.

    Parameters
    ----------
    n_genes, n_rows, n_sources, n_changes, rng
        As in `simulate`. No two changed edges share a gene.
    tail_df
        Give each gene's log expression the heavy tails of Student's t with these degrees of
        freedom, such as 4. Its ranks, and so the true network, stay the same.
    donor_spread
        Let the sources differ as donors do. Each, in each condition, gets means and a programme of
        its own, whose sizes have this standard deviation relative to a gene's; 0.2 is plenty.

    Returns
    -------
    AnnData
        As from `simulate`. `obs["depth"]` stands for each cell's total over a whole
        transcriptome, of which these genes are a small part: pass it as `depth_key`.
    """
    _check_sizes(n_genes, n_rows, n_sources, n_changes, most_changes=n_genes // 2)
    check_penalty("donor_spread", donor_spread)
    if tail_df is not None and not (isinstance(tail_df, numbers.Real) and tail_df > 2):
        raise ValueError(f"tail_df must be None or a number above 2, not {tail_df!r}.")
    rng = np.random.default_rng(rng)
    control = coexpression(n_genes, rng)
    case, difference = rewired(control, n_changes, 0.3, rng)
    means = rng.permutation(np.geomspace(0.3, 10, n_genes))
    changed = rng.permutation(n_genes) < 0.3 * n_genes
    folds = 2 ** (changed * rng.uniform(1, 2, n_genes) * rng.choice([-1, 1], n_genes))
    blocks, depths = [], []
    for correlation, level, depth in ((control, means, 1.0), (case, means * folds, 0.6)):
        for _ in range(n_sources):
            depths.append(depth * rng.lognormal(-(0.4**2) / 2, 0.4, n_rows))
            latent = _gaussian(correlation, n_rows, rng)
            if tail_df is not None:
                latent = np.minimum(stats.t.ppf(stats.norm.cdf(latent), tail_df), _LARGEST_LATENT)
            if donor_spread:
                shift, loading = rng.normal(0, donor_spread, (2, n_genes))
                latent += shift + np.outer(rng.standard_normal(n_rows), loading)
            expression = level * np.exp(0.8 * latent - 0.8**2 / 2)
            counts = rng.poisson(depths[-1][:, None] * expression).astype(np.float32)
            blocks.append(sparse.csr_matrix(counts))
    adata = _annotated(sparse.vstack(blocks), n_sources, difference)
    adata.obs["depth"] = 5000 * np.concatenate(depths)
    return adata


def _check_sizes(
    n_genes: int, n_rows: int, n_sources: int, n_changes: int, *, most_changes: int
) -> None:
    check_integer("n_genes", n_genes, least=4)
    check_integer("n_rows", n_rows, least=1)
    check_integer("n_sources", n_sources, least=1)
    check_integer("n_changes", n_changes, least=0)
    if n_changes > most_changes:
        raise ValueError(f"With {n_genes} genes, n_changes can be at most {most_changes}.")


def _gaussian(covariance: np.ndarray, n_rows: int, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((n_rows, len(covariance))) @ np.linalg.cholesky(covariance).T


def _annotated(X: np.ndarray | sparse.csr_matrix, n_sources: int, truth: np.ndarray) -> AnnData:
    """Label rows that are stacked by condition and then by source, in blocks of equal size."""
    n_rows, n_genes = X.shape
    condition, source = np.divmod(np.arange(n_rows) * 2 * n_sources // n_rows, n_sources)
    sources = [f"source_{k + 1}" for k in range(n_sources)]
    obs = pd.DataFrame(
        {
            "condition": pd.Categorical.from_codes(condition, pd.Index(CONDITIONS, dtype=object)),
            "source": pd.Categorical.from_codes(source, pd.Index(sources, dtype=object)),
        },
        index=pd.Index([f"row_{k + 1}" for k in range(n_rows)], dtype=object),
    )
    var = pd.DataFrame(index=pd.Index([f"G{k + 1}" for k in range(n_genes)], dtype=object))
    return AnnData(X, obs=obs, var=var, varp={"truth": sparse.csr_matrix(truth)})


def scale_free_pair(
    n_genes: int, n_changes: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Two precision matrices: a Barabasi-Albert tree, and the same with edges deleted and added."""
    linked = np.zeros((n_genes, n_genes), bool)
    by_degree = [0]  # each gene once for each of its edges, so that a draw favours hubs
    for gene in range(1, n_genes):
        target = by_degree[rng.integers(len(by_degree))]
        linked[target, gene] = True
        by_degree += [gene, target] if gene > 1 else [gene]
    changed = linked.copy()
    changed.flat[rng.choice(np.flatnonzero(linked), n_changes // 2, replace=False)] = False
    unlinked = np.flatnonzero(np.triu(~linked, 1))
    changed.flat[rng.choice(unlinked, n_changes - n_changes // 2, replace=False)] = True

    weights = rng.standard_normal((n_genes, n_genes))
    weights += np.sign(weights)  # so that no link is weaker than 1
    first, second = (edges * weights + (edges * weights).T for edges in (linked, changed))
    # The same diagonal for both, which makes the smallest eigenvalue 1.
    lift = 1 - min(np.linalg.eigvalsh(matrix)[0] for matrix in (first, second))
    return first + lift * np.eye(n_genes), second + lift * np.eye(n_genes)


def coexpression(n_genes: int, rng: np.random.Generator) -> np.ndarray:
    """A dense correlation matrix: three programmes explain 30% to 70% of each gene's variance."""
    loadings = rng.standard_normal((n_genes, 3))
    shares = rng.uniform(0.3, 0.7, n_genes)
    loadings *= (np.sqrt(shares) / np.linalg.norm(loadings, axis=1))[:, None]
    return loadings @ loadings.T + np.diag(1 - shares)


def rewired(
    correlation: np.ndarray, n_changes: int, strength: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A correlation matrix whose precision differs in edges that share no gene; and the difference.

    Each edge's partial correlation moves by about `strength`. The diagonal is then solved for that
    restores unit variances, so that no other edge changes on the correlation scale.
    """
    precision = np.linalg.inv(correlation)
    i, j = rng.permutation(len(precision))[: 2 * n_changes].reshape(2, n_changes)
    sizes = strength * np.sqrt(precision[i, i] * precision[j, j])
    difference = np.zeros_like(precision)
    difference[i, j] = difference[j, i] = sizes * rng.choice([-1, 1], n_changes)
    # Damped Newton steps, from a diagonal large enough to be positive definite.
    changed = np.concatenate([i, j])
    difference[changed, changed] = np.tile(sizes, 2)
    while True:
        covariance = np.linalg.inv(precision + difference)
        excess = covariance.diagonal() - 1
        if np.abs(excess).max() < 1e-9:
            return covariance, difference
        step = np.linalg.solve(covariance**2, excess)
        difference += np.diag(step / (1 + np.sqrt(step @ excess)))
