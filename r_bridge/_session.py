"""Finds rpy2 and R, starts R inside this process, and calls R functions from any thread.

Only rpy2's low-level interface is used. It has no conversion rules, which a thread could lack or a
user could have changed.
"""

import importlib
import importlib.metadata
import os
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._core.messages import warn

_INSTALL_RPY2_FOR_OLD_R = "pip install rpy2==3.5.17"
_LIBRARY_PATH = "LD_LIBRARY_PATH"
_starting = threading.Lock()
_T = TypeVar("_T")

# Runs a function, and returns R's errors and warnings as values, so that R prints nothing.
_GUARDED = """
function(code, arguments) {
  warned <- character()
  note <- function(w) {
    warned <<- c(warned, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  run <- function() suppressMessages(do.call(eval(str2lang(code), baseenv()), arguments))
  outcome <- tryCatch(
    list("value", withCallingHandlers(run(), warning = note)),
    error = function(e) list("error", conditionMessage(e)),
    interrupt = function(i) list("error", "R was interrupted.")
  )
  c(outcome, list(unique(warned)))
}
"""


class BridgeError(RuntimeError):
    """The base of the bridge's errors."""


class Rpy2NotFoundError(BridgeError):
    """The Python package rpy2 is not installed."""


class RNotFoundError(BridgeError):
    """R is not installed, or not where `R_HOME` says."""


class Rpy2VersionError(BridgeError):
    """The installed rpy2 is too new for the installed R."""


class DiffGraphNotFoundError(BridgeError):
    """The R package DiffGraph is not installed."""


class RError(BridgeError):
    """R raised an error. The message is R's."""


def rpy2_version() -> str:
    try:
        importlib.import_module("rpy2.situation")
        return importlib.metadata.version("rpy2")
    except ImportError:
        raise Rpy2NotFoundError(
            "rpy2 is not installed. Install R, then run: pip install rpy2. With R older "
            f"than 4.5, run: {_INSTALL_RPY2_FOR_OLD_R}"
        ) from None


def r_version() -> str:
    """The version of the R that rpy2 would load, read without loading it."""
    home = importlib.import_module("rpy2.situation").get_r_home()
    if not home:
        raise RNotFoundError(
            "R was not found. Install it from https://www.r-project.org, and put it on the PATH "
            "or set R_HOME to its folder."
        )
    try:
        description = Path(home, "library", "base", "DESCRIPTION").read_text("utf-8")
    except OSError:
        raise RNotFoundError(
            f"There is no R in {home!r}. Set R_HOME to what `R RHOME` prints, or unset it."
        ) from None
    return description.partition("Version:")[2].split()[0]


def start() -> Any:
    """The module `rpy2.rinterface`, with R running."""
    with _starting:
        return _started()


@contextmanager
def quiet_start() -> Iterator[None]:
    """Hide two warnings that call for no action, and undo R's change of the library path.

    That change comes too late for this process, and makes a child Python load the wrong libpython.
    """
    before = os.environ.get(_LIBRARY_PATH)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
        warnings.filterwarnings("ignore", "R is not initialized by the main thread")
        try:
            yield
        finally:
            os.environ.pop(_LIBRARY_PATH, None)
            os.environ.update({} if before is None else {_LIBRARY_PATH: before})


@cache
def _started() -> Any:
    rpy2, r = rpy2_version(), r_version()
    try:
        rinterface = importlib.import_module("rpy2.rinterface")
        with quiet_start():
            rinterface.initr()
    except Exception as error:  # cffi's own errors have no narrower base
        raise _explained(error, rpy2, r) from error
    return rinterface


def _explained(error: Exception, rpy2: str, r: str) -> BridgeError:
    """Why these versions of rpy2 and R did not start, with the remedy."""
    if _release(rpy2) >= (3, 6) and _release(r) < (4, 5):
        return Rpy2VersionError(
            f"rpy2 {rpy2} is too new for R {r}. Upgrade R to 4.5, or run the following and "
            f"restart Python: pip uninstall rpy2-rinterface rpy2-robjects && "
            f"{_INSTALL_RPY2_FOR_OLD_R}"
        )
    return BridgeError(
        f"rpy2 {rpy2} could not start R {r}: {error}. `python -m rpy2.situation` shows what it "
        "found; rpy2 must be reinstalled after an upgrade of R."
    )


def _release(version: str) -> tuple[int, ...]:
    """The major and minor numbers."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def call(function: str, read: Callable[[Any], _T], /, **arguments: Any) -> _T:
    """Call the R function with this source, and return `read` of its value.

    `function` must be a constant: whatever comes from a user goes in `arguments`, as data. R is
    not thread-safe, so `read` runs while no other thread can enter it.
    """
    ri = start()
    with ri.openrlib.rlock:
        guarded = ri.baseenv["eval"](ri.parse(_GUARDED), ri.baseenv)
        with _forwarding_interrupts(ri.openrlib.rlib):
            kind, value, warned = guarded(_as_r(ri, function), _as_r(ri, arguments))
        try:
            for message in warned:
                warn(f"R: {message}")
            if kind[0] == "error":
                raise RError(value[0])
            return read(value)
        finally:
            del guarded, kind, value, warned  # releasing an R object also enters R


def read_array(value: Any) -> np.ndarray:
    """A copy of a numeric R matrix or array."""
    return np.array(value.memoryview(), float)


@contextmanager
def _forwarding_interrupts(rlib: Any) -> Iterator[None]:
    """Make Ctrl-C stop R. Raised as usual, it would be lost inside one of rpy2's callbacks."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    flag, pressed = "UserBreak" if os.name == "nt" else "R_interrupts_pending", threading.Event()

    def forward(*_: object) -> None:
        pressed.set()
        setattr(rlib, flag, 1)

    signal.signal(signal.SIGINT, forward)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            setattr(rlib, flag, 0)
            raise KeyboardInterrupt


def _as_r(ri: Any, value: Any) -> Any:
    """Dicts and lists become R lists; arrays and scalars become vectors and matrices."""
    if isinstance(value, dict):
        named = _as_r(ri, list(value.values()))
        named.do_slot_assign("names", ri.StrSexpVector(list(value)))
        return named
    if isinstance(value, list):
        return ri.ListSexpVector([_as_r(ri, item) for item in value])
    array = np.asarray(value)
    if array.dtype.kind in "OU":
        return ri.StrSexpVector(array.ravel().tolist())
    if array.dtype.kind == "b":
        return ri.BoolSexpVector(array.ravel().tolist())
    vector = ri.FloatSexpVector(array.astype(float).ravel("F"))
    if array.ndim > 1:
        vector.do_slot_assign("dim", ri.IntSexpVector(array.shape))
    return vector
