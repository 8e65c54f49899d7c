"""Kendall's scores for many rows, without comparing every pair of them.

The rows fill *slots* in one gene's order. Each slot holds its row's *rank* in the other gene, and
its *floor*, the lowest rank that ties with that. Slots i < j *rise* if `rank[i] < floor[j]`. An
empty slot has a rank above all others and the floor 0, so it never does. The genes' sorted order
comes in the form that `_kernels` describes.
"""

import math

import numpy as np

from ..._core.jit import kernel
from ._kernels import WORD, popcount

_ONE, _SHIFT, _LAST = np.uint64(1), np.uint64(6), np.uint64(WORD - 1)


def tall_scores(
    order: np.ndarray, rises: np.ndarray, present: np.ndarray, gene: int, others: tuple[int, int]
) -> np.ndarray:
    """Scores of `gene` with a range of `others`."""
    n_rows = order.shape[1]
    batch = 8 + math.isqrt(n_rows) // 2  # evens out the work within batches and between them
    kind = np.min_scalar_type(max(n_rows // WORD + 1, batch))
    words = np.empty((3, batch, -(-n_rows // batch)), kind)
    return _scores(order, rises, present, gene, others, words)


@kernel
def _scores(
    order: np.ndarray,
    rises: np.ndarray,
    present: np.ndarray,
    gene: int,
    others: tuple[int, int],
    words: np.ndarray,
) -> np.ndarray:
    n_rows = order.shape[1]
    row_rank, row_floor = np.full(n_rows, n_rows, np.uint32), np.zeros(n_rows, np.uint32)
    lowest = untied = 0
    for p in range(present[gene]):
        lowest = p if rises[gene, p] else lowest
        row_rank[order[gene, p]], row_floor[order[gene, p]] = p, lowest
        untied += lowest
    first = np.where(row_rank < n_rows, row_floor, row_rank)
    tied = np.flatnonzero(~rises[gene, : present[gene]])
    tied_from = first[order[gene][tied]]

    rank, floor = np.full(words[0].size, n_rows, np.uint32), np.zeros(words[0].size, np.uint32)
    scores = np.zeros(others[1] - others[0], np.int64)
    for other in range(others[0], others[1]):
        rows, rise = order[other, : present[other]], rises[other]
        if len(rows) == n_rows and rise.sum() == n_rows:  # its own order serves as the slots
            for slot in range(len(rows)):
                rank[slot], floor[slot] = row_rank[rows[slot]], row_floor[rows[slot]]
            differing, level = untied, 0
        else:
            differing = _fill_slots(rows, rise, first, rank, floor)
            level = _count_level(tied, tied_from, floor)
        # Pairs of slots with different floors fall unless they rise; level ones rise, but score 0.
        scores[other - others[0]] = 2 * _count_rising(rank, floor, words) - differing - level
    return scores


@kernel
def _fill_slots(
    rows: np.ndarray, rises: np.ndarray, first: np.ndarray, rank: np.ndarray, floor: np.ndarray
) -> int:
    """Give each of these sorted rows the next free slot from its `first`, and sum their floors.

    A row whose `first` is the number of rows has NaN, and gets none.
    """
    n_rows = len(first)
    free, slots = np.empty(n_rows + 1, np.uint32), np.empty(len(rows), np.uint32)
    for slot in range(n_rows + 1):
        free[slot] = slot
    for slot in range(n_rows):
        rank[slot], floor[slot] = n_rows, 0
    for p in range(len(rows)):  # apart from the loop below, which it would stall
        slots[p] = first[rows[p]]
    for p in range(len(rows)):
        start = slots[p]
        slots[p] = free[start]
        free[start] += 1
    n_filled = lowest = total = 0
    for p in range(len(rows)):
        lowest = n_filled if rises[p] else lowest
        if slots[p] < n_rows:
            rank[slots[p]], floor[slots[p]] = n_filled, lowest
            n_filled += 1
            total += lowest
    return total


@kernel
def _count_level(tied: np.ndarray, tied_from: np.ndarray, floor: np.ndarray) -> int:
    """Count the rising pairs of slots that tie: each of `tied` does with those from `tied_from`."""
    count = n_lower = 0
    for k in range(len(tied)):
        slot = np.uint64(tied[k])
        n_earlier = tied[k] - tied_from[k]
        if floor[slot] != floor[slot - _ONE] or n_earlier == 1:
            n_lower = n_earlier if floor[slot] > floor[slot - _ONE] else 0
        count += n_lower
    return count


@kernel
def _count_rising(rank: np.ndarray, floor: np.ndarray, words: np.ndarray) -> int:
    """Count the rising pairs of slots, a batch of slots at a time.

    One bit marks each rank that has passed. The floor's own word of bits is counted directly, and
    the lower words from totals that are renewed after each batch. What those miss, within the
    batches, is counted last, in vectors.
    """
    _, batch, n_batches = words.shape
    passed = np.zeros(len(rank) // WORD + 1, np.uint64)
    below = np.zeros(len(passed), np.int64)
    count = 0
    for number in range(np.uint64(n_batches)):
        for k in range(np.uint64(batch)):
            slot = number * np.uint64(batch) + k
            own, least = np.uint64(rank[slot]), np.uint64(floor[slot])
            lower_bits = (_ONE << (least & _LAST)) - _ONE
            count += below[least >> _SHIFT] + popcount(passed[least >> _SHIFT] & lower_bits)
            passed[own >> _SHIFT] |= _ONE << (own & _LAST)
            words[0, k, number], words[1, k, number] = own >> _SHIFT, least >> _SHIFT
        total = 0
        for word in range(len(passed)):
            below[word] = total
            total += popcount(passed[word])
    ranks, floors, missed = words[0].ravel(), words[1].ravel(), words[2].ravel()
    missed[:] = 0
    for distance in range(1, batch):
        later = floors[distance * n_batches :]
        for k in range(len(later)):
            missed[k] += ranks[k] < later[k]
    return count + int(missed.sum())
