"""The lines that the summaries of a network and of modules share, and how they are laid out.

A summary is a title over a list of `Line`s, each a short heading and its text.
"""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .._core.messages import Check, counted
from ..data.settings import Settings

N_NAMED = 5  # findings named on a line: about as many as fit in two rows of text
_WIDTH = 96  # fits a notebook's output and a page of the manual
_INDENT = 16


class Line(NamedTuple):
    heading: str  # of at most 13 characters
    text: str
    is_code: bool = False  # code is never wrapped, so that it can be pasted


def lay_out(title: str, lines: Iterable[Line], respell: Callable[[str], str] = str) -> str:
    """The summary as text, with the headings in one column and the wrapped texts in another.

    `respell` rewrites each text before it is wrapped. The command line uses it to turn Python's
    arguments into flags.
    """
    rows = [title]
    for heading, text, is_code in lines:
        start = f"  {heading:<{_INDENT - 3}} "
        if is_code:
            rows.append(start + text)
        else:
            rows += textwrap.wrap(
                respell(text),
                _WIDTH,
                initial_indent=start,
                subsequent_indent=" " * _INDENT,
                break_on_hyphens=False,
                break_long_words=False,
            )
    return "\n".join(rows)


def check_lines(checks: Sequence[Check]) -> list[Line]:
    """The checks that fired, to stand above the findings. Those that cast doubt come first."""
    doubts = [check for check in checks if check.casts_doubt]
    others = [check for check in checks if not check.casts_doubt]
    lines = [Line("check", f"{check.name}: {check.message}") for check in doubts + others]
    if not doubts:
        return lines
    names = dict.fromkeys(check.name for check in doubts)
    verdict = (
        f"The findings below may be false: the data failed {counted(len(names), 'check')} "
        f"({', '.join(names)})."
    )
    return [Line("IN DOUBT", verdict), *lines]


def note_lines(notes: Iterable[str], checks: Iterable[Check]) -> list[Line]:
    """The notes, without those that `check_lines` has shown."""
    shown = {check.message for check in checks}
    return [Line("note", note) for note in notes if note not in shown]


def replicates_line(settings: Settings, *, by_batch: bool) -> Line:
    """What the tests treat as independent: batches, samples or rows."""
    if by_batch:
        text = (
            f"the batches in obs[{settings.batch_key!r}] that hold one condition "
            "(batch_replicates=False turns this off)"
        )
    elif settings.sample_key:
        text = f"the samples in obs[{settings.sample_key!r}]"
    else:
        text = "the rows; if several come from one patient or donor, pass sample_key"
    return Line("replicates", text)


def first_few(names: Sequence[str], n_named: int = N_NAMED) -> str:
    """': A, B, C, ...' to follow a count, or nothing if there are no names."""
    if not len(names):
        return ""
    return f": {', '.join(names[:n_named])}" + (", ..." if len(names) > n_named else "")
