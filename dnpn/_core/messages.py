"""What the user is told: warnings, errors, the wording that they share, and progress bars."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np
from tqdm import tqdm

_NOTEBOOKS = "ipykernel", "marimo"  # the packages whose streams show in a notebook


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "dnpn":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


class TooFewError(ValueError):
    """There is too little data for the analysis, and nothing is wrong with the arguments."""


class DesignError(ValueError):
    """A column cannot play the part that the user gave it, in these rows at least."""


@dataclass(frozen=True)
class Check:
    """Something about the data that can mislead the analysis: one row of `dnpn.get.checks`."""

    name: str  # as listed in docs/checks.md
    finding: str  # the cause, and the rows or genes concerned
    remedy: str  # what the user can do about it
    casts_doubt: bool = True  # whether the findings may be false because of it

    @property
    def message(self) -> str:
        """The text of the warning."""
        return f"{self.finding} {self.remedy}"


class Notes(list[str]):
    """The texts of the warnings of one analysis, kept so that they can be stored with its result.

    A warning about the data is a `Check`, and is also kept in `checks`. With `quiet`, the texts
    are collected and nothing is shown.
    """

    def __init__(self, *, quiet: bool = False) -> None:
        self._quiet = quiet
        self.checks: list[Check] = []

    def flag(self, *checks: Check) -> None:
        """Warn about the data."""
        for check in checks:
            self.checks.append(check)
            self.add(check.message)

    def add(self, message: str) -> None:
        """Warn about the analysis itself, such as a path that ended early."""
        if not self._quiet:
            warn(message)
        self.append(message)


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few values, and count the rest."""
    quoted = [repr(str(value)) for value in values]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest if quoted else "none"


def counted(number: int | np.integer, noun: str) -> str:
    """'1 gene', '2 genes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def progress_bar(label: str | None, total: int) -> tqdm:
    """A bar that appears only on long work, and leaves nothing behind.

    It is text, which needs no widgets. No label, or the variable TQDM_DISABLE, hides it.
    """
    # disable=False would overrule that variable.
    hidden: dict[str, Any] = {} if label and _is_watched(sys.stderr) else {"disable": True}
    return tqdm(desc=label, total=total, delay=2, leave=False, **hidden)


def _is_watched(stream: Any) -> bool:
    """Whether the stream is a terminal or a notebook, and not a log."""
    if type(stream).__module__.partition(".")[0] in _NOTEBOOKS:
        return True
    return hasattr(stream, "isatty") and stream.isatty()
