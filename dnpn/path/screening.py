"""Screening that stays exact.

The path is followed on a small working set for a block of knots, and then proved for all other
entries. The residual is linear in x, so between the block's ends an entry's residual differs from
its own chord by `(H r)_e`, r being the solution's distance from its chord. By Cauchy-Schwarz that
is at most `sqrt(H_ee * r' H r)`. The few entries that this bound cannot clear are checked exactly.
"""

from dataclasses import dataclass, field

import numpy as np

from .._threads import checkpoint
from . import _kernels
from .active import ActiveSet
from .loss import Loss, breach


@dataclass
class Block:
    """Consecutive knots on one working set, from the point at which the block starts."""

    working: np.ndarray
    lambdas: list[float] = field(default_factory=list)
    x: list[np.ndarray] = field(default_factory=list)
    residuals: list[np.ndarray] = field(default_factory=list)

    def record(self, active: ActiveSet, *, jump: bool = False) -> None:
        """Add a knot. Events at one penalty share a knot, unless the solution jumped there."""
        if self.lambdas and self.lambdas[-1] == active.lam and not jump:
            del self.lambdas[-1], self.x[-1], self.residuals[-1]
        self.lambdas.append(active.lam)
        self.x.append(active.x.copy())
        self.residuals.append(active.residual.copy())

    def violation(self, loss: Loss, last: np.ndarray) -> float:
        """The breach of optimality at the last knot, given the whole residual computed afresh."""
        penalty = self.lambdas[-1] * loss.weight(self.working)
        return breach(self.x[-1], last.ravel()[self.working], penalty)


def nearest_entries(loss: Loss, residual: np.ndarray, lam: float, count: int) -> np.ndarray:
    """About `count` entries that are nearest to the boundary; fewer where the rest are far."""
    for share in (0.8, 0.6, 0.4, 0.1):
        near = _kernels.entries_above(residual, _weight_rows(loss), max(share * lam, 1e-300))
        if len(near) >= count:
            break
    with np.errstate(divide="ignore", invalid="ignore"):
        nearness = np.abs(residual.ravel()[near]) / loss.weight(near)
    return near[np.argpartition(-nearness, count)[:count]] if len(near) > count else near


def missed_entries(loss: Loss, block: Block, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The entries outside the working set that leave the boundary within the block, earliest first.

    `first` and `last` are the whole residuals at the block's ends.
    """
    lambdas, x = np.array(block.lambdas), np.array(block.x)
    used = np.flatnonzero(x.any(axis=0))
    x, residuals = x[:, used], np.array(block.residuals)[:, used]

    # Each knot's distance from the chord, in the norm of H.
    fall = lambdas[0] - lambdas[-1]
    shares = (lambdas[0] - lambdas) / fall if fall else np.linspace(0, 1, len(lambdas))
    r = x - x[0] - np.outer(shares, x[-1] - x[0])
    Hr = residuals[0] + np.outer(shares, residuals[-1] - residuals[0]) - residuals
    radii = np.sqrt(np.abs(np.einsum("te,te->t", r, Hr)))

    suspects = _kernels.uncleared_entries(
        loss.A, loss.B, _weight_rows(loss), first, last, lambdas, shares, radii
    )
    suspects = suspects[~np.isin(suspects, block.working, assume_unique=True)]
    earliest = np.empty(len(suspects))
    for start in range(0, len(suspects), 2048):
        checkpoint()
        some = suspects[start : start + 2048]
        exact = loss.target(some) - x @ loss.hessian(block.working[used], some)
        outside = np.abs(exact) - np.outer(lambdas, loss.weight(some)) > 2 * loss.tolerance
        earliest[start : start + 2048] = np.where(outside.any(axis=0), outside.argmax(axis=0), -1)
    missed = earliest >= 0
    return suspects[missed][np.argsort(earliest[missed], kind="stable")]


def _weight_rows(loss: Loss) -> np.ndarray:
    """The weights for the kernels, which repeat a single row."""
    return np.ones((1, loss.n_genes)) if loss.weights is None else loss.weights
