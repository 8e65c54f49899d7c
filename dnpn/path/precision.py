"""The exact path of one network, on the solver that traces the difference of two.

For a correlation matrix S, the D-trace loss of Zhang and Zou (Biometrika, 2014) is

    minimise  tr(P S P) / 2 - tr(P) + lam * sum_{i != j} w_ij |P_ij|   over symmetric P

Without the penalty, the minimiser is the precision matrix `inv(S)`. The diagonal has no penalty,
so for any other entries its best value is known:

    P_ii = (1 - sum_{k != i} S_ik P_ik) / S_ii

Putting that in leaves a lasso in the links alone, so that the solver's active set does not grow
with the number of genes. The diagonal is put back afterwards. In the notation of `loss`, with
`x_ij = P_ij`,

    v_ij = -S_ij (1 / S_ii + 1 / S_jj) / 2
    H_{ij,ik} = (S_jk - S_ij S_ik / S_ii) / 2      for each gene i that two links share

So two links interact only through a shared gene, by the covariance of their other genes given it.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.sparse import sparse_product
from .._core.threads import checkpoint, interruptible
from .._core.validation import check_integer, check_penalty, symmetric_matrix
from . import _kernels
from .block import Block, Knot, Recent
from .interfaces import BaseLoss, Restriction, Screen, Suspects
from .loss import free_entries
from .screening import highest
from .solution import SolutionPath, Trace
from .solver import Limits, check_semi_definite, checked_weights, trace_path

_ONE = np.ones(1)


def solve_precision_path(
    S: ArrayLike,
    *,
    max_edges: int = 500,
    lambda_min: float = 0.0,
    penalty_weights: ArrayLike | None = None,
) -> SolutionPath:
    """The exact path of one sparse network, by the lasso-penalised D-trace loss.

    This minimises over symmetric P::

        tr(P S P) / 2 - tr(P) + lam * sum_{i != j} w_ij |P_ij|

    for every `lam` at once. P estimates the precision matrix `inv(S)`. Nothing forces it to be
    positive definite.

    Parameters
    ----------
    S
        A positive semi-definite genes x genes matrix, as from `pooled_correlation`.
    max_edges
        Stop before there are more links than this. A link is an undirected off-diagonal entry.
    lambda_min
        Stop at this penalty.
    penalty_weights
        The symmetric weights w, as in `solve_path`. Their diagonal is not used.

    Returns
    -------
    SolutionPath
        Its `delta(lam)` is P, with the diagonal. If S is singular, as with more genes than rows,
        the loss has no minimum below some penalty. The path ends there with the `stop_reason`
        `"unbounded"`, or with `"ill_conditioned"` if P grows too large to be trusted just before.

    Examples
    --------
    >>> import dnpn
    >>> path = dnpn.solve_precision_path([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
    >>> path.delta(0).toarray().round(2)[0].tolist()
    [1.56, -0.94, 0.0]
    """
    S = symmetric_matrix("S", S)
    check_integer("max_edges", max_edges, least=0)
    check_penalty("lambda_min", lambda_min)
    weights = None if penalty_weights is None else checked_weights(penalty_weights, len(S))
    if len(constant := np.flatnonzero(S.diagonal() <= 0)):
        raise ValueError(
            f"The diagonal of S must be positive, but S[{constant[0]}, {constant[0]}] is "
            f"{S[constant[0], constant[0]]:g}. Leave out the genes that do not vary."
        )

    def check_and_trace() -> Trace:
        check_semi_definite("S", S)
        return trace_precision_path(S, weights, Limits(max_edges, float(lambda_min)))

    return SolutionPath(interruptible(check_and_trace))


def trace_precision_path(S: np.ndarray, weights: np.ndarray | None, limits: Limits) -> Trace:
    """The path of P, with its diagonal, for arguments that have been checked."""
    # Dividing S by a number multiplies P by it, and changes neither penalties nor residuals.
    largest = S.diagonal().max()
    links = trace_path(PrecisionLoss(S if largest == 1 else S / largest, weights), limits)
    return _with_diagonal(replace(links, values=links.values / largest), S)


def _with_diagonal(links: Trace, S: np.ndarray) -> Trace:
    """The path of the links, with each gene's diagonal entry put in front of them."""
    genes, i, j = np.arange(len(S)), links.rows, links.columns
    places = np.tile(np.arange(len(i)), 2), np.concatenate([i, j])
    to_genes = sparse.csr_array((np.tile(S[i, j], 2), places), shape=(len(i), len(S)))
    diagonal = (1 - (links.values @ to_genes).toarray()) / S.diagonal()
    values = sparse.csr_array(sparse.hstack([sparse.csr_array(diagonal), links.values], "csr"))
    return replace(links, rows=np.append(genes, i), columns=np.append(genes, j), values=values)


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
        sparse_product(*terms, S, from_links)
        diagonal = np.ones(len(S))
        diagonal[genes] -= from_links[np.arange(len(genes)), genes]
        PS = (diagonal / S.diagonal())[:, None] * S
        PS[genes] += from_links
        return np.triu(np.abs(PS + PS.T) / 2, 1)
