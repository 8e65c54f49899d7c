"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile a serial function that releases the GIL, cached on disk where that is possible.

    Kernels never use numba's own threads, which abort or hang under callers' threads and forks.
    Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(_F, numba.njit(**options)(function))
