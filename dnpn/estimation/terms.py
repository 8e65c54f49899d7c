"""The sums over many masks of the rows, with each piece's products computed as rarely as possible.

A mask's sums are those of its rows in each piece, added up. A *term* is one set of a piece's rows,
with the masks that it counts towards. Three things save work:

- Masks that agree on a piece share one term.
- A mask that keeps most of a large piece is the whole piece, less the rows that it leaves out.
- Terms that count towards the same masks are one product if they share a source, and are else added
  to each other first.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby

import numpy as np

from .._core.threads import checkpoint
from ..data.chunks import stacked
from ..methods.base import Method
from ..methods.pieces import Piece, PieceIndex
from ..methods.products import Sums

_FEWEST_TO_SUBTRACT = 500  # rows of a piece: with fewer, a product costs little more than adding it
_RESULT_BYTES = 2**27  # of the sums that one task returns, unless a single one is larger

Key = tuple[int, tuple[int, ...]]  # a condition, and the numbers of some masks
Totals = dict[Key, Sums]


@dataclass(frozen=True)
class Term:
    position: int  # of the piece in its shard
    kept: np.ndarray  # a mask of the piece's rows
    key: Key
    is_subtracted: bool


def piece_terms(
    position: int,
    place: PieceIndex,
    masks: Sequence[np.ndarray],
    blocks: np.ndarray | None,
    *,
    may_subtract: bool,
) -> list[Term]:
    """The terms of one piece. If its rows have `blocks`, each mask is made of whole ones.

    Subtracting needs sums that add up row by row, and no gaps: a pair that only the left-out rows
    have would be left with rounding error in place of nothing.
    """
    if not place.weight:
        return []
    own = [mask[place.rows] for mask in masks]
    is_large = [2 * kept.sum() > len(kept) for kept in own]
    subtracts = may_subtract and len(place.rows) >= _FEWEST_TO_SUBTRACT and sum(is_large) > 1
    users: dict[tuple[bytes, bool], list[int]] = {}
    for number, kept in enumerate(own):
        parts = [(kept, False)]
        if blocks is not None and not kept.all():
            parts = [(kept & (blocks == block), False) for block in np.unique(blocks)]
        elif subtracts and is_large[number]:
            parts = [(np.ones(len(kept), bool), False), (~kept, True)]
        for rows, is_subtracted in parts:
            if rows.any():
                users.setdefault((rows.tobytes(), is_subtracted), []).append(number)
    return [
        Term(position, np.frombuffer(rows, bool), (place.condition, tuple(numbers)), is_subtracted)
        for (rows, is_subtracted), numbers in users.items()
    ]


def batches(terms: list[Term], method: Method, n_genes: int) -> Iterator[list[Term]]:
    """A shard's terms, cut into those of each task. A costly method gets a task for each."""
    most_keys = max(1, _RESULT_BYTES // (8 * method.n_matrices * n_genes**2))
    batch: list[Term] = []
    keys: set[Key] = set()
    for term in terms:
        if batch and (method.is_costly_in_rows or len(keys | {term.key}) > most_keys):
            yield batch
            batch, keys = [], set()
        batch.append(term)
        keys.add(term.key)
    if batch:
        yield batch


def sum_terms(pieces: list[Piece], terms: list[Term], method: Method, n_threads: int) -> Totals:
    """The task: the weighted sums of some terms of a shard."""
    totals: Totals = {}
    for piece, own in _prepared(pieces, terms, method):
        for term in own:
            checkpoint()
            sums = method.sums(piece, term.kept, n_threads).weighted(piece.place.weight)
            _add(totals, term.key, _negated(sums) if term.is_subtracted else sums, may_keep=True)
    return totals


def _prepared(
    pieces: list[Piece], terms: list[Term], method: Method
) -> Iterator[tuple[Piece, list[Term]]]:
    """Each prepared piece with its terms. Pieces of a source that have one like term are joined."""

    def kind(own: list[Term]) -> Hashable:
        term = own[0]
        source = pieces[term.position].place.source
        return (source, term.key, term.is_subtracted) if len(own) == 1 else term.position

    by_piece = (list(own) for _, own in groupby(terms, lambda term: term.position))
    for alike in (list(group) for _, group in groupby(by_piece, kind)):
        parts = [method.prepare(pieces[own[0].position]) for own in alike]
        if len(parts) == 1:
            yield parts[0], alike[0]
        else:
            kept = np.concatenate([own[0].kept for own in alike])
            yield _joined(parts), [replace(alike[0][0], kept=kept)]


def _joined(parts: list[Piece]) -> Piece:
    labels = ((part.place.rows, part.depth, part.covariates) for part in parts)
    rows, depth, covariates = map(np.concatenate, zip(*labels, strict=True))
    X = stacked([part.X for part in parts])
    return Piece(replace(parts[0].place, rows=rows), X, depth, covariates)


def add_totals(totals: Totals, others: Totals) -> Totals:
    """Add two results of `sum_terms`, or of this function, and use both up.

    Neighbouring shards often have the same keys, so a key is spread only once it stops coming.
    """
    ended = [key for key in totals if len(key[1]) > 1 and key not in others]
    _spread({key: totals.pop(key) for key in ended}, totals)
    for key in list(others):
        _add(totals, key, others.pop(key), may_keep=True)
    return totals


def by_mask(totals: Totals) -> Totals:
    """The same sums with one mask in each key. It uses `totals` up."""
    return _spread(totals, {})


def _spread(parts: Totals, totals: Totals) -> Totals:
    for key in list(parts):
        (condition, numbers), sums = key, parts.pop(key)
        for number in numbers:
            own = sums if number == 0 else replace(sums, fourth=0.0)  # see `Estimator.sums`
            _add(totals, (condition, (number,)), own, may_keep=number == numbers[-1])
    return totals


def _add(totals: Totals, key: Key, sums: Sums, *, may_keep: bool) -> None:
    if may_keep and key not in totals:
        totals[key] = sums
    else:
        total = totals.setdefault(key, Sums())
        total += sums


def _negated(sums: Sums) -> Sums:
    return Sums(*(-getattr(sums, field.name) for field in fields(sums)))
