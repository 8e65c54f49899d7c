"""The one way in which kernels are compiled, and where the compiled code is kept."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config
from numba.misc.appdirs import AppDirs

_F = TypeVar("_F", bound=Callable[..., Any])
_CACHE_ERRORS = OSError, EOFError, pickle.UnpicklingError  # the last two from a file cut short
# Under NUMBA_DISABLE_JIT=1 kernels run as Python, which cannot call compiler intrinsics.
IS_INTERPRETED = bool(vars(config)["DISABLE_JIT"])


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
    compiled: Any = numba.njit(**options)(function)
    with suppress(OSError, RuntimeError):  # no source file, or no locator that takes it
        compiled._cache = _Cache(function)  # noqa: SLF001 (as cache=True sets numba's own)
    return cast(_F, compiled)


class _Locator:
    """Gives each install a folder of its own, under NUMBA_CACHE_DIR or the user's cache.

    Numba would write beside the source. Those files outlive `pip uninstall`, and their folder then
    hides an editable install.
    """

    def __init__(self, function: Any, source: str) -> None:
        self._py_file, self._line = source, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        root = getattr(config, "CACHE_DIR", "") or AppDirs("numba", False).user_cache_dir
        install = hashlib.sha256(bytes(Path(self._py_file).resolve().parent)).hexdigest()
        return str(Path(root, f"dnpn_{install[:16]}"))

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> bytes:
        """Changes with the kernel's file, and with this one, which holds the options."""
        sources = Path(self._py_file).read_bytes() + Path(__file__).read_bytes()
        return hashlib.sha256(sources).digest()

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Layout(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class _Cache(caching.FunctionCache):
    """A cache whose failure costs only the time to compile."""

    _impl_class = _Layout

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_CACHE_ERRORS):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _CACHE_ERRORS as error:
            with suppress(OSError):  # the index is saved first, and may now point at older code
                Path(self.cache_path, f"{self._impl.filename_base}.nbi").unlink()
            if isinstance(error, OSError):
                _report_once(str(Path(self.cache_path).parent), error.strerror)


@cache
def _report_once(folder: str, reason: str) -> None:
    logging.getLogger("dnpn").warning(
        "dnpn cannot save its compiled code in %s (%s), so the next run will compile it again. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space.",
        folder,
        reason,
    )
