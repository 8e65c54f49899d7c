"""Which edges? Refit the path's leading edges without a penalty, with jackknife errors."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from .._checks import Notes, counted
from ..path.loss import Loss
from ..path.solution import SolutionPath
from .estimator import Estimator
from .problem import fill_undefined, shift_equally

_FIRST_CANDIDATES = 60
_LEVEL = 0.1  # the false discovery rate at which the candidates are judged too few


@dataclass(frozen=True)
class EdgeTests:
    """One value for each candidate edge."""

    entries: np.ndarray  # of the path
    estimate: np.ndarray
    error: np.ndarray
    degrees_of_freedom: int
    n_pairs: int  # of genes: the family of tests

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
    estimator: Estimator,
    path: SolutionPath,
    folds: list[np.ndarray],
    n_candidates: int | None,
    notes: Notes,
) -> EdgeTests:
    """Test the first edges of the path; twice as many for as long as over a third are found."""
    edges = np.flatnonzero(path._is_edge)
    if path.stop_reason in ("unbounded", "ill_conditioned"):
        edges = edges[: -(-len(edges) // 2)]  # stay well short of a singular refit
    size = n_candidates or _FIRST_CANDIDATES
    while True:
        tests = _jackknife(estimator, path, edges[:size], folds)
        n_found = np.count_nonzero(tests.qvalue <= _LEVEL)
        is_crowded = 3 * n_found > len(tests.entries) and len(tests.entries) < tests.n_pairs
        if not is_crowded or n_candidates or size >= len(edges):
            break
        size *= 2
    if is_crowded and path._knots[-1] > 0:
        remedy = "Raise n_candidates" if size < len(edges) else "Fit with a larger max_edges"
        notes.add(
            f"{n_found} of only {counted(len(tests.entries), 'candidate')} are significant. Edges "
            f"that the refit lacks can bias it, so the q-values may be too small. {remedy}."
        )
    return tests


def _jackknife(
    estimator: Estimator, path: SolutionPath, edges: np.ndarray, folds: list[np.ndarray]
) -> EdgeTests:
    n_pairs = path._n_genes * (path._n_genes - 1) // 2
    if not len(edges):
        return EdgeTests(edges, np.empty(0), np.empty(0), len(folds) - 1, n_pairs)
    genes, local = np.unique([path._rows[edges], path._columns[edges]], return_inverse=True)
    rows, columns = local.reshape(2, -1)
    support = np.concatenate(
        [rows * len(genes) + columns, np.arange(len(genes)) * (len(genes) + 1)]
    )

    masks = [estimator.all_rows, *(~fold for fold in folds)]
    losses = []
    for pair in estimator.sums(masks, genes, label="Jackknife"):
        A, B = map(estimator.correlation, pair)
        fill_undefined(A, B)
        losses.append(Loss(A, B))
    try:
        fits = [_unpenalised(loss, support) for loss in losses]
    except np.linalg.LinAlgError:
        # Only a last resort, since a shift shrinks the estimates.
        matrices = [R for loss in losses for R in (loss.A, loss.B)]
        shift_equally(matrices, np.ones(len(genes)))
        for R in matrices:
            R[np.diag_indices_from(R)] += 1e-3
        fits = [_unpenalised(loss, support) for loss in losses]
    estimate, *replicates = (x[: len(edges)] for x in fits)
    error = np.std(replicates, axis=0) * np.sqrt(len(folds) - 1)
    return EdgeTests(edges, estimate, error, len(folds) - 1, n_pairs)


def _unpenalised(loss: Loss, support: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(loss.hessian(support, support)), loss.target(support))
