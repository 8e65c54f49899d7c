"""Subsamples, made of whole units: samples, else rows, else blocks of a source with many rows."""

import numpy as np
import pandas as pd

from ..data.design import Design, members
from ..data.store import Store

FEW_UNITS = 5
_MOST_ROWS = 2000  # of a source that is resampled row by row, where that is costly
_N_BLOCKS = 20


def resampling_units(store: Store) -> np.ndarray:
    """Each row's unit. Whole blocks stand for a large source's rows, so their sums are reused."""
    if store.settings.sample_key is not None:
        return store.design.sample
    is_split = np.array([place.is_part for place in store.places])[store.piece_of]
    block = store.piece_of * _N_BLOCKS
    for place, blocks in zip(store.places, shared_blocks(store), strict=True):
        if blocks is not None:
            is_split[place.rows] = True
            block[place.rows] += blocks
    return pd.factorize(np.where(is_split, -1 - block, store.design.sample))[0]


def shared_blocks(store: Store) -> list[np.ndarray | None]:
    """Each row's random block, for the sources that the fit takes whole but subsamples do not."""
    settings, rng = store.settings, store.settings.generator("blocks")
    may_split = settings.estimator.is_costly_in_rows and not settings.exact
    return [
        rng.permutation(len(place.rows)) % _N_BLOCKS
        if may_split
        and settings.sample_key is None
        and len(place.rows) > _MOST_ROWS
        and not place.is_part
        else None
        for place in store.places
    ]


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
