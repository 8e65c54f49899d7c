"""From the two conditions' sums to a loss: which genes take part, their weights, the projection."""

from dataclasses import dataclass

import numpy as np

from .._checks import Notes, counted, listing
from ..correlation.counts import gene_noise
from ..correlation.projection import diagonal_shift, project_psd
from ..path.loss import Loss
from .estimator import Estimator, Pair

_MOST_NOISE = 0.5  # the standard error of a gene's correlation with another like it
_NOISE_FLOOR = 0.2


@dataclass(frozen=True)
class Problem:
    """What all rows decide, and every subsample then shares."""

    estimator: Estimator
    columns: np.ndarray  # the stored genes that are fitted
    noise: np.ndarray | None  # for counts: each one's `gene_noise`, over both conditions
    weights: np.ndarray | None = None  # the user's

    @classmethod
    def of(
        cls, estimator: Estimator, pair: Pair, weights: np.ndarray | None, notes: Notes
    ) -> "Problem":
        """Leave out the genes that the sums over all rows cannot estimate."""
        genes, noise = estimator.store.genes, None
        seen = [np.broadcast_to(sums.weight, sums.total.shape) > 0 for sums in pair]
        usable = seen[0].diagonal() & seen[1].diagonal()
        reasons = {"constant or missing throughout a condition": ~usable}
        if estimator.is_counts:
            noise = np.sqrt(np.hypot(*(gene_noise(sums) ** 2 for sums in pair)))
            reasons["too weakly expressed or too uniform to estimate"] = weak = usable & (
                noise**2 > _MOST_NOISE
            )
            usable = usable & ~weak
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
        noise = None if noise is None else noise[usable]
        weights = None if weights is None else weights[kept]
        return cls(estimator, np.flatnonzero(usable), noise, weights)

    def loss(self, pair: Pair) -> Loss:
        A, B = (self.estimator.correlation(sums) for sums in pair)
        if len(self.columns) < len(A):
            A, B = (R[np.ix_(self.columns, self.columns)] for R in (A, B))
        weights = self.weights
        if (undefined := fill_undefined(A, B)).any():
            weights = np.where(undefined, np.inf, 1.0 if weights is None else weights)
        if self.noise is None:
            psd = self.estimator.store.settings.psd
            return Loss(project_psd(A, psd), project_psd(B, psd), weights)
        shift = equal_shift(A, B, self.noise)
        for R in A, B:
            R[np.diag_indices_from(R)] += shift
        scale = penalty_scale(self.noise)
        return Loss(A, B, np.outer(scale, scale) * (1.0 if weights is None else weights))


def penalty_scale(noise: np.ndarray) -> np.ndarray:
    """For counts, an entry's penalty is weighted by the product of its two genes' scales.

    Noise well under the floor makes no difference, so with many cells the scales approach 1.
    """
    scale = np.hypot(noise, _NOISE_FLOOR)
    return scale / np.median(scale)


def fill_undefined(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Replace NaN so that it adds no difference between A and B, and return where it was."""
    undefined = np.isnan(A) | np.isnan(B)
    if undefined.any():
        known = np.fmax(A, B)
        np.fill_diagonal(known, 1.0)
        A[undefined] = B[undefined] = np.nan_to_num(known[undefined])
    return undefined


def equal_shift(A: np.ndarray, B: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The least multiple of `noise**2` that, added to both diagonals, leaves neither indefinite."""
    return max(diagonal_shift(R / np.outer(noise, noise)) for R in (A, B)) * noise**2
