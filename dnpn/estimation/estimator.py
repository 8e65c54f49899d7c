"""Each condition's pooled correlation, on any subsets of the rows, in one pass over the pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._runner import Job, Runner
from ..correlation.method import Method, Pair, Piece
from ..correlation.sums import Sums
from ..data.store import Store


class Estimator:
    """Estimates by the store's method. Later steps pass the fit's `dispersions`."""

    def __init__(self, store: Store, runner: Runner, dispersions: np.ndarray | None = None) -> None:
        self.store, self.design, self.runner = store, store.design, runner
        self.all_rows = np.ones(len(store.design), bool)
        self.method = replace(store.settings.estimator, dispersions=dispersions).learn(store)

    def sums(
        self, masks: Sequence[np.ndarray], columns: np.ndarray | None = None, *, label: str
    ) -> list[Pair]:
        """The sums over each mask's rows. Masks that agree on a piece share the work on it."""
        plans = [_distinct(masks, place.rows) for place in self.store.places]
        total = sum(map(len, plans))
        n_threads = 1 if self.runner.executor else max(1, self.runner.n_threads // max(total, 1))
        method = self.method if columns is None else self.method.of_genes(columns)
        jobs: Iterator[Job] = (
            ((method, self.store.piece(number, columns), n_threads), [kept for kept, _ in plan])
            for number, plan in enumerate(plans)
            if plan
        )
        shape = (len(self.store.genes if columns is None else columns),) * 2
        pairs = [(self._no_sums(shape), self._no_sums(shape)) for _ in masks]
        with self.runner.map(_sums, jobs, label=label, total=total) as results:
            for place, plan in zip(self.store.places, plans, strict=True):
                for _, users in plan:
                    result = next(results)
                    for user in users:
                        sums = pairs[user][self.design.condition[place.rows[0]]]
                        sums += result
        return pairs

    def correlation(self, sums: Sums, *, clip: bool = True) -> np.ndarray:
        """NaN where it is undefined. Tests must not clip: that hides an estimate's variance."""
        R = self.method.correlation(sums)
        return np.clip(R, -1, 1, out=R) if clip else R

    def _no_sums(self, shape: tuple[int, ...]) -> Sums:
        return Sums(np.zeros(shape), np.zeros(shape) if self.method.n_matrices > 1 else 0.0)


def _sums(data: tuple[Method, Piece, int], kept: np.ndarray) -> Sums:
    method, piece, n_threads = data
    return method.sums(piece, kept, n_threads)


def _distinct(masks: Sequence[np.ndarray], rows: np.ndarray) -> list[tuple[np.ndarray, list[int]]]:
    """The different non-empty choices that the masks make among `rows`, and who makes each."""
    users: dict[bytes, list[int]] = {}
    for number, mask in enumerate(masks):
        if mask[rows].any():
            users.setdefault(mask[rows].tobytes(), []).append(number)
    return [(np.frombuffer(kept, bool), numbers) for kept, numbers in users.items()]
