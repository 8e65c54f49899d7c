"""Each condition's pooled correlation, on any subsets of the rows, in one pass over the pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._runner import Job, Runner
from ..correlation.counts import CountModel, count_correlation
from ..correlation.kendall import Ties, latent_correlation, tau_sums
from ..correlation.sums import Sums
from ..data.chunks import Values, dense
from ..data.store import Store

BLOCK_ROWS = 256
Pair = tuple[Sums, Sums]  # the reference's and the group's


@dataclass(frozen=True)
class _Ranks:
    X: Values
    ties: Ties
    in_blocks: bool
    n_threads: int

    def sums(self, kept: np.ndarray) -> Sums:
        X = dense(self.X[kept])
        n_blocks = -(-len(X) // BLOCK_ROWS) if self.in_blocks else 1
        return tau_sums(X, self.ties, n_blocks=n_blocks, n_threads=self.n_threads)


@dataclass(frozen=True)
class _Counts:
    X: Values
    depth: np.ndarray
    model: CountModel

    def sums(self, kept: np.ndarray) -> Sums:
        return self.model.sums(dense(self.X[kept]), self.depth[kept])


class Estimator:
    """Estimates from a store by the method in its settings.

    Counts need a model of each source. Its dispersion depends on which genes are stored, so a
    later step passes the fit's `dispersions`.
    """

    def __init__(self, store: Store, runner: Runner, dispersions: np.ndarray | None = None) -> None:
        self.store, self.design, self.runner = store, store.design, runner
        self.is_counts = store.settings.method == "counts"
        self.all_rows = np.ones(len(store.design), bool)
        sources = range(len(store.design.sources) if self.is_counts else 0)
        self.models = [CountModel.fit(self._count_parts(source)) for source in sources]
        if dispersions is not None:
            self.models = [replace(self.models[s], dispersion=dispersions[s]) for s in sources]

    def sums(
        self, masks: Sequence[np.ndarray], columns: np.ndarray | None = None, *, label: str
    ) -> list[Pair]:
        """The sums over each mask's rows. Masks that agree on a piece share the work on it."""
        plans = [_distinct(masks, piece.rows) for piece in self.store.pieces]
        total = sum(map(len, plans))
        n_threads = 1 if self.runner.executor else max(1, self.runner.n_threads // max(total, 1))
        jobs: Iterator[Job] = (
            (self._data(number, columns, n_threads), [kept for kept, _ in plan])
            for number, plan in enumerate(plans)
            if plan
        )
        shape = (len(self.store.genes if columns is None else columns),) * 2
        pairs = [(self._no_sums(shape), self._no_sums(shape)) for _ in masks]
        function = _Counts.sums if self.is_counts else _Ranks.sums
        with self.runner.map(function, jobs, label=label, total=total) as results:
            for piece, plan in zip(self.store.pieces, plans, strict=True):
                for _, users in plan:
                    result = next(results)
                    for user in users:
                        sums = pairs[user][self.design.condition[piece.rows[0]]]
                        sums += result
        return pairs

    def correlation(self, sums: Sums, *, clip: bool = True) -> np.ndarray:
        """NaN where it is undefined. Tests must not clip: that hides an estimate's variance."""
        R = count_correlation(sums) if self.is_counts else latent_correlation(sums)
        return np.clip(R, -1, 1, out=R) if clip else R

    def _no_sums(self, shape: tuple[int, ...]) -> Sums:
        return Sums(np.zeros(shape), np.zeros(shape) if self.is_counts else 0.0)

    def _data(self, number: int, columns: np.ndarray | None, n_threads: int) -> _Ranks | _Counts:
        piece, X = self.store.pieces[number], self.store.load(number, columns)
        if not self.is_counts:
            return _Ranks(X, self.store.settings.ties, piece.is_part, n_threads)
        model = self.models[piece.source]
        model = model if columns is None else replace(model, means=model.means[columns])
        return _Counts(X, self.store.depth[piece.rows], model)

    def _count_parts(self, source: int) -> Iterator[tuple[sparse.csr_array, np.ndarray]]:
        for number, piece in enumerate(self.store.pieces):
            if piece.source == source:
                X = self.store.load(number).astype(float)
                yield sparse.csr_array(X), self.store.depth[piece.rows]


def _distinct(masks: Sequence[np.ndarray], rows: np.ndarray) -> list[tuple[np.ndarray, list[int]]]:
    """The different non-empty choices that the masks make among `rows`, and who makes each."""
    users: dict[bytes, list[int]] = {}
    for number, mask in enumerate(masks):
        if mask[rows].any():
            users.setdefault(mask[rows].tobytes(), []).append(number)
    return [(np.frombuffer(kept, bool), numbers) for kept, numbers in users.items()]
