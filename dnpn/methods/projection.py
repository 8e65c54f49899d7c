"""Ways to make correlation estimates positive semi-definite: each alone, or two alike."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.messages import warn
from .._core.threads import checkpoint, interruptible
from .._core.validation import check_choice, symmetric_matrix
from .lanczos import smallest_eigenvalue

Projection = Literal["shift", "max_norm", "nearest"]
PROJECTIONS = ("shift", "max_norm", "nearest")
_MAX_ITERATIONS = 5000  # only a guard against an endless loop; reaching it gives a warning
_LANCZOS_FROM = 500  # genes; with fewer, all eigenvalues cost no more


def project_psd(R: ArrayLike, method: Projection = "shift") -> np.ndarray:
    """A positive semi-definite matrix near the symmetric matrix `R`, or a copy if `R` is one.

    Parameters
    ----------
    R
        Genes x genes.
    method
        `"shift"` adds just enough to the diagonal. `"max_norm"` minimises the largest change of
        any entry, to within 1% (Zhao, Roeder and Liu 2014). `"nearest"` minimises the Frobenius
        distance and keeps the diagonal (Higham 2002). The last two take an eigendecomposition
        for each of their many iterations.

    Returns
    -------
    A new genes x genes matrix without negative eigenvalues.
    """
    check_choice("method", method, PROJECTIONS)
    R = symmetric_matrix("R", R)
    if method == "nearest" and R.diagonal().min() <= 0:
        raise ValueError("method='nearest' keeps the diagonal of R, which must be positive.")
    return interruptible(project_in_place, R.copy(), method)


def diagonal_shift(R: np.ndarray) -> float:
    """The least that, added to the diagonal, makes R positive semi-definite."""
    if len(R) >= _LANCZOS_FROM and (smallest := smallest_eigenvalue(R)) is not None:
        return max(0.0, -smallest)
    try:
        np.linalg.cholesky(R)  # far cheaper than eigenvalues, where it succeeds
    except np.linalg.LinAlgError:
        return max(0.0, -float(np.linalg.eigvalsh(R)[0]))
    return 0.0


def project_in_place(R: np.ndarray, method: Projection) -> np.ndarray:
    """`project_psd` without its checks, for an R that may be overwritten."""
    shift = diagonal_shift(R)
    if method == "shift" or shift <= 1e-12 * R.diagonal().max():
        R[np.diag_indices_from(R)] += shift
        return R
    return _max_norm(R) if method == "max_norm" else _nearest(R)


def _positive_part(M: np.ndarray) -> np.ndarray:
    """M with its negative eigenvalues set to zero."""
    checkpoint()
    values, vectors = np.linalg.eigh(M)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.T


def _nearest(R: np.ndarray) -> np.ndarray:
    """Higham's alternating projections; with Dykstra's correction only the diagonal moves."""
    trial, target = R.copy(), R.diagonal()
    for _ in range(_MAX_ITERATIONS):
        S = _positive_part(trial)
        gap = target - S.diagonal()
        if np.abs(gap / target).max() < 1e-10:
            break
        trial[np.diag_indices_from(R)] += gap
    else:
        warn(f"The nearest correlation matrix converged only to {np.abs(gap).max():.1e}.")
    scale = np.sqrt(target / S.diagonal())
    return S * np.outer(scale, scale)


def _max_norm(R: np.ndarray) -> np.ndarray:
    """Minimise max|E| subject to S = R + E being positive semi-definite, by ADMM.

    Any positive semi-definite Z proves the lower bound -<Z, R> / sum|Z|, which ends the loop.
    """
    E, dual = np.zeros_like(R), np.zeros_like(R)
    budget = np.abs(_positive_part(-R)).sum()  # the step size: what the scaled dual sums to
    for _ in range(_MAX_ITERATIONS):
        trial = R + E - dual
        S = _positive_part(trial)
        Z = S - trial
        distance, bound = np.abs(S - R).max(), -np.vdot(Z, R) / np.abs(Z).sum()
        if distance <= 1.01 * bound:
            break
        moved = S - R + dual
        level = _clipping_level(np.abs(moved).ravel(), budget)
        E = np.clip(moved, -level, level)
        dual = moved - E
    else:
        warn(f"The max-norm projection stopped at {distance:.3g}; {bound:.3g} may be possible.")
    return S


def _clipping_level(sizes: np.ndarray, budget: float) -> float:
    """The level above which `sizes` exceed it by `budget` in all."""
    ordered = np.sort(sizes)[::-1]
    return max(0.0, float(((np.cumsum(ordered) - budget) / np.arange(1, len(sizes) + 1)).max()))


def equal_shift(A: np.ndarray, B: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The least multiple of `noise**2` that, added to both diagonals, leaves neither indefinite.

    The product of two genes' `noise` is the standard error of their correlation.
    """
    return max(diagonal_shift(R / np.outer(noise, noise)) for R in (A, B)) * noise**2
