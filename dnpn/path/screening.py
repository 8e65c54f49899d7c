"""Screening that stays exact.

The path is followed on a small working set for a block of knots, and then proved for all other
entries. The residual is linear in x, so between the block's ends an entry's residual differs from
its own chord by `(H r)_e`, r being the solution's distance from its chord (see `block`). By Cauchy-
Schwarz that is at most `sqrt(H_ee * r' H r)`. A loss's *screen* applies this bound, in single
precision and with a margin for the rounding. The few entries that it cannot clear are checked in
double precision.
"""

from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from .._core.sparse import sparse_product
from .._core.threads import checkpoint
from . import _screen_kernels as kernels
from .block import Block, Knot, Recent
from .interfaces import BaseLoss, Screen, Suspects

_Residual = tuple[np.ndarray, float]  # of all entries, and a bound on its rounding error
SINGLE = float(np.finfo(np.float32).eps)  # twice the relative error of one rounding
_CHECKED = 1024  # suspects that are checked at once, whose rows of H then stay in the cache
_BAND = 512  # rows of the product in one task, which stay in the cache
# Checking one suspect in double precision costs about as much as this many entries of a product.
_ENTRIES_FOR_A_SUSPECT = 400


def missed_entries(
    loss: BaseLoss, screen: Screen, block: Block, working: np.ndarray
) -> tuple[np.ndarray, int]:
    """Entries outside `working` that leave the boundary, earliest first; none if the block holds.

    With them comes the number of a knot up to which the block holds even so.
    """
    for offset, part, suspects in screen.suspects(block):
        used = part.x.any(axis=0)
        entries, x = part.entries[used], part.x[:, used]
        missed, knots, count = [], [], 0
        others = (found[~np.isin(found, working, assume_unique=True)] for found in suspects)
        for some in (own[k : k + _CHECKED] for own in others for k in range(0, len(own), _CHECKED)):
            checkpoint()
            exact = loss.target(some) - x @ loss.hessian(entries, some)
            outside = np.abs(exact) - np.outer(part.lambdas, loss.weight(some)) > 2 * loss.tolerance
            leaves = outside.any(axis=0)
            missed.append(some[leaves])
            knots.append(outside[:, leaves].argmax(axis=0))
            if (count := count + len(missed[-1])) > 8 * (len(working) + _CHECKED):
                break  # far more than a working set can take
        if count:
            return np.concatenate(missed)[np.argsort(np.concatenate(knots), kind="stable")], offset
    return working[:0], len(block) - 1


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` highest scores, ascending."""
    if len(scores) <= count:
        return np.arange(len(scores))
    return np.sort(np.argpartition(scores, len(scores) - count)[len(scores) - count :])


class DenseScreen:
    """The `Screen` of a loss whose matrices are held: every residual at both ends of each block.

    Residuals are in units of the loss's scale, so that none overflows.
    """

    notes = None

    def __init__(
        self,
        loss: BaseLoss,
        A: np.ndarray,
        B: np.ndarray,
        weights: np.ndarray | None,
        pool: Executor,
    ) -> None:
        self._loss, self._A, self._B, self._pool = loss, A, B, pool
        self._weights = np.ones((1, loss.n_genes)) if weights is None else weights
        self._recent: Recent[_Residual] = Recent()

    def first_penalty(self, knot: Knot) -> float:
        genes, DB = self._half_product(knot, np.float64)
        ADB = self._A[genes].T @ DB if len(genes) else np.zeros((0, 0))
        return kernels.largest_ratio(self._A, self._B, ADB, self._weights)

    def nearest(self, knot: Knot, count: int) -> np.ndarray:
        residual, _ = self._recent.get(knot, self._residual)
        for share in (0.8, 0.6, 0.4, 0.1):
            level = max(share * knot.lam / self._loss.scale, 1e-300)
            near = kernels.entries_above(residual, self._weights, level)
            if len(near) >= count:
                break
        with np.errstate(divide="ignore", invalid="ignore"):
            return near[highest(np.abs(residual.ravel()[near]) / self._loss.weight(near), count)]

    def suspects(self, block: Block) -> Iterator[Suspects]:
        """A bent block leaves more suspects. It is cut if another product would cost less."""
        first, last = (self._recent.get(block.knot(end), self._residual) for end in (0, -1))
        return self._suspects(block, 0, first, last, depth=3 if self._loss.n_genes > _BAND else 0)

    def _suspects(
        self, part: Block, offset: int, first: _Residual, last: _Residual, *, depth: int
    ) -> Iterator[Suspects]:
        loss, most = self._loss, self._loss.n_genes**2
        if len(part) > 2 and depth:
            most = most // _ENTRIES_FOR_A_SUSPECT + 2 * len(part.entries)
        ends = first[0], last[0], max(first[1], last[1])
        chord = part.lambdas / loss.scale, part.shares, part.radii
        found = kernels.uncleared_in_matrix(
            self._A, self._B, loss.scale, self._weights, *ends, chord, most
        )
        if len(found) <= most:
            yield offset, part, [found]
            return
        cut = part.sharpest
        middle = self._residual(part.knot(cut))
        yield from self._suspects(part[: cut + 1], offset, first, middle, depth=depth - 1)
        yield from self._suspects(part[cut:], offset + cut, middle, last, depth=depth - 1)

    def _residual(self, knot: Knot) -> _Residual:
        """The upper triangle, from a product as thin as the genes in use are few, and its error."""
        loss = self._loss
        genes, DB = self._half_product(knot, np.float32)
        left = kernels.single_rows(self._A, genes, 1 / loss.scale)
        ADB = np.empty((loss.n_genes,) * 2, np.float32)

        def multiply(top: int) -> None:
            checkpoint()
            np.matmul(left[:, top : top + _BAND].T, DB, out=ADB[top : top + _BAND])

        for _ in self._pool.map(multiply, range(0, loss.n_genes, _BAND)):
            checkpoint()
        kernels.to_residual(ADB, self._A, self._B, 1 / loss.scale)
        longest = [np.einsum("kg,kg->g", M, M).max() ** 0.5 for M in (left, DB)]
        return ADB, SINGLE * (2 + (len(genes) + 4) * float(longest[0] * longest[1]))

    def _half_product(self, knot: Knot, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """The genes in use, and their rows of D B."""
        genes, terms = knot.compressed(self._loss.n_genes)
        DB: np.ndarray = np.empty((len(genes), self._loss.n_genes), dtype)
        sparse_product(*terms, self._B, DB)
        return genes, DB
