"""The loss of one network, and its screen.

For a correlation matrix S, the D-trace loss of Zhang and Zou (Biometrika, 2014) is

    minimise  tr(P S P) / 2 - tr(P) + lam * sum_{i != j} w_ij |P_ij|   over symmetric P

Without the penalty, the minimiser is the precision matrix `inv(S)`. The diagonal has no penalty,
so for any other entries its best value is known:

    P_ii = (1 - sum_{k != i} S_ik P_ik) / S_ii

Putting that in leaves a lasso in the links alone, so that the solver's active set does not grow
with the number of genes. In the notation of `loss`, with `x_ij = P_ij`,

    v_ij = -S_ij (1 / S_ii + 1 / S_jj) / 2
    H_{ij,ik} = (S_jk - S_ij S_ik / S_ii) / 2      for each gene i that two links share

So two links interact only through a shared gene, by the covariance of their other genes given it.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.threads import checkpoint
from . import _kernels, _screen_kernels
from .block import Block, Knot, Recent
from .interfaces import BaseLoss, Restriction, Screen, Suspects
from .loss import free_entries
from .screening import highest

_ONE = np.ones(1)


@dataclass(frozen=True)
class PrecisionLoss(BaseLoss):
    """The lasso in the links. No diagonal entry of S may exceed 1. `weights` of None are all 1."""

    S: np.ndarray
    weights: np.ndarray | None = None

    @property
    def n_genes(self) -> int:
        return len(self.S)

    @property
    def scale(self) -> float:
        return 1.0

    def target(self, entries: np.ndarray) -> np.ndarray:
        S, (i, j) = self.S, np.divmod(entries, self.n_genes)
        return -S[i, j] * (1 / S[i, i] + 1 / S[j, j]) / 2

    def weight(self, entries: np.ndarray) -> np.ndarray:
        return np.ones(len(entries)) if self.weights is None else self.weights.ravel()[entries]

    def unpenalised(self) -> np.ndarray:
        free = free_entries(self.weights)
        return free[free % (self.n_genes + 1) != 0]

    def hessian(self, entries: np.ndarray, others: np.ndarray) -> np.ndarray:
        block, links = np.zeros((len(entries), len(others))), _Links(self, others)
        for genes, row in zip(_genes_of(entries, self.n_genes)[:, None], block, strict=True):
            links.add_product(genes, _ONE, row)
        return block

    def restricted(self, working: np.ndarray, active: np.ndarray, room: int) -> Restriction:
        return _Links(self, working)

    def screen(self, pool: Executor, notes: Any) -> Screen:
        return PrecisionScreen(self)


class _Links:
    """The `Restriction` to some links. H is sparse, so its products are computed from S afresh."""

    def __init__(self, loss: PrecisionLoss, entries: np.ndarray) -> None:
        self._S, self._genes = loss.S, _genes_of(entries, loss.n_genes)
        self.target = loss.target(entries)
        self.magnitude = np.sqrt(loss.S.diagonal()[self._genes].sum(axis=1))
        ends = self._genes.ravel()
        order = np.argsort(ends, kind="stable")
        starts = np.searchsorted(ends[order], np.arange(loss.n_genes + 1))
        self._by_gene = starts, self._genes[:, ::-1].ravel()[order], order // 2

    def row(self, position: int, slot: int) -> np.ndarray:
        return self.add_product(self._genes[position, None], _ONE, np.zeros(len(self._genes)))

    def vacate(self, slot: int, n_active: int) -> None:
        """Nothing is kept for a slot."""

    def product(self, active: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.add_product(self._genes.take(active, axis=0), u, np.zeros(len(self._genes)))

    def add_product(self, genes: np.ndarray, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Add `H u` on these links to `out`, for a u on any links x 2 `genes`."""
        _kernels.add_link_products(self._S, genes, u, *self._by_gene, out)
        return out


def _genes_of(entries: np.ndarray, n_genes: int) -> np.ndarray:
    return np.column_stack(np.divmod(entries, n_genes))


class PrecisionScreen:
    """A `Screen` that computes every link's residual at both ends of a block.

    In between, the solution strays from its chord, which is the straight line from end to end. No
    covariance given a gene exceeds 1. So the residual of link ij strays from its own chord by at
    most half of what the links of gene i and of gene j stray in all.
    """

    notes = None

    def __init__(self, loss: PrecisionLoss) -> None:
        self._loss = loss
        self._recent: Recent[np.ndarray] = Recent()

    def first_penalty(self, knot: Knot) -> float:
        return float(self._ratios(knot).max())

    def nearest(self, knot: Knot, count: int) -> np.ndarray:
        ratios = self._ratios(knot).ravel()
        near = np.flatnonzero(ratios > 0)
        return near[highest(ratios[near], count)]

    def suspects(self, block: Block) -> Iterator[Suspects]:
        n_genes, weights = self._loss.n_genes, self._loss.weights
        strays = np.tile(np.abs(block.bends).max(axis=0), 2)
        genes = np.concatenate(np.divmod(block.entries, n_genes))
        reach = np.bincount(genes, strays, n_genes) / 2
        is_suspect = np.zeros((n_genes, n_genes), bool)
        for knot in block.knot(0), block.knot(-1):
            largest = self._recent.get(knot, self._residual_sizes) + reach + reach[:, None]
            with np.errstate(invalid="ignore"):  # a barred link at a penalty of 0 is no suspect
                is_suspect |= largest > (knot.lam if weights is None else knot.lam * weights)
        yield 0, block, [np.flatnonzero(np.triu(is_suspect, 1))]

    def _ratios(self, knot: Knot) -> np.ndarray:
        """The size of each residual over its weight; 0 where there is no penalty."""
        sizes, weights = self._recent.get(knot, self._residual_sizes), self._loss.weights
        if weights is None:
            return sizes
        return np.divide(sizes, weights, out=np.zeros_like(sizes), where=weights > 0)

    def _residual_sizes(self, knot: Knot) -> np.ndarray:
        """`|P S + S P| / 2` above the diagonal, and 0 elsewhere."""
        checkpoint()
        S, (genes, terms) = self._loss.S, knot.compressed(self._loss.n_genes)
        from_links = np.empty((len(genes), len(S)))
        _screen_kernels.sparse_product(*terms, S, from_links)
        diagonal = np.ones(len(S))
        diagonal[genes] -= from_links[np.arange(len(genes)), genes]
        PS = (diagonal / S.diagonal())[:, None] * S
        PS[genes] += from_links
        return np.triu(np.abs(PS + PS.T) / 2, 1)
