"""Each condition's pooled correlation, on any subsets of the rows, in one pass over the pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._core.runner import Job, Runner
from ..data.store import Store
from ..methods.base import Method, Pair
from ..methods.pieces import Piece
from ..methods.products import paired_sums
from ..methods.sums import Sums
from .resampling import shared_blocks


class Estimator:
    """Estimates by the store's method. Later steps pass the fit's `dispersions`."""

    def __init__(self, store: Store, runner: Runner, dispersions: np.ndarray | None = None) -> None:
        self.store, self.design, self.runner = store, store.design, runner
        self.all_rows = np.ones(len(store.design), bool)
        self.method = replace(store.settings.estimator, dispersions=dispersions).learn(store)

    def sums(self, masks: Sequence[np.ndarray], *, label: str = "Correlations") -> list[Pair]:
        """The sums over each mask's rows. Masks that agree on a piece share the work on it."""
        places = self.store.places
        plans = [
            _distinct([mask[place.rows] for mask in masks], blocks) if place.weight else []
            for place, blocks in zip(places, shared_blocks(self.store), strict=True)
        ]
        total = sum(map(len, plans))
        n_threads = 1 if self.runner.executor else max(1, self.runner.n_threads // max(total, 1))
        jobs: Iterator[Job] = (
            (
                (self.method, self.method.prepare(self.store.piece(number)), n_threads),
                [kept for kept, _ in plan],
            )
            for number, plan in enumerate(plans)
            if plan
        )
        pairs = [(Sums(), Sums()) for _ in masks]
        with self.runner.map(_sums, jobs, label=label, total=total) as results:
            for place, plan in zip(places, plans, strict=True):
                for _, users in plan:
                    result = next(results)
                    for user in users:
                        sums = pairs[user][place.condition]
                        sums += result
        return pairs

    def correlations_at(self, gene_pairs: np.ndarray) -> np.ndarray:
        """2 x pairs: each condition's correlation of these 2 x pairs genes, from all rows."""
        if not self.method.is_gram:
            (pair,) = self.sums([self.all_rows])
            return np.array([self.correlation(sums)[tuple(gene_pairs)] for sums in pair])
        sums = np.zeros((3, 2, gene_pairs.shape[1]))
        for piece in self.store:
            own = paired_sums(self.method.prepare(piece).dense(), gene_pairs)
            sums[:, piece.place.condition] += piece.place.weight * own
        return self.method.reported(sums[0] / np.sqrt(sums[1] * sums[2]))

    def correlation(self, sums: Sums) -> np.ndarray:
        """As users are shown it: between -1 and 1, or NaN where it is undefined."""
        R = self.method.correlation(sums)
        return self.method.reported(np.clip(R, -1, 1, out=R))


def _sums(data: tuple[Method, Piece, int], kept: np.ndarray) -> Sums:
    method, piece, n_threads = data
    return method.sums(piece, kept, n_threads).weighted(piece.place.weight)


def _distinct(
    masks: Sequence[np.ndarray], blocks: np.ndarray | None
) -> list[tuple[np.ndarray, list[int]]]:
    """The different sets of a piece's rows that the masks are made of, and which masks use each."""
    users: dict[bytes, list[int]] = {}
    for number, mask in enumerate(masks):
        parts = [mask]
        if blocks is not None and not mask.all():
            parts = [mask & (blocks == block) for block in np.unique(blocks)]
        for part in parts:
            if part.any():
                users.setdefault(part.tobytes(), []).append(number)
    return [(np.frombuffer(kept, bool), numbers) for kept, numbers in users.items()]
