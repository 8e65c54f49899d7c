"""Pairs of networks that differ in a few known edges."""

import numpy as np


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
