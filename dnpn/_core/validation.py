"""Checks of arguments, which raise an error that names the remedy."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .memory import memory_limit
from .messages import listing

FEWEST_DRAWS = 99  # genes and sets are standardised by the draws' spread, known to 7% from these
# The tests keep a number for each draw and gene, which is 16 GB for 2,000 genes at this many.
# Small p-values need no more, since each test also draws on the permutations of the others.
MOST_DRAWS = 1_000_000


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def check_integer(name: str, value: Any, *, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def check_permutations(value: Any, *, least: int = FEWEST_DRAWS) -> None:
    check_integer("n_permutations", value, least=least)
    if value > MOST_DRAWS:
        raise ValueError(
            f"n_permutations can be at most {MOST_DRAWS:,}, not {value:,}. Time and memory grow "
            "with it, and 999 is enough for most studies."
        )


def check_penalty(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number, at least 0, not {value!r}.")


def check_share(name: str, value: Any, *, up_to_one: bool = False) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not (0 < value < 1 or (up_to_one and value == 1)):
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")


def draw_seed(rng: Any) -> int:
    """One integer, which can be stored, that stands for all of a step's random draws."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number from 0, a NumPy Generator or None, not {rng!r}."
        ) from None


def symmetric_matrix(name: str, matrix: Any, *, allow_infinite: bool = False) -> np.ndarray:
    """Return `matrix` as an exactly symmetric float array; only rounding error is forgiven."""
    matrix = np.ascontiguousarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    finite = np.isfinite(matrix)
    if not finite.all() and (not allow_infinite or np.isnan(matrix).any()):
        kinds = "NaN" if allow_infinite else "NaN or infinite values"
        raise ValueError(f"{name} holds {kinds}. Leave out the genes that cause them.")
    if np.array_equal(matrix, matrix.T):
        return matrix if matrix.flags.writeable else matrix.copy()
    rounding = 1e-6 * np.abs(matrix[finite]).max(initial=0)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=rounding):
        raise ValueError(f"{name} is not symmetric. It must be a genes x genes matrix.")
    return (matrix + matrix.T) / 2


def check_memory(n_genes: int, n_matrices: float, *, remedy: str) -> None:
    """Refuse work whose `n_matrices` dense genes x genes matrices cannot fit in memory."""
    needed, limit = 8 * n_genes**2 * n_matrices, memory_limit()
    if needed > limit:
        raise MemoryError(
            f"{n_genes:,} genes need about {needed / 2**30:,.1f} GiB of memory, and this process "
            f"may use {limit / 2**30:,.1f} GiB. {remedy}"
        )
