"""Subsamples and folds, made of whole units: samples, else rows, else a tall source's pieces."""

import numpy as np
import pandas as pd

from ..data.design import Design, members
from ..data.store import Store

FEW_UNITS = 5


def resampling_units(store: Store) -> np.ndarray:
    """Each row's unit. Whole pieces stand for a tall source's rows, so their sums are reused."""
    if store.settings.sample_key is not None:
        return store.design.sample
    is_part = np.array([place.is_part for place in store.places])[store.piece_of]
    return pd.factorize(np.where(is_part, -1 - store.piece_of, store.design.sample))[0]


def footprints(unit: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A code for each unit, shared by those with the same set of labels. Label -1 is ignored."""
    tags = np.random.default_rng(0).integers(2**62, size=labels.max() + 2)
    tags[0] = 0
    units, distinct = np.divmod(np.unique(unit * len(tags) + labels + 1), len(tags))
    sums = np.zeros(unit.max() + 1, np.int64)
    np.add.at(sums, units, tags[distinct])
    return pd.factorize(sums)[0]


def roles(design: Design, unit: np.ndarray) -> np.ndarray:
    """For each unit: 0 if it is in the reference only, 1 if in the group only, 2 if in both."""
    share = np.bincount(unit, design.condition) / np.bincount(unit)
    return np.where((share > 0) & (share < 1), 2, share).astype(np.int64)


def fewest_units(design: Design, unit: np.ndarray) -> int:
    """The number of units in the condition that has fewer."""
    n_only_reference, n_only_group, n_both = np.bincount(roles(design, unit), minlength=3)
    return int(min(n_only_reference, n_only_group) + n_both)


def subsamples(
    design: Design, unit: np.ndarray, count: int, share: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Masks of rows, each with `share` of the units that are found in the same sources."""
    strata = footprints(unit, design.source)
    is_small = np.bincount(strata)[strata] < FEW_UNITS
    groups = members(np.where(is_small, -1 - roles(design, unit), strata))
    masks = []
    for _ in range(count):
        kept = np.zeros(len(strata), bool)
        for group in groups:
            size = max(1, min(round(share * len(group)), len(group) - 1))
            kept[rng.choice(group, size, replace=False)] = True
        masks.append(kept[unit])
    return masks
