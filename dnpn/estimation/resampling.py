"""Subsamples, made of whole units: samples, else rows, else blocks of a source with many rows."""

import numpy as np
import pandas as pd

from ..data.design import Design, footprints, members, roles
from ..data.store import Store

FEW_UNITS = 5  # of fewer, a subsample cannot leave out a fifth, so their groups are joined
# Where rows are costly, a larger source is resampled in blocks, whose sums the subsamples share.
# More blocks give the subsamples more variety, and leave each block fewer pairs of rows.
_MOST_ROWS, _N_BLOCKS = 2000, 20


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


def subsamples(
    design: Design, unit: np.ndarray, count: int, share: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Masks of rows, each with `share` of the units that are found in the same sources."""
    strata = footprints(unit, design.source)
    is_small = np.bincount(strata)[strata] < FEW_UNITS
    groups = members(np.where(is_small, -1 - roles(unit, design.condition), strata))
    masks = []
    for _ in range(count):
        kept = np.zeros(len(strata), bool)
        for group in groups:
            size = max(1, min(round(share * len(group)), len(group) - 1))
            kept[rng.choice(group, size, replace=False)] = True
        masks.append(kept[unit])
    return masks
