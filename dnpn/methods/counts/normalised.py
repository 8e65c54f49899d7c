"""Tells fractional counts (SoupX, CellBender, salmon) from logged or normalised values."""

import numpy as np

from ..pieces import Excerpt

NEEDS_COUNTS = (
    "method='counts' needs raw counts: pass the layer that holds them, as in layer='counts', or "
    "use_raw=True."
)
_LARGEST_LOG = 30


def refuse_normalised(excerpt: Excerpt) -> None:
    X = np.nan_to_num(excerpt.X)
    if (X % 1 == 0).all():
        return
    may_be_logs = X.max() < _LARGEST_LOG
    signs = {
        "they vary less than counts can, as logarithms do": may_be_logs and _vary_too_little(X),
        "they are logarithms of counts": may_be_logs
        and (_units(np.expm1(X)).size > 0 or _units(np.exp2(X) - 1).size > 0),
        "each row is scaled by its own factor": _is_rescaled(_units(X)),
        "every row has the same total": any(map(_is_constant, (excerpt.depth, X.sum(axis=1)))),
        "they do not grow with the depth": _ignore_depth(X, excerpt.depth),
    }
    for sign, applies in signs.items():
        if applies:
            raise ValueError(f"The values are not counts: {sign}. {NEEDS_COUNTS}")


def _vary_too_little(X: np.ndarray) -> bool:
    """A count's variance is at least its mean. Logarithms fall short in the highest genes."""
    highest = X[:, np.argsort(-X.mean(axis=0))[: max(3, X.shape[1] // 20)]]
    return bool(np.median(highest.var(axis=0) - 0.5 * highest.mean(axis=0)) < 0)


def _units(X: np.ndarray) -> np.ndarray:
    """Each row's least value, if in most rows the small values are whole multiples of that."""
    X = X[(X > 0).sum(axis=1) >= 3]
    unit = np.where(X > 0, X, np.inf).min(axis=1, keepdims=True)
    multiples = np.minimum(X / unit, 20)
    is_whole = (np.abs(multiples - np.rint(multiples)) < 1e-3).all(axis=1)
    return unit[is_whole, 0] if is_whole.sum() > len(X) / 3 else np.empty(0)


def _is_rescaled(units: np.ndarray) -> bool:
    """Removing a share of ambient RNA also scales rows, but only down, and by little."""
    units = units[np.abs(units - np.rint(units)) > 1e-6]
    return len(units) > 0 and bool(np.mean((units < 0.5) | (units > 1)) > 0.3)


def _is_constant(totals: np.ndarray) -> bool:
    return bool(np.ptp(totals) < 1e-4 * totals.mean() and totals.mean() > 1)


def _ignore_depth(X: np.ndarray, depth: np.ndarray) -> bool:
    """Whether the slope of the log totals on the log depth, which should be 1, is clearly low."""
    kept = (depth > 0) & X.any(axis=1)
    x, y = np.log(depth[kept]), np.log(X[kept].sum(axis=1))
    if len(x) < 10 or x.std() < 0.05:
        return False
    slope = np.polyfit(x, y, 1)[0]
    return bool(slope + 3 * np.std(y - slope * x) / (x.std() * np.sqrt(len(x))) < 0.4)
