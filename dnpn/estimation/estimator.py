"""Each condition's pooled correlation, on any subsets of the rows, in one pass over the pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._core.runner import Runner, Task
from ..data.store import Store
from ..methods.base import Method
from ..methods.pieces import Piece
from ..methods.products import Pair, Sums
from .resampling import shared_blocks
from .terms import add_totals, batches, by_mask, piece_terms, sum_terms


class Estimator:
    """Estimates by the store's method. Later steps pass the fit's `dispersions`."""

    def __init__(self, store: Store, runner: Runner, dispersions: np.ndarray | None = None) -> None:
        self.store, self.design, self.runner = store, store.design, runner
        self.all_rows = np.ones(len(store.design), bool)
        self.method = replace(store.settings.estimator, dispersions=dispersions).learn(store)

    def sums(self, masks: Sequence[np.ndarray], *, label: str = "Correlations") -> list[Pair]:
        """For each mask of the rows, its sums in both conditions. See `terms` for how.

        Only the first mask's sums are sure to have a whole `fourth`: subsamples never need theirs.
        """
        runner, work = self.store.runner, list(self._work(masks))
        n_threads = 1 if runner.executor else max(1, runner.n_threads // max(len(work), 1))
        method = runner.share(self.method)
        tasks = [(*item, method, n_threads) for item in work]
        totals = by_mask(runner.total(sum_terms, tasks, add_totals, label=label)) if tasks else {}
        return [
            (totals.get((0, (number,)), Sums()), totals.get((1, (number,)), Sums()))
            for number in range(len(masks))
        ]

    def _work(self, masks: Sequence[np.ndarray]) -> Iterator[Task]:
        """Each task's shard, and its terms."""
        store, blocks = self.store, shared_blocks(self.store)
        may_subtract = not (self.method.is_costly_in_rows or store.has_nan)
        for shard in store.shards:
            terms = [
                term
                for position, number in enumerate(shard.numbers)
                for term in piece_terms(
                    position, store.places[number], masks, blocks[number], may_subtract=may_subtract
                )
            ]
            for batch in batches(terms, self.method, len(store.genes)):
                yield shard.pieces, batch

    def correlations_at(self, gene_pairs: np.ndarray) -> np.ndarray:
        """2 x pairs: each condition's correlation of these 2 x pairs genes, from all rows."""
        if not (self.method.is_gram or self.method.has_paired_sums):
            (pair,) = self.sums([self.all_rows])
            return np.array([self.correlation(sums)[tuple(gene_pairs)] for sums in pair])
        sums = self.store.total(_paired_sums, self.method, gene_pairs)
        return self.method.reported(np.clip(sums[0] / np.sqrt(sums[1] * sums[2]), -1, 1))

    def correlation(self, sums: Sums) -> np.ndarray:
        """As users are shown it: between -1 and 1, or NaN where it is undefined."""
        R = self.method.correlation(sums)
        return self.method.reported(np.clip(R, -1, 1, out=R))


def _paired_sums(piece: Piece, method: Method, gene_pairs: np.ndarray) -> np.ndarray:
    """3 x conditions x pairs: the piece's weighted products, and each gene's squares."""
    sums = np.zeros((3, 2, gene_pairs.shape[1]))
    own = method.paired_sums(method.prepare(piece), gene_pairs)
    sums[:, piece.place.condition] = piece.place.weight * own
    return sums
