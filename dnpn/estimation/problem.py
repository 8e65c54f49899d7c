"""From the two conditions' sums to a loss: which genes take part, their weights, the projection."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Notes, counted, listing
from ..correlation.method import Noise, Pair
from ..data.family import among
from ..path.loss import Loss
from .estimator import Estimator


@dataclass(frozen=True)
class Problem:
    """What all rows decide, and every subsample then shares."""

    estimator: Estimator
    columns: np.ndarray  # the stored genes that are fitted
    noise: Noise
    weights: np.ndarray | None = None  # the user's
    family: np.ndarray | None = None  # the user's pairs, as positions among the fitted genes

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        pair: Pair,
        weights: np.ndarray | None,
        family: np.ndarray | None,
        notes: Notes,
    ) -> "Problem":
        """Leave out the genes that the sums over all rows cannot estimate."""
        genes, method = estimator.store.genes, estimator.method
        seen = [np.broadcast_to(sums.weight, sums.total.shape) > 0 for sums in pair]
        usable = seen[0].diagonal() & seen[1].diagonal()
        reasons = {"constant or missing throughout a condition": ~usable}
        for reason, is_weak in (method.unfit_genes() | method.noisy_genes(pair)).items():
            reasons[reason], usable = usable & is_weak, usable & ~is_weak
        found = [
            f"{counted(left.sum(), 'gene')} {reason}: {listing(genes[left])}"
            for reason, left in reasons.items()
            if left.any()
        ]
        if usable.sum() < 2:
            raise ValueError(
                f"Fewer than two genes can be fitted, with {'; and '.join(found)}. Choose other "
                "genes, or more rows."
            )
        for text in found:
            notes.add(f"Left out {text}.")

        kept = np.ix_(usable, usable)
        if len(pairs := np.argwhere(np.triu(~(seen[0] & seen[1])[kept]))):
            names = ["-".join(genes[usable][both]) for both in pairs[:4]]
            notes.add(
                f"{counted(len(pairs), 'pair')} of genes cannot become edges, as no source of a "
                f"condition measures both. The first: {listing(names)}."
            )
        weights = None if weights is None else weights[kept]
        columns = np.flatnonzero(usable)
        if not usable.all():
            pair = pair[0].of_genes(columns), pair[1].of_genes(columns)
        if family is not None and not len(family := among(family, columns)):
            raise ValueError(f"No row of pairs is left, with {'; and '.join(found)}.")
        return cls(estimator, columns, method.noise(pair), weights, family)

    def loss(self, pair: Pair) -> Loss:
        A, B = (self.estimator.correlation(sums) for sums in pair)
        if len(self.columns) < len(A):
            A, B = (R[np.ix_(self.columns, self.columns)] for R in (A, B))
        weights = self.weights
        if (undefined := fill_undefined(A, B)).any():
            weights = np.where(undefined, np.inf, 1.0 if weights is None else weights)
        if self.family is not None:
            is_allowed = np.eye(len(A), dtype=bool)
            is_allowed[tuple(self.family.T)] = is_allowed[tuple(self.family.T[::-1])] = True
            weights = np.where(is_allowed, 1.0 if weights is None else weights, np.inf)
        loss = self.estimator.method.loss(A, B, self.noise)
        if weights is None:
            return loss
        if loss.weights is not None:  # a barred pair stays so, whatever its other weight
            is_barred = np.isinf(weights) | np.isinf(loss.weights)
            weights = np.multiply(
                weights, loss.weights, out=np.full(A.shape, np.inf), where=~is_barred
            )
        return replace(loss, weights=weights)


def fill_undefined(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Replace NaN so that it adds no difference between A and B, and return where it was."""
    undefined = np.isnan(A) | np.isnan(B)
    if undefined.any():
        known = np.fmax(A, B)
        np.fill_diagonal(known, 1.0)
        A[undefined] = B[undefined] = np.nan_to_num(known[undefined])
    return undefined
