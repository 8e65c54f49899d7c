"""The problem of a method whose correlations are products of scores, without those products."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.messages import Notes, counted, listing
from ..methods.base import Noise
from ..path.factored import FactoredLoss
from ..path.interfaces import Held
from .estimator import Estimator
from .problem import CONSTANT, Genes

_FEWEST_GENES = 1000  # below this, matrices are faster


def is_worthwhile(n_rows: int, n_genes: int) -> bool:
    return n_genes >= _FEWEST_GENES and n_rows <= 2 * n_genes


class GapsError(Exception):
    """Each pair then has rows of its own, which no product of whole columns gives."""


@dataclass(frozen=True)
class FactoredProblem:
    genes: Genes
    scores: np.ndarray  # rows x fitted genes, each row times the root of its weight
    condition: np.ndarray
    noise = Noise()

    @classmethod
    def of(
        cls, estimator: Estimator, allowed_pairs: np.ndarray | None, notes: Notes
    ) -> "FactoredProblem":
        store, condition = estimator.store, estimator.design.condition
        Z, is_used = np.zeros((len(condition), len(store.genes))), np.zeros(len(condition), bool)
        for piece in store:
            if weight := piece.place.weight:
                Z[piece.place.rows] = weight**0.5 * estimator.method.prepare(piece).dense()
                is_used[piece.place.rows] = True
        gaps = np.isnan(Z)
        is_constant = np.any(
            [gaps[is_used & (condition == side)].all(0) for side in (0, 1)], axis=0
        )
        if len(names := store.genes[gaps.any(axis=0) & ~is_constant]):
            raise GapsError(
                f"Fewer are needed without the {counted(len(names), 'gene')} with NaN in some "
                f"rows, or a single value in some source: {listing(names, 3)}. Leave those out."
            )
        genes = Genes.of(store.genes, {CONSTANT: is_constant}, allowed_pairs, notes)
        return cls(genes, Z[:, genes.columns] if is_constant.any() else Z, condition)

    def whole(self) -> FactoredLoss:
        return _Waiting(self, np.ones(len(self.condition), bool)).unpacked()

    def subsampled(self, masks: Sequence[np.ndarray]) -> list[Held]:
        return [_Waiting(self, mask) for mask in masks]


@dataclass(frozen=True)
class _Waiting:
    problem: FactoredProblem
    mask: np.ndarray

    def unpacked(self) -> FactoredLoss:
        problem, allowed_pairs = self.problem, self.problem.genes.allowed_pairs
        sides = [problem.scores[self.mask & (problem.condition == side)] for side in (0, 1)]
        for Z in sides:
            Z /= np.maximum(np.sqrt(np.einsum("ij,ij->j", Z, Z)), 1e-300)
        allowed = None if allowed_pairs is None else allowed_pairs @ [len(problem.genes.columns), 1]
        return FactoredLoss(sides[0], sides[1], allowed)
