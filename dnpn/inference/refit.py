"""Which edges? Refit the path's leading edges without a penalty, with jackknife errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .._checks import Notes, counted
from ..correlation.noise import equal_shift
from ..estimation.problem import Problem, fill_undefined
from ..path.loss import Loss
from ..path.solution import Trace

_FIRST_CANDIDATES = 60
_CANNOT_GROW = "The path cannot go on: use fewer genes, and none that copies another"
LEVEL = 0.1  # the false discovery rate at which an edge is called significant


@dataclass(frozen=True)
class EdgeTests:
    """One value for each candidate edge."""

    entries: np.ndarray  # of the path
    estimate: np.ndarray
    error: np.ndarray
    degrees_of_freedom: int
    n_pairs: int  # of genes: the family of tests
    is_shifted: bool  # whether the diagonals were raised, which shrinks the estimates

    @property
    def pvalue(self) -> np.ndarray:
        t = np.divide(
            self.estimate, self.error, out=np.zeros(len(self.error)), where=self.error > 0
        )
        return 2 * stats.t.sf(np.abs(t), self.degrees_of_freedom)

    @property
    def qvalue(self) -> np.ndarray:
        """Benjamini-Hochberg, with p = 1 for every pair that is not a candidate."""
        if not len(self.entries):
            return np.empty(0)
        adjusted = stats.false_discovery_control(self.pvalue)
        return np.minimum(adjusted * self.n_pairs / len(self.entries), 1.0)

    @property
    def margin(self) -> np.ndarray:
        """Half the width of a 95% interval."""
        return stats.t.isf(0.025, self.degrees_of_freedom) * self.error


def edge_tests(
    problem: Problem,
    path: Trace,
    folds: list[np.ndarray],
    n_candidates: int | None,
    notes: Notes,
) -> EdgeTests:
    """Test the first edges of the path; twice as many for as long as over a third are found."""
    edges = np.flatnonzero(path.is_edge)
    if path.stop_reason in ("unbounded", "ill_conditioned"):
        edges = edges[: -(-len(edges) // 2)]  # stay well short of a singular refit
    size = n_candidates or _FIRST_CANDIDATES
    while True:
        tests = _test(problem, path, edges[:size], folds)
        n_found = np.count_nonzero(tests.qvalue <= LEVEL)
        is_crowded = 3 * n_found > len(tests.entries)
        if not is_crowded or n_candidates or size >= len(edges):
            break
        size *= 2
    if is_crowded and (size < len(edges) or path.knots[-1] > 0):
        remedy = "Fit with a larger max_edges" if path.stop_reason == "max_edges" else _CANNOT_GROW
        remedy = "Raise n_candidates" if size < len(edges) else remedy
        notes.add(
            f"{n_found} of only {counted(len(tests.entries), 'candidate')} are significant. Edges "
            f"that the refit lacks can bias it, so the q-values may be too small. {remedy}."
        )
    return tests


def _test(problem: Problem, path: Trace, edges: np.ndarray, folds: list[np.ndarray]) -> EdgeTests:
    n_pairs = path.n_genes * (path.n_genes - 1) // 2
    if not len(edges):
        return EdgeTests(edges, np.empty(0), np.empty(0), len(folds) - 1, n_pairs, is_shifted=False)
    genes, local = np.unique([path.rows[edges], path.columns[edges]], return_inverse=True)
    ends, estimator = local.reshape(2, -1), problem.estimator
    masks = [estimator.all_rows, *(~fold for fold in folds)]
    losses = []
    for pair in estimator.sums(masks, genes, label="Jackknife"):
        A, B = (estimator.correlation(sums, clip=False) for sums in pair)
        fill_undefined(A, B)
        losses.append(Loss(A, B))

    # A shift shrinks the estimates, so ranks get one only if the refit has no minimum without it.
    support = _support(ends, len(genes))
    is_shifted = (
        estimator.method.reads_depth
        or np.linalg.eigvalsh(losses[0].hessian(support, support))[0] < 1e-6
    )
    if is_shifted:
        noise = np.ones(len(genes)) if problem.noise.genes is None else problem.noise.genes[genes]
        shift = equal_shift(losses[0].A, losses[0].B, noise) + 1e-6
        losses = [Loss(loss.A + np.diag(shift), loss.B + np.diag(shift)) for loss in losses]
    estimate, error = _jackknife(losses, ends)
    tests = EdgeTests(edges, estimate, error, len(folds) - 1, n_pairs, bool(is_shifted))

    # Candidates that the path chose for their noise can prop each other up. So refit those that
    # seem significant on their own, and widen each error until t is the smaller of the two.
    found = tests.qvalue <= LEVEL
    if not found.any():
        return tests
    alone, alone_error = _jackknife(losses, ends[:, found])
    widened = error.copy()
    widened[found] = np.maximum(error[found], alone_error * np.abs(estimate[found] / alone))
    return replace(tests, error=widened)


def _support(ends: np.ndarray, n_genes: int) -> np.ndarray:
    """The entries of these edges, and then of their genes' diagonals."""
    return np.concatenate([ends[0] * n_genes + ends[1], np.unique(ends) * (n_genes + 1)])


def _jackknife(losses: list[Loss], ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first loss's unpenalised estimates, and their errors from the others'."""
    support = _support(ends, losses[0].n_genes)
    estimate, *replicates = (
        np.linalg.solve(loss.hessian(support, support), loss.target(support))[: ends.shape[1]]
        for loss in losses
    )
    return estimate, np.std(replicates, axis=0) * np.sqrt(len(replicates) - 1)
