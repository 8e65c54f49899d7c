"""Finds rpy2 and R, and starts R inside this process."""

import importlib
import importlib.metadata
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ._errors import BridgeError, RNotFoundError, Rpy2NotFoundError, Rpy2VersionError

_INSTALL_RPY2_FOR_OLD_R = "pip install rpy2==3.5.17"
_LIBRARY_PATH = "LD_LIBRARY_PATH"
_starting = threading.Lock()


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
