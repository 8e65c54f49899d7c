"""Compiled loops of Kendall's tau.

All take the genes' sorted order: `order[g, p]` is the row with gene g's p-th smallest value,
`rises[g, p]` says that this value exceeds the one before it, and the first `present[g]` positions
are not NaN. A *score* is the number of concordant minus the number of discordant pairs of rows.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._jit import kernel

WORD = 64  # rows whose comparisons with one other row share a machine word
LANES = 4  # genes that are compared with another gene at once
_RUN = 512  # words per gene that stay in the fastest cache
_ONE = np.uint64(1)


@intrinsic
def _popcount(_context: Any, word: Any) -> Any:
    """LLVM's count of set bits, which vectorises."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


popcount: Any = _popcount


@kernel
def pack_comparisons(
    order: np.ndarray,
    rises: np.ndarray,
    present: np.ndarray,
    blocks: tuple[int, int],
    step: int,
    bits: np.ndarray,
) -> None:
    """Give each gene one bit for each pair of rows whose earlier row is in a range of `blocks`.

    The bit is set where the later row has the larger value (`step` 1) or the smaller (`step` -1).
    """
    n_genes, n_rows = order.shape
    beaten = np.empty(n_rows + WORD, np.uint64)
    member = np.empty(n_rows, np.uint64)
    end = 0
    for block in range(blocks[0], blocks[1]):
        first = block * WORD
        for row in range(n_rows):
            member[row] = _ONE << np.uint64(row - first) if row // WORD == block else np.uint64(0)
        start, end = end, end + WORD // 2 + max(n_rows - first - WORD, 0)
        for gene in range(n_genes):
            rows, rise, out = order[gene], rises[gene], bits[gene, start:end]
            for row in range(first, n_rows + WORD):
                beaten[row] = 0
            # Walk in sorted order, with a running set of the block's rows that have been passed.
            passed = strictly = np.uint64(0)
            if step == 1:
                for p in range(np.uint64(present[gene])):
                    strictly = passed if rise[p] else strictly
                    beaten[rows[p]] = strictly
                    passed |= member[rows[p]]
            else:
                for q in range(present[gene] - 1, -1, -1):
                    p = np.uint64(q)
                    beaten[rows[p]] = strictly
                    passed |= member[rows[p]]
                    strictly = passed if rise[p] else strictly
            # Pairs within the block form a triangle, which folds into half the words.
            for k in range(WORD // 2):
                short = beaten[first + k] & ((_ONE << np.uint64(k)) - _ONE)
                long = beaten[first + WORD - 1 - k] << np.uint64(k + 1)
                out[k] = short | long
            later, rest = beaten[first + WORD :], out[WORD // 2 :]
            for k in range(len(rest)):
                rest[k] = later[k]


@kernel
def add_untied_scores(
    larger: np.ndarray, n_pairs: int, genes: tuple[int, int], scores: np.ndarray
) -> None:
    """Add a tile's scores of a range of `genes` with all earlier genes, none with ties or NaN."""
    for start in range(0, larger.shape[1], _RUN):
        run = slice(start, start + _RUN)
        base = n_pairs if start == 0 else 0
        for g in range(genes[0], genes[1], LANES):
            a, b, c, d = larger[g, run], larger[g + 1, run], larger[g + 2, run], larger[g + 3, run]
            for other in range(g + LANES):
                x = larger[other, run]
                flips_a = flips_b = flips_c = flips_d = 0
                for w in range(len(x)):
                    flips_a += popcount(a[w] ^ x[w])
                    flips_b += popcount(b[w] ^ x[w])
                    flips_c += popcount(c[w] ^ x[w])
                    flips_d += popcount(d[w] ^ x[w])
                scores[g, other] += base - 2 * flips_a
                scores[g + 1, other] += base - 2 * flips_b
                scores[g + 2, other] += base - 2 * flips_c
                scores[g + 3, other] += base - 2 * flips_d


@kernel
def add_tied_scores(
    larger: np.ndarray, differs: np.ndarray, genes: tuple[int, int], scores: np.ndarray
) -> None:
    """Add a tile's scores of a range of `genes` with all earlier genes, where both rows differ."""
    for start in range(0, larger.shape[1], _RUN):
        run = slice(start, start + _RUN)
        for g in range(genes[0], genes[1], 2):
            a, b = larger[g, run], larger[g + 1, run]
            a_differs, b_differs = differs[g, run], differs[g + 1, run]
            for other in range(g + 2):
                x, x_differs = larger[other, run], differs[other, run]
                pairs_a = pairs_b = flips_a = flips_b = 0
                for w in range(len(x)):
                    both_a, both_b = a_differs[w] & x_differs[w], b_differs[w] & x_differs[w]
                    pairs_a += popcount(both_a)
                    pairs_b += popcount(both_b)
                    flips_a += popcount(both_a & (a[w] ^ x[w]))
                    flips_b += popcount(both_b & (b[w] ^ x[w]))
                scores[g, other] += pairs_a - 2 * flips_a
                scores[g + 1, other] += pairs_b - 2 * flips_b


@kernel
def _count_below(tree: np.ndarray, filled: np.ndarray, position: int) -> int:
    """Count the filled positions below `position`: in its own word, then up the tree."""
    leaf = np.uint64(position) >> np.uint64(6)
    count = popcount(filled[leaf] & ((_ONE << np.uint64(position & 63)) - _ONE))
    node = np.uint64(len(filled)) + leaf
    while node > _ONE:
        count += np.int64(node & _ONE) * tree[node - _ONE]
        node >>= _ONE
    return count


@kernel
def tall_scores(
    order: np.ndarray, rises: np.ndarray, present: np.ndarray, gene: int, others: tuple[int, int]
) -> np.ndarray:
    """Scores of `gene` with a range of `others`, each in O(n log n).

    Rows arrive in the other gene's order, and a tree of counts over the positions in `gene`'s
    order tells how many of the earlier arrivals are below and above each.
    """
    n_rows = order.shape[1]
    # Each row's position, and the span of positions that tie with it; an empty span marks NaN.
    spans = np.zeros((n_rows, 3), np.int32)
    low = 0
    for high in range(1, present[gene] + 1):
        if high == present[gene] or rises[gene, high]:
            for p in range(low, high):
                row = order[gene, p]
                spans[row, 0], spans[row, 1], spans[row, 2] = p, low, high
            low = high
    n_leaves = 1
    while n_leaves * WORD <= n_rows:
        n_leaves *= 2

    scores = np.zeros(others[1] - others[0], np.int64)
    for other in range(others[0], others[1]):
        rows = order[other]
        tree, filled = np.zeros(2 * n_leaves, np.int32), np.zeros(n_leaves, np.uint64)
        score = arrived = waiting = 0
        for p in range(present[other]):
            # Rows that tie in the other gene arrive together, once the value rises.
            while rises[other, p] and waiting < p:
                position, low, high = spans[rows[waiting]]
                waiting += 1
                if high > low:
                    arrived += 1
                    filled[position >> 6] |= _ONE << np.uint64(position & 63)
                    node = np.uint64(n_leaves + (position >> 6))
                    while node > _ONE:
                        tree[node] += 1
                        node >>= _ONE
            position, low, high = spans[rows[p]]
            if high > low:
                below = _count_below(tree, filled, low)
                not_above = below if high == low + 1 else _count_below(tree, filled, high)
                score += below - (arrived - not_above)
        scores[other - others[0]] = score
    return scores


@kernel
def count_untied(rises: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Count each gene's pairs of rows whose values differ."""
    untied = np.zeros(len(present), np.int64)
    for gene in range(len(present)):
        smaller = total = 0
        for p in range(np.uint64(present[gene])):
            smaller = np.int64(p) if rises[gene, p] else smaller
            total += smaller
        untied[gene] = total
    return untied


@kernel
def count_complete_and_tied(
    rows: np.ndarray, rises: np.ndarray, present: int, observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Count one gene's rows, and its tied pairs of rows, within each column of `observed`."""
    n = observed.shape[1]
    complete, tied, run = np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64)
    for p in range(present):
        carried, seen = np.int64(not rises[p]), observed[rows[p]]
        for k in range(n):
            complete[k] += seen[k]
            tied[k] += seen[k] * carried * run[k]
            run[k] = carried * run[k] + seen[k]
    return complete, tied


@kernel
def mirror(lower: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """The symmetric matrix of a lower triangle whose k-th row and column belong to `genes[k]`."""
    n = len(genes)
    full = np.empty((n, n))
    for start in range(0, n, WORD):  # in bands, which keeps the transposed writes in cache
        for i in range(start, n):
            for j in range(start, min(start + WORD, i + 1)):
                full[genes[i], genes[j]] = full[genes[j], genes[i]] = lower[i, j]
    return full
