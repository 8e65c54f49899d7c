"""The edge test from end to end: its genes, its candidates and their q-values."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.messages import Notes, counted
from ..comparison import Comparison
from ..edge_results import EdgeTests, family_qvalues, two_sided_pvalues
from ..permutations import PermutationSummary
from ..pvalues import DEFAULT_FDR
from .errors import estimate
from .model import Model
from .moments import Moments
from .pooled import PooledNetwork
from .search import Search, direction_weights

MOST_GENES = 2000  # that the test works on, as it holds a few genes x genes matrices
_SPARE_CANDIDATES = 60  # beyond twice the pairs that the search frees; more only take longer
_MOST_FREED = 500  # by default; the second pass over the rows takes time in proportion


@dataclass(frozen=True)
class Family:
    """The pairs that may be edges. Each array is 2 x pairs, of positions among the fitted genes."""

    size: int  # the number of tests to correct for
    allowed: np.ndarray | None = None  # None for all pairs
    shortlist: np.ndarray | None = None  # if given, the candidates are among these


@dataclass(frozen=True)
class EdgeTester:
    comparison: Comparison
    pooled: PooledNetwork
    model: Model

    @classmethod
    def of(
        cls,
        comparison: Comparison,
        wanted: np.ndarray,
        n_hidden: int | None,
        summary: PermutationSummary | None = None,
    ) -> "EdgeTester":
        """On all genes, or the first `MOST_GENES`, of which the `wanted` come first in order."""
        is_scored = comparison.scores.is_scored
        order = np.concatenate([wanted, np.arange(len(is_scored))]).astype(np.int64)
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        moments = Moments.of(comparison, np.sort(order[is_scored[order]][:MOST_GENES]), summary)
        pooled = PooledNetwork.of(moments, n_hidden or 0, comparison.scores.runner)
        return cls(
            comparison, pooled, Model.of(moments, pooled, n_hidden, comparison.scores.runner)
        )

    def discover(
        self, family: Family, also: np.ndarray, n_candidates: int | None, notes: Notes
    ) -> EdgeTests:
        """Test the pairs that a search finds, and by default the 2 x pairs in `also` too."""
        is_testable = self.model.moments.is_testable
        in_family = is_testable & self._mask(family.allowed)
        is_wanted = in_family & self._mask(family.shortlist)
        # What changes outside of the family must be allowed for all the same.
        search = self._search()
        is_complete = search.run(max(n_candidates or 0, _MOST_FREED))
        count = n_candidates or 2 * len(search.freed) + _SPARE_CANDIDATES
        candidates = search.ranked(is_wanted, count)
        if n_candidates is None:
            extra = np.nonzero(np.triu(in_family & self._mask(also)))
            candidates = np.unique(np.hstack([candidates, extra]), axis=1)
        tests, weights = self._tests(candidates, search, family.size), search.weights(in_family)
        weights = weights[tuple(candidates)]
        is_found = _qvalues(tests, weights) <= DEFAULT_FDR
        weights = weights * direction_weights(tests.partial, self.model.moments.n_rows, is_found)
        tests = replace(tests, qvalue=_qvalues(tests, weights))

        n_found = np.count_nonzero(tests.qvalue <= DEFAULT_FDR)
        if not is_complete:
            notes.add(
                f"More than {len(search.freed):,} links seem to change. Those beyond were not "
                "allowed for, so the edges' q-values may be too small. Raise n_candidates."
            )
        elif 2 * n_found > len(tests) and len(tests) < np.count_nonzero(is_wanted) // 2:
            notes.add(
                f"{n_found} of only {counted(len(tests), 'candidate')} are significant, so more "
                "edges may differ. Raise n_candidates."
            )
        return tests

    def confirm(self, gene_pairs: np.ndarray) -> EdgeTests:
        """Test these 2 x pairs, as the whole family, with equal weights.

        The result has each pair that can be tested once, in ascending order, smaller gene first.
        """
        is_testable = self.model.moments.is_testable
        candidates = np.array(np.nonzero(np.triu(is_testable & self._mask(gene_pairs))))
        search = self._search()
        for j, k in candidates.T.tolist():
            search.free(j, k)
        search.run(len(search.freed) + _MOST_FREED)
        return self._tests(candidates, search, candidates.shape[1])

    def _search(self) -> Search:
        return Search(self.model, self.pooled.link_chance, self.comparison.scores.runner)

    def _tests(self, candidates: np.ndarray, search: Search, n_pairs: int) -> EdgeTests:
        """With the q-values of equal weights."""
        model, moments, (j, k) = self.model, self.model.moments, candidates
        if not len(j):
            return EdgeTests.empty(n_pairs, model.n_hidden)
        found = estimate(model, self.comparison, candidates, search.partners)
        pvalue = two_sided_pvalues(found.change, found.error, found.degrees_of_freedom)
        # An entry of the precision matrix is minus the partial correlation times this factor. Each
        # condition's counts by the size of its partial correlation: exact, if a link is lost.
        diagonal = moments.correlation[0].diagonal() / model.variables.scale**2
        factors = np.sqrt(diagonal[:, j] * diagonal[:, k])
        to_precision = np.average(factors, axis=0, weights=np.abs(found.partial) + 1e-9)
        return EdgeTests(
            gene_pairs=moments.genes[candidates],
            estimate=-found.change * to_precision,
            error=found.error * to_precision,
            degrees_of_freedom=found.degrees_of_freedom,
            qvalue=family_qvalues(pvalue, n_pairs),
            correlations=moments.correlation[:, j, k].astype(float),
            partial=found.partial,
            partial_error=np.full(found.partial.shape, np.nan),
            n_pairs=n_pairs,
            n_hidden=model.n_hidden,
            is_shifted=found.is_shrunk,
        )

    def _mask(self, gene_pairs: np.ndarray | None) -> np.ndarray:
        """A symmetric mask over the tester's genes, of these pairs of fitted genes. None is all."""
        genes = self.model.moments.genes
        mask = np.full((len(genes), len(genes)), gene_pairs is None)
        if gene_pairs is not None:
            j, k = np.searchsorted(genes, gene_pairs[:, np.isin(gene_pairs, genes).all(axis=0)])
            mask[j, k] = mask[k, j] = True
        return mask


def _qvalues(tests: EdgeTests, weights: np.ndarray) -> np.ndarray:
    """With the error budget shared out by these weights. None is below its own p-value."""
    return np.maximum(family_qvalues(tests.pvalue / weights, tests.n_pairs), tests.pvalue)


def confirm_edges(
    comparison: Comparison, gene_pairs: np.ndarray, n_hidden: int | None = None
) -> EdgeTests:
    """Test 2 x pairs genes that were fixed beforehand, as by another cohort. See `confirm`."""
    return EdgeTester.of(comparison, gene_pairs.T.ravel(), n_hidden).confirm(gene_pairs)
