"""Screening that stays exact.

The path is followed on a small working set for a block of knots, and then proved for all other
entries. The residual is linear in x, so between the block's ends an entry's residual differs from
its own chord by `(H r)_e`, r being the solution's distance from its chord (see `block`). By Cauchy-
Schwarz that is at most `sqrt(H_ee * r' H r)`. A loss's *screen* applies this bound, in single
precision and with a margin for the rounding. The few entries that it cannot clear are checked in
double precision.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .._core.threads import checkpoint
from .block import Block
from .interfaces import BaseLoss, Screen

SINGLE = float(np.finfo(np.float32).eps)  # twice the relative error of one rounding
_CHECKED = 1024  # suspects that are checked at once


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
        for some in chain.from_iterable(batches(found, _CHECKED) for found in others):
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


def batches(values: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Consecutive parts of `values`, with a checkpoint before each."""
    for start in range(0, len(values), size):
        checkpoint()
        yield values[start : start + size]


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` highest scores, ascending."""
    if len(scores) <= count:
        return np.arange(len(scores))
    return np.sort(np.argpartition(scores, len(scores) - count)[len(scores) - count :])
