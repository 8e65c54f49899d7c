"""Calls R functions from any thread.

Only rpy2's low-level interface is used. It has no conversion rules, which a thread could lack or a
user could have changed.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .._core.messages import warn
from ._errors import RError
from ._startup import start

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
