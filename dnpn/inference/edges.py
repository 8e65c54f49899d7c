"""Which edges? The path's first are refitted, and the weak ones dropped until the rest stand."""

from dataclasses import dataclass

import numpy as np

from .._core.messages import Notes, counted
from ..path.solution import Trace
from .donors import Moderated
from .edge_results import EdgeTests, family_qvalues, two_sided_pvalues
from .pvalues import DEFAULT_FDR
from .refit import Refit
from .replicates import Replicates
from .row_scores import RowScores

_FIRST_CANDIDATES = 60
_LEAST_T = 3.0
_DROPPED_SHARE = 0.25  # of the weak candidates, in each round
_FEWEST_ROWS = 10  # of each condition that must have both genes, where some rows lack one
_TAILS = 4  # a product of Gaussians has kurtosis 9, so its variance is known a quarter as well
_MOST_DF = 50  # however many the rows, the choice of the candidates leaves heavier tails
_CANNOT_GROW = "The path cannot go on: use fewer genes, and none that copies another"


@dataclass(frozen=True)
class EdgeTester:
    path: Trace
    scores: RowScores
    replicates: Replicates
    donors: Moderated | None
    n_pairs: int

    def run(self, n_candidates: int | None, notes: Notes) -> EdgeTests:
        """Test the path's first edges; twice as many for as long as over a third are found."""
        path, is_scored = self.path, self.scores.is_scored
        edges = np.flatnonzero(path.is_edge & is_scored[path.rows] & is_scored[path.columns])
        if path.stop_reason in ("unbounded", "ill_conditioned"):
            edges = edges[: -(-len(edges) // 2)]  # stay well short of a singular refit
        size = n_candidates or _FIRST_CANDIDATES
        while True:
            tests = self._test(edges[:size])
            n_found = np.count_nonzero(tests.qvalue <= DEFAULT_FDR)
            is_crowded = 3 * n_found > len(edges[:size])
            if not is_crowded or n_candidates or size >= len(edges):
                break
            size *= 2
        if is_crowded and (size < len(edges) or path.knots[-1] > 0):
            is_cut = path.stop_reason == "max_edges"
            remedy = "Fit with a larger max_edges" if is_cut else _CANNOT_GROW
            remedy = "Raise n_candidates" if size < len(edges) else remedy
            notes.add(
                f"{n_found} of only {counted(len(tests), 'candidate')} are significant. "
                f"Edges that the refit lacks can bias it, so the q-values may be too small. "
                f"{remedy}."
            )
        return tests

    def _test(self, edges: np.ndarray) -> EdgeTests:
        """A candidate that is dropped keeps the figures that it had then."""
        if not len(edges):
            none, two = np.empty(0), np.empty((2, 0))
            ends = two.astype(int)
            return EdgeTests(ends, none, none, none, none, two, two, two, self.n_pairs, 0, False)
        genes, gene_pairs = np.unique(
            [self.path.rows[edges], self.path.columns[edges]], return_inverse=True
        )
        refit, gene_pairs = (
            Refit(self.scores, genes, self.replicates, self.donors),
            gene_pairs.reshape(2, -1),
        )
        n_rows = np.array([side.n_rows[tuple(gene_pairs)] for side in refit.sides])
        present = (n_rows / [[len(side.rows)] for side in refit.sides]).min(axis=0)
        is_seen = (present == 1) | (n_rows.min(axis=0) >= _FEWEST_ROWS)
        edges, gene_pairs, df = edges[is_seen], gene_pairs[:, is_seen], self._df(present[is_seen])

        inflation = (1 - min(self.scores.leverage, 0.5)) ** -0.5
        estimate, error = np.empty((2, len(edges)))
        kept = np.arange(len(edges))
        while len(kept):
            estimate[kept], error[kept] = refit.estimates(gene_pairs[:, kept])
            # Real edges too weak to be kept bias the others, and the more so the denser they are.
            density = np.sum(np.abs(estimate[kept]) > _LEAST_T * error[kept]) / self.path.n_genes
            error[kept] *= inflation * np.sqrt(1 + density / 3)
            t = np.abs(estimate[kept]) / np.maximum(error[kept], 1e-300)
            if not (n_weak := np.count_nonzero(t < _LEAST_T)):
                break
            kept = np.sort(kept[np.argsort(t)[int(np.ceil(_DROPPED_SHARE * n_weak)) :]])
        j, k = gene_pairs
        precisions = [
            np.linalg.inv(S + 0.05 * np.eye(len(S))) for S in (refit.plain.A, refit.plain.B)
        ]
        return EdgeTests(
            gene_pairs=genes[gene_pairs],
            estimate=estimate,
            error=error,
            degrees_of_freedom=df,
            qvalue=family_qvalues(two_sided_pvalues(estimate, error, df), self.n_pairs),
            correlations=np.array([side.correlation[j, k] for side in refit.sides]),
            partial=np.array([-P[j, k] / np.sqrt(P[j, j] * P[k, k]) for P in precisions]),
            partial_error=np.maximum(n_rows[:, is_seen], 1) ** -0.5,
            n_pairs=self.n_pairs,
            n_hidden=0,
            is_shifted=bool(refit.shift > 0.01),
        )

    def _df(self, present: np.ndarray) -> np.ndarray:
        """Welch's degrees of freedom, for replicates of which this share has both genes."""
        only_reference, only_group, both = np.bincount(self.replicates.role, minlength=3)
        n = np.array([only_reference, only_group]) + both
        n = n if self.donors is None else np.bincount(self.replicates.condition)
        df = present * np.sum(1 / n) ** 2 / np.sum(1 / n**2 / (n - 1)) / _TAILS
        return np.clip(df, 1, min(_MOST_DF, self.donors.total_df if self.donors else np.inf))
