"""Compiled loops of the screens, in the notation of `loss` and `screening`.

A *chord* describes a block's knots: their penalties, `shares` and `radii`. Weights with a single
row stand for that row repeated.
"""

import numpy as np

from .._core.jit import kernel

Chord = tuple[np.ndarray, np.ndarray, np.ndarray]
LEAST_WEIGHT = 0.1  # of `noise_weights`
_BAND = 32  # a transposed walk goes in bands of this many rows, to stay in cache


@kernel
def single_rows(M: np.ndarray, rows: np.ndarray, factor: float) -> np.ndarray:
    """`factor * M[rows]` in single precision."""
    out = np.empty((len(rows), M.shape[1]), np.float32)
    for k in range(len(rows)):
        source, target = M[rows[k]], out[k]
        for j in range(len(target)):
            target[j] = factor * source[j]
    return out


@kernel
def to_residual(P: np.ndarray, A: np.ndarray, B: np.ndarray, factor: float) -> None:
    """Turn the upper triangle of P = `factor` A D B into that of `factor` times the residual."""
    d = len(P)
    band = np.empty((_BAND, d), np.float32)
    for top in range(0, d, _BAND):
        height = min(_BAND, d - top)
        for j in range(top, d):
            column = P[j, top:]
            for k in range(height):
                band[k, j] = column[k]
        for k in range(height):
            i = top + k
            Pi, Ai, Bi, mirrored = P[i, i:], A[i, i:], B[i, i:], band[k, i:]
            for j in range(len(Pi)):
                Pi[j] = factor * (Ai[j] - Bi[j]) - (np.float64(Pi[j]) + mirrored[j]) / 2


@kernel
def largest_ratio(A: np.ndarray, B: np.ndarray, ADB: np.ndarray, weights: np.ndarray) -> float:
    """The largest residual over its weight, where that is positive. `ADB` is empty if D is 0."""
    largest = 0.0
    for i in range(len(A)):
        Ai, Bi, weight = A[i], B[i], weights[i % len(weights)]
        for j in range(np.uint64(i), np.uint64(len(A))):
            size = abs(Ai[j] - Bi[j] - ((ADB[i, j] + ADB[j, i]) / 2 if len(ADB) else 0.0))
            if size > largest * weight[j] and weight[j] > 0:
                largest = size / weight[j]
    return largest


@kernel
def _marked(marks: np.ndarray, start: int) -> np.ndarray:
    """The positions from `start` on of a few marks, among bytes that end in seven spare zeros.

    A loop that sets marks vectorises, and this one skips eight at a time.
    """
    found, count = np.empty(len(marks), np.int64), 0
    words = marks[: len(marks) // 8 * 8].view(np.uint64)
    for word in range(start // 8, len(words)):
        for j in range(max(8 * word, start), 8 * word + 8 if words[word] else 0):
            found[count] = j
            count += marks[j]
    return found[:count]


@kernel
def entries_above(residual: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The entries whose residual is at least `level` times their weight."""
    d = len(residual)
    found, count, is_above = np.empty(d * (d + 1) // 2, np.int64), 0, np.zeros(d + 7, np.uint8)
    for i in range(d):
        row, weight = residual[i], weights[i % len(weights)]
        for j in range(np.uint64(i), np.uint64(d)):
            is_above[j] = abs(row[j]) >= level * weight[j]
        for j in _marked(is_above, i):
            found[count] = i * d + j
            count += 1
    return found[:count].copy()


@kernel
def _may_leave(
    before: float, after: float, reach: float, shares: np.ndarray, radii: np.ndarray
) -> bool:
    """The bound for one entry, from its room at the chord's ends and the root of its curvature."""
    breaches = 0
    for t in range(len(radii)):
        breaches += not before + shares[t] * (after - before) > reach * radii[t]
    return breaches > 0


@kernel
def uncleared_in_matrix(
    A: np.ndarray,
    B: np.ndarray,
    scale: float,
    weights: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    error: float,
    chord: Chord,
    most: int,
) -> np.ndarray:
    """The entries that may leave the boundary, given the residuals over `scale` at both ends.

    It gives up once they are more than `most`.
    """
    (lambdas, shares, radii), d = chord, len(A)
    found, count = np.empty(d * (d + 1) // 2, np.int64), 0
    high, low, widest, is_near = lambdas[0], lambdas[-1], 0.0, np.zeros(d + 7, np.uint8)
    for radius in radii:
        widest = max(widest, radius)
    a, b, roots = np.empty(d), np.empty(d), np.empty(d)
    for j in range(d):  # no curvature exceeds twice the product of two genes' larger diagonals
        a[j], b[j], roots[j] = A[j, j], B[j, j], np.sqrt(max(A[j, j], B[j, j], 0.0) / scale)
    for i in range(d):
        weight, start, end = weights[i % len(weights)], first[i], last[i]
        bend = 2**0.5 * widest * roots[i]
        for j in range(np.uint64(i), np.uint64(d)):
            before, after = high * weight[j] - abs(start[j]), low * weight[j] - abs(end[j])
            is_near[j] = ~((before > bend * roots[j] + error) & (after > bend * roots[j] + error))
        for j in _marked(is_near, i):
            if weight[j] == np.inf:
                continue
            before = high * weight[j] - abs(start[j]) - error
            after = low * weight[j] - abs(end[j]) - error
            curvature = (a[i] * b[j] + b[i] * a[j]) / 2 + A[i, j] * B[i, j]
            if _may_leave(before, after, np.sqrt(max(curvature, 0.0)) / scale, shares, radii):
                found[count] = i * d + j
                count += 1
        if count > most:
            break
    return found[:count].copy()


@kernel
def uncleared(
    weights: np.ndarray, first: np.ndarray, last: np.ndarray, error: float, chord: Chord
) -> np.ndarray:
    """Which of a list of entries may leave the boundary, where no diagonal exceeds 1."""
    lambdas, shares, radii = chord
    found, widest = np.zeros(len(weights), np.bool_), 0.0
    for radius in radii:
        widest = max(widest, 2**0.5 * radius)
    for e in range(len(weights)):
        before = lambdas[0] * weights[e] - abs(first[e]) - error
        after = lambdas[-1] * weights[e] - abs(last[e]) - error
        if not (before > widest and after > widest):
            found[e] = _may_leave(before, after, 2**0.5, shares, radii)
    return found


@kernel
def paired_dots(X: np.ndarray, rows: np.ndarray, Y: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The products of `X[rows]` with `Y[columns]`, row by row."""
    dots = np.empty(len(rows), X.dtype)
    for e in range(len(rows)):
        x, y, total = X[rows[e]], Y[columns[e]], X.dtype.type(0)
        for k in range(len(x)):
            total += x[k] * y[k]
        dots[e] = total
    return dots


@kernel
def to_difference_and_weight(A: np.ndarray, B: np.ndarray, error: float) -> None:
    """Turn A into A - B, and B into the least that `noise_weights` can be, given their error."""
    least, top = np.float32(LEAST_WEIGHT * (1 - 1e-6)), np.float32(1 - 2 * error)
    for i in range(len(A)):
        a, b = A[i], B[i]
        for j in range(len(a)):
            mean = (a[j] + b[j]) * np.float32(0.5)
            a[j], b[j] = a[j] - b[j], max(top - mean * mean, least)
