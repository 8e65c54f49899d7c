"""Moves rows from the chunks in which they were read to the shards in which they are kept.

Any chunk may hold rows of any shard, so moving them directly would take chunks x shards steps.
Where the shards are many, rows first go to a range of shards, then to a narrower one, and so on.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.runner import Runner
from ..methods.pieces import Values
from .chunks import Chunk, stacked
from .reading import Reading

_MOST_WAYS = 32  # that rows are split at once: two rounds serve 1,024 shards, and three any file


@dataclass(frozen=True)
class Rows:
    """Some rows that were read, in any order."""

    X: Values
    rows: np.ndarray  # positions among the reading's rows

    @classmethod
    def joined(cls, *parts: "Rows") -> "Rows":
        return cls(stacked([part.X for part in parts]), np.concatenate([p.rows for p in parts]))


@dataclass(frozen=True)
class _Parcel:
    """A handle to a `Chunk` or to `Rows`, and the shards that its rows are bound for."""

    handle: Any
    shards: np.ndarray


def regrouped(reading: Reading, shard_of: np.ndarray) -> Iterator[list[Any]]:
    """For each shard in turn, handles for one task to the `Rows` that make it up.

    `shard_of` has each read row's shard, from 0, or -1 if it is not wanted.
    """
    runner, n_shards = reading.runner, int(shard_of.max()) + 1
    labels = runner.share(shard_of.astype(np.int32))
    parcels = [
        _Parcel(handle, np.unique(shard_of[span]))
        for handle, span in zip(reading.chunks, reading.spans, strict=True)
    ]
    n_rounds = max(1, math.ceil(math.log(n_shards, _MOST_WAYS)))
    n_ways = math.ceil(n_shards ** (1 / n_rounds))
    routes = [(range(n_shards), parcels)]
    for later in range(n_rounds - 1, 0, -1):
        routes = _narrowed(routes, n_ways**later, n_ways, labels, runner)
    for shards, own in routes:
        for shard in shards:
            one = range(shard, shard + 1)
            yield [runner.defer(_selected, p.handle, labels, one) for p in _bound_for(own, one)]


def _narrowed(
    routes: list[tuple[range, list[_Parcel]]], width: int, n_ways: int, labels: Any, runner: Runner
) -> list[tuple[range, list[_Parcel]]]:
    """One round: each range of shards with its parcels, split into ranges of this width."""
    narrower = [
        (shards[start : start + width], parcels)
        for shards, parcels in routes
        for start in range(0, len(shards), width)
    ]
    # A new parcel takes a share of `n_ways` old ones, and so is about as large as they were.
    batches = [
        (shards, own[start : start + n_ways])
        for shards, own in ((shards, _bound_for(parcels, shards)) for shards, parcels in narrower)
        for start in range(0, len(own), n_ways)
    ]
    tasks = (
        tuple(runner.defer(_selected, parcel.handle, labels, shards) for parcel in batch)
        for shards, batch in batches
    )
    moved: dict[range, list[_Parcel]] = {}
    for (shards, batch), handle in zip(batches, runner.keep(Rows.joined, tasks), strict=True):
        bound = np.intersect1d(np.concatenate([parcel.shards for parcel in batch]), shards)
        moved.setdefault(shards, []).append(_Parcel(handle, bound))
    return list(moved.items())


def _bound_for(parcels: list[_Parcel], shards: range) -> list[_Parcel]:
    return [parcel for parcel in parcels if _is_in(parcel.shards, shards).any()]


def _selected(part: Chunk | Rows, shard_of: np.ndarray, shards: range) -> Rows:
    rows = part.rows if isinstance(part, Rows) else np.arange(part.rows.start, part.rows.stop)
    kept = np.flatnonzero(_is_in(shard_of[rows], shards))
    return Rows(part.X, rows) if len(kept) == len(rows) else Rows(part.X[kept], rows[kept])


def _is_in(values: np.ndarray, span: range) -> np.ndarray:
    return (values >= span.start) & (values < span.stop)
