"""Compiled loops of the path solver, in the notation of `loss`."""

import numpy as np

from .._jit import kernel

_BAND = 32  # a transposed walk goes in bands of this many rows, to stay in cache


@kernel
def fill_hessian(
    A: np.ndarray,
    B: np.ndarray,
    entries: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """H between each of `entries` and the entries at (`rows`, `columns`)."""
    for e in range(len(entries)):
        i, j = divmod(entries[e], len(A))
        Ai, Aj, Bi, Bj, row = A[i], A[j], B[i], B[j], out[e]
        for f in range(len(rows)):
            k, m = rows[f], columns[f]
            row[f] = (Ai[k] * Bj[m] + Ai[m] * Bj[k] + Bi[k] * Aj[m] + Bi[m] * Aj[k]) / 2


@kernel
def add_scaled_rows(
    out: np.ndarray, targets: np.ndarray, M: np.ndarray, sources: np.ndarray, factors: np.ndarray
) -> None:
    """`out[targets] += factors * M[sources]`, row by row, where targets may repeat."""
    for k in range(len(factors)):
        target, source, factor = out[targets[k]], M[sources[k]], factors[k]
        for j in range(len(target)):
            target[j] += factor * source[j]


@kernel
def to_residual(P: np.ndarray, A: np.ndarray, B: np.ndarray) -> None:
    """Turn the upper triangle of P = A D B into that of the residual A - B - (P + P') / 2."""
    d = len(P)
    for top in range(0, d, _BAND):
        for left in range(top, d, _BAND):
            for i in range(top, min(top + _BAND, d)):
                for j in range(max(left, i), min(left + _BAND, d)):
                    P[i, j] = A[i, j] - B[i, j] - (P[i, j] + P[j, i]) / 2


@kernel
def solve_lower(L: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve L y = b, on the leading block of L that is as large as b."""
    y = b.copy()
    for i in range(len(y)):
        row, total = L[i], 0.0
        for j in range(i):
            total += row[j] * y[j]
        y[i] = (y[i] - total) / row[i]
    return y


@kernel
def solve_upper(L: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Solve L' x = y, on the leading block of L that is as large as y."""
    x = y.copy()
    for i in range(len(x) - 1, -1, -1):
        row = L[i]
        x[i] = value = x[i] / row[i]
        for j in range(i):
            x[j] -= value * row[j]
    return x


@kernel
def delete_from_cholesky(L: np.ndarray, size: int, gone: int) -> None:
    """Update the factor L for the loss of one row and column of L L', by Givens rotations."""
    cosines, sines = np.empty(size), np.empty(size)
    for i in range(gone, size - 1):
        row = L[i]
        for j in range(i + 2):
            row[j] = L[i + 1, j]
        for j in range(gone, i):
            a, b = row[j], row[j + 1]
            row[j], row[j + 1] = cosines[j] * a + sines[j] * b, cosines[j] * b - sines[j] * a
        length = np.hypot(row[i], row[i + 1])
        cosines[i], sines[i] = row[i] / length, row[i + 1] / length
        row[i] = length


@kernel
def next_event(
    x: np.ndarray,
    velocity: np.ndarray,
    residual: np.ndarray,
    drift: np.ndarray,
    weight: np.ndarray,
    sign: np.ndarray,
    lam: float,
    tolerance: float,
) -> tuple[float, int]:
    """How far the penalty can fall before an entry hits the boundary or crosses zero, and which.

    Per unit fall, x grows by `velocity` and the residual shrinks by `drift`. Only entries that
    move towards their event count, so a step may have length zero. Of tied events the first wins,
    which is Murty's rule and cannot cycle. Without an event, the entry is -1.
    """
    best, chosen = lam, -1
    for e in range(len(x)):
        if sign[e] != 0:
            # Crossing: the coefficient would have the wrong sign at a penalty of zero.
            if weight[e] == 0 or sign[e] * (x[e] + lam * velocity[e]) >= -1e-13 * abs(x[e]):
                continue
            step = -x[e] / velocity[e]
        else:
            # Hitting: the residual would be outside the boundary at a penalty of zero.
            at_zero = residual[e] - lam * drift[e]
            side = 1.0 if at_zero > 0 else -1.0
            gap, speed = lam * weight[e] - side * residual[e], weight[e] - side * drift[e]
            if side * at_zero <= tolerance:
                continue
            step = gap / speed if gap > tolerance / 100 else 0.0
        if step <= 0:
            return 0.0, e
        if step < best:
            best, chosen = step, e
    return best, chosen


@kernel
def move(
    x: np.ndarray,
    residual: np.ndarray,
    weight: np.ndarray,
    sign: np.ndarray,
    step: float,
    velocity: np.ndarray,
    drift: np.ndarray,
    largest: float,
) -> bool:
    """Take a step, unless sum|x| would exceed `largest`. What rounding keeps from 0 becomes 0."""
    size = 0.0
    for e in range(len(x)):
        size += abs(x[e] + step * velocity[e])
    if not size <= largest:
        return False
    for e in range(len(x)):
        moved = x[e] + step * velocity[e]
        noise = 1e-13 * abs(x[e]) + 1e-17 * size
        x[e] = 0.0 if weight[e] > 0 and sign[e] * moved <= noise and sign[e] != 0 else moved
        residual[e] -= step * drift[e]
    return True


@kernel
def entries_above(residual: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The entries whose residual is at least `level` times their weight."""
    d = len(residual)
    found, count = np.empty(d * (d + 1) // 2, np.int64), 0
    for i in range(d):
        row, weight = residual[i], weights[i % len(weights)]
        for j in range(np.uint64(i), np.uint64(d)):
            if abs(row[j]) >= level * weight[j]:
                found[count] = i * d + np.int64(j)
                count += 1
    return found[:count].copy()


@kernel
def uncleared_entries(
    A: np.ndarray,
    B: np.ndarray,
    weights: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    lambdas: np.ndarray,
    shares: np.ndarray,
    radii: np.ndarray,
) -> np.ndarray:
    """The entries that the bound in `screening` cannot prove to stay inside the boundary.

    `first` and `last` are the residuals at the ends of a block of knots. Each knot lies at a share
    of the way between the ends, and the solution there is a radius away from their chord.
    """
    d = len(A)
    found, count = np.empty(d * (d + 1) // 2, np.int64), 0
    diagonal_a, diagonal_b, widest = np.empty(d), np.empty(d), 0.0
    for i in range(d):
        diagonal_a[i], diagonal_b[i] = A[i, i], B[i, i]
    for radius in radii:
        widest = max(widest, radius)
    for i in range(d):
        Ai, Bi, weight, start, end = A[i], B[i], weights[i % len(weights)], first[i], last[i]
        for j in range(np.uint64(i), np.uint64(d)):
            if weight[j] == np.inf:
                continue
            curvature = (diagonal_a[i] * diagonal_b[j] + diagonal_b[i] * diagonal_a[j]) / 2
            curvature += Ai[j] * Bi[j]
            before = lambdas[0] * weight[j] - abs(start[j])
            after = lambdas[-1] * weight[j] - abs(end[j])
            least = min(before, after)
            if least > 0 and least * least > curvature * widest * widest:
                continue
            reach = np.sqrt(max(curvature, 0.0))
            for t in range(len(radii)):
                if before + shares[t] * (after - before) <= reach * radii[t]:
                    found[count] = i * d + np.int64(j)
                    count += 1
                    break
    return found[:count].copy()
