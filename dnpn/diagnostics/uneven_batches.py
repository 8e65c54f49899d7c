"""`uneven_batches`: pooling by size compares one mix of batches with another."""

import numpy as np

from .._core.messages import Check
from .effect import Effect, pair_mean
from .evidence import Evidence

_TOLERATED_BIAS = 0.3  # of a difference, in its standard errors; it adds 9% to the squared error
_ALIKE = 0.1  # the total change of the sources' shares below which the two poolings agree
_CHANCE_MARGIN = 1.5  # since the pairs err together, chance can exceed its expected size


def check(evidence: Evidence, effect: Effect) -> Check | None:
    if evidence.settings.pooling != "size" or _bias(evidence) <= _TOLERATED_BIAS:
        return None
    return Check(
        "uneven_batches",
        "The batches differ in their correlations, and in their shares of the two conditions. The "
        "fit then has edges that no batch has. The tests compare within batches, and are sound.",
        "Pass pooling='balanced'.",
        casts_doubt=False,
    )


def _bias(evidence: Evidence) -> float:
    """How far pooling by size moves the differences from the balanced ones, beyond chance."""
    design = evidence.design
    sizes = np.bincount(design.condition)
    side, mass = evidence.condition, evidence.fitted_per_row
    by_size = (2 * side - 1) * mass / np.bincount(side, mass)[side]
    gap = by_size - (evidence.weights[1] - evidence.weights[0])
    if np.abs(gap).sum() < _ALIKE:
        return 0.0
    Z = evidence.Z
    weighted = gap[:, None] * Z
    moved, chance = pair_mean((weighted.T @ Z) ** 2), pair_mean((weighted**2).T @ Z**2)
    return float(np.sqrt(max(moved - _CHANCE_MARGIN * chance, 0) / np.sum(1 / sizes)))
