"""Units: sets of rows that are resampled or relabelled as wholes, such as one patient's.

A unit is given as one code for each row, from 0.
"""

from enum import IntEnum

import numpy as np
import pandas as pd


class Role(IntEnum):
    """Which conditions a unit has rows in. The first two equal the conditions' codes."""

    REFERENCE = 0
    GROUP = 1
    BOTH = 2


def roles(unit: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """Each unit's `Role`, from each row's unit and condition."""
    share = np.bincount(unit, condition) / np.bincount(unit)
    return np.where((share > 0) & (share < 1), Role.BOTH, share).astype(np.int64)


def units_per_condition(unit: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """How many units have rows in the reference, and how many in the group."""
    counts = np.bincount(roles(unit, condition), minlength=len(Role))
    return counts[: Role.BOTH] + counts[Role.BOTH]


def footprints(unit: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A code for each unit, shared by those with the same set of labels. Label -1 is ignored."""
    tags = np.random.default_rng(0).integers(2**62, size=labels.max() + 2)
    tags[0] = 0
    units, distinct = np.divmod(np.unique(unit * len(tags) + labels + 1), len(tags))
    sums = np.zeros(unit.max() + 1, np.int64)
    np.add.at(sums, units, tags[distinct])
    return pd.factorize(sums)[0]
