"""The loops over every count. Arrays of rows x genes are in C order and single precision."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._core.jit import IS_INTERPRETED, kernel

# The table of posteriors is counts x sigmas x levels x terms, flattened. With steps of 0.2, its
# reliabilities are off by less than 0.02.
STEP = 0.2  # between its levels, and between the logarithms of its larger counts
LOWEST_LEVEL, N_LEVELS = -12.0, 155  # median counts from 6e-6 to 1e8
SMALL, N_COUNTS = 8, 92  # each count up to 8 has a row of its own; the last row is 1e8
N_SIGMAS = 24
N_TERMS = 4  # score, reliability, its square, and excess: as many as one vector register holds

_NEXT_SIGMA = N_TERMS * N_LEVELS
_NEXT_COUNT = _NEXT_SIGMA * N_SIGMAS
_UNKNOWN = _NEXT_COUNT * N_COUNTS  # where a last row of zeros begins
_ZERO, _ONE, _SMALL = np.float32(0), np.float32(1), np.float32(SMALL)
_LAST_LEVEL = np.float32(N_LEVELS - 1.001)
_ROWS_IN_SINGLE = 32  # that are summed in single precision, before they join the total
_FEW_TRIALS = 16  # up to which drawing each trial is faster than halving them


@kernel
def look_up(
    table: np.ndarray,
    X: np.ndarray,
    level: np.ndarray,
    sigmas: tuple[np.ndarray, np.ndarray, np.ndarray],
    group: np.ndarray,
    rows: tuple[int, int],
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate the posterior of each count of these rows.

    `sigmas` are each gene's sigma, the table's node below it, and the way on to the next node.
    The terms are added to `sums`, which is groups x (genes x terms), in the row's `group`.
    `out` gets the first terms of each count, as far as it has room, or NaN if they are unknown.
    """
    sigma, sigma_node, across = sigmas
    n_genes = X.shape[1]
    node, along = np.empty(n_genes, np.uint32), np.empty(n_genes, np.float32)
    is_between = np.zeros(-(-n_genes // 8) * 8, np.uint8)
    eight_at_once = is_between.view(np.uint64)
    terms = np.empty(N_TERMS * (n_genes + 1), np.float32)  # the last are room for `_between_rows`
    recent = np.zeros(N_TERMS * n_genes, np.float32)
    for i in range(rows[0], rows[1]):
        counts = X[i]
        _locate(counts, level[i], sigma_node, node, along, is_between)
        for j in range(n_genes):
            _bilinear(table, node[j], along[j], across[j], terms, j)
        for word in range(len(eight_at_once)):
            for j in range(8 * word, 8 * word + 8 if eight_at_once[word] else 0):
                if is_between[j]:
                    _between_rows(
                        table, node[j], counts[j], along[j], across[j], sigma[j], terms, j
                    )
        for k in range(len(recent)):
            recent[k] += terms[k]
        if i + 1 == rows[1] or group[i + 1] != group[i] or (i + 1) % _ROWS_IN_SINGLE == 0:
            total = sums[group[i]]
            for k in range(len(recent)):
                total[k] += recent[k]
                recent[k] = _ZERO
        for term in range(len(out)):
            row, own = out[term, i], terms[term:]
            for j in range(n_genes):
                value = own[N_TERMS * j]
                row[j] = value if node[j] < np.uint32(_UNKNOWN) else np.float32(np.nan)


@kernel
def _locate(
    counts: np.ndarray,
    levels: np.ndarray,
    sigma_node: np.ndarray,
    node: np.ndarray,
    along: np.ndarray,
    is_between: np.ndarray,
) -> None:
    """One row's nodes in the table, the ways on to the next level, and who has no row there."""
    for j in range(len(counts)):
        count, level = counts[j], levels[j]
        is_known = (count >= _ZERO) & (level > np.float32(-np.inf))
        position = (level - np.float32(LOWEST_LEVEL)) * np.float32(1 / STEP)
        position = position if position > _ZERO else _ZERO
        position = position if position < _LAST_LEVEL else _LAST_LEVEL
        whole, below = np.floor(count if count < _SMALL else _SMALL), np.floor(position)
        # Single precision holds these whole numbers exactly, and vectorises better.
        at = whole * np.float32(_NEXT_COUNT) + below * np.float32(N_TERMS)
        at += sigma_node[j] * np.float32(_NEXT_SIGMA)
        node[j] = np.int32(at if is_known else np.float32(_UNKNOWN))
        along[j] = position - below
        is_between[j] = is_known & (count != whole)


@kernel
def _between_rows(
    table: np.ndarray,
    node: int,
    count: float,
    along: float,
    across: float,
    sigma: float,
    terms: np.ndarray,
    j: int,
) -> None:
    """Set gene j's terms for a large or fractional count, which lies between two rows."""
    position = count if count <= _SMALL else _SMALL + np.log(count / _SMALL) * np.float32(1 / STEP)
    position = min(position, np.float32(N_COUNTS - 1.001))
    up, low = position - np.floor(position), node % _NEXT_COUNT + int(position) * _NEXT_COUNT
    own, spare = N_TERMS * j, len(terms) - N_TERMS
    _bilinear(table, low, along, across, terms, j)
    _bilinear(table, low + _NEXT_COUNT, along, across, terms, spare // N_TERMS)
    by_count, by_level = terms[spare] - terms[own], table[low + N_TERMS] - table[low]
    for k in range(N_TERMS):
        terms[own + k] += up * (terms[spare + k] - terms[own + k])
    # The excess holds the score's square, which a straight line overstates by this much.
    bulge = up * (_ONE - up) * by_count**2 + along * (_ONE - along) * by_level**2
    terms[own + N_TERMS - 1] -= bulge / (sigma * sigma)


def _interpreted_bilinear(
    table: np.ndarray, node: int, along: float, across: float, terms: np.ndarray, j: int
) -> None:
    """Set gene j's terms between two levels (`along`) and two sigmas (`across`) of the table."""
    corners = int(node) + np.add.outer(
        [[0, N_TERMS], [_NEXT_SIGMA, _NEXT_SIGMA + N_TERMS]], range(4)
    )
    low, high = [1 - along, along] @ table[corners]
    terms[N_TERMS * j :][:N_TERMS] = low + across * (high - low)


@intrinsic
def _vector_bilinear(
    _: Any, table: Any, node: Any, along: Any, across: Any, terms: Any, j: Any
) -> Any:
    """The same in vector instructions, which numba does not find by itself: three times as fast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index, lanes = ir.IntType(64), ir.IntType(32)

        def address(argument: int, position: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            vector = ir.VectorType(ir.FloatType(), N_TERMS)
            return builder.bitcast(builder.gep(array.data, [position]), vector.as_pointer())

        def picked(numbers: list[int], *vectors: Any) -> Any:
            mask = ir.Constant(ir.VectorType(lanes, len(numbers)), numbers)
            return builder.shuffle_vector(vectors[0], vectors[-1], mask)

        def corners(level: int) -> Any:
            """The terms of both sigmas, side by side."""
            starts = (builder.add(values[1], index(level * N_TERMS + k)) for k in (0, _NEXT_SIGMA))
            halves = (builder.load(address(0, start), align=4) for start in starts)
            return picked(list(range(2 * N_TERMS)), *halves)

        def between(low: Any, high: Any, way: Any) -> Any:
            ways = builder.insert_element(low.type(ir.Undefined), way, index(0))
            ways = picked([0] * low.type.count, ways)
            step = builder.fmul(ways, builder.fsub(high, low), flags=["contract"])
            return builder.fadd(low, step, flags=["contract"])

        # Levels come first: the other order rounds otherwise than stored fits did.
        both = between(corners(0), corners(1), values[2])
        low, high = (picked(list(range(k, k + N_TERMS)), both) for k in (0, N_TERMS))
        target = address(4, builder.mul(values[5], index(N_TERMS)))
        builder.store(between(low, high, values[3]), target, align=4)

    return types.void(
        table, types.int64, types.float32, types.float32, terms, types.int64
    ), generate


_bilinear: Any = _interpreted_bilinear if IS_INTERPRETED else _vector_bilinear


@kernel
def count_totals(X: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """4 x genes: the rows with a value and a depth; their depth, counts and detections."""
    totals = np.zeros((4, X.shape[1]))
    n_rows, exposure, counts, detections = totals[0], totals[1], totals[2], totals[3]
    for i in range(len(X)):
        row, own = X[i], depth[i]
        for j in range(len(row) if own > 0 else 0):
            count = row[j]
            n_rows[j] += 1.0 if count == count else 0.0
            exposure[j] += own if count == count else 0.0
            counts[j] += count if count == count else 0.0
            detections[j] += 1.0 if count >= 0.5 else 0.0
    return totals


@kernel
def thin(X: np.ndarray, log_share: np.ndarray, rng: np.random.Generator) -> None:
    """Keep each count of X, and each fraction of one, with the probability `exp(log_share)`."""
    # Each count uses up `-log_share` of an exponential wait for the next loss. That needs far fewer
    # random numbers than a draw for each.
    wait = rng.standard_exponential()
    thinned = np.empty(X.shape[1] + 1, np.uint32)
    for i in range(len(X)):
        counts, logs, n_thinned = X[i], log_share[i], np.uint32(0)
        for j in range(len(counts)):  # without a branch, which sparse counts would mispredict
            thinned[n_thinned] = j
            n_thinned += np.uint32((counts[j] > _ZERO) & (logs[j] < _ZERO))
        for position in range(n_thinned):
            j = thinned[position]
            hazard, whole = -float(logs[j]), int(counts[j])
            fraction, kept = counts[j] - np.float32(whole), whole
            if whole * hazard <= wait:
                wait -= whole * hazard
            else:
                kept = min(int(wait / hazard), whole - 1)  # those before the loss
                if kept + 1 < whole:
                    kept += _binomial(whole - kept - 1, np.exp(-hazard), rng)
                wait = rng.standard_exponential()
            is_fraction_kept = fraction > 0 and rng.standard_exponential() > hazard
            counts[j] = kept + (fraction if is_fraction_kept else _ZERO)


@kernel
def _binomial(n: int, share: float, rng: np.random.Generator) -> int:
    """How many of n uniform numbers are below `share`. The median of many settles half of them."""
    kept, bound = 0, float(share)
    while n > _FEW_TRIALS:
        rank = (n + 1) // 2
        median = rng.beta(float(rank), float(n + 1 - rank))
        if median < bound:
            kept, n, bound = kept + rank, n - rank, (bound - median) / (1 - median)
        else:
            n, bound = rank - 1, bound / median
    # One uniform number settles the rest: each trial splits the interval in which it lies.
    left, width = rng.random(), 1.0
    for _ in range(n):
        is_kept = left < width * bound
        left -= 0.0 if is_kept else width * bound
        width *= bound if is_kept else 1 - bound
        kept += is_kept
    return kept
