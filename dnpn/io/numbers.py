"""Cells of text as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .._core.messages import warn
from .text import MISSING

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234: over a thousand, or just over one?
_REMEDY = "Save the table with one decimal mark, and without thousands separators."
_SAVE_AS_CSV = "Save the table with commas between columns, decimal points and no other marks."


def read_numbers(
    rows: Iterable[tuple[str, list[str]]], *, name: str, header: Sequence[str], separator: str
) -> np.ndarray:
    """A rows x columns matrix, with NaN where a cell is missing. What is unclear is refused.

    Each row comes with its place, such as "line 4". That, the file's `name` and the columns'
    `header` serve the messages.
    """
    values, marks = [], _DecimalMarks()
    for place, cells in rows:
        text = "\0".join(cells)
        marks.see(place, cells, text)
        plain = cells
        if "," in text or "\u2212" in text:
            plain = text.replace(",", ".").replace("\u2212", "-").split("\0")
        if not MISSING.isdisjoint(plain):
            plain = ["nan" if cell in MISSING else cell for cell in plain]
        try:
            values.append(np.array(plain, dtype=float))
        except ValueError:
            k = next(k for k, cell in enumerate(plain) if not _is_float(cell))
            remedy = _REMEDY if cells[k][0].isdecimal() else "Correct it, or write NA."
            raise ValueError(
                f"{name}, {place}, column {header[k]!r}: {cells[k]!r} is not a number. {remedy}"
            ) from None
    marks.check(name, separator)
    return np.array(values).reshape(len(values), len(header))


class _DecimalMarks:
    """Gathers the evidence that a table's points or commas mark decimals, and not thousands."""

    def __init__(self) -> None:
        self._examples: dict[str, str] = {}  # the first cell with each mark, and its place
        self._is_proven = False  # by a cell such as 0.123 or 1.5
        self._has_whole_numbers = False

    def see(self, place: str, cells: list[str], text: str) -> None:
        for mark in ".,":
            if mark not in self._examples and mark in text:
                self._examples[mark] = f"{next(c for c in cells if mark in c)!r} on {place}"
        if not self._is_proven:
            marked = [c for c in cells if "." in c or "," in c] if self._examples else []
            self._is_proven = not all(map(_AMBIGUOUS.fullmatch, marked))
            self._has_whole_numbers = self._has_whole_numbers or any(map(str.isdecimal, cells))

    def check(self, name: str, separator: str) -> None:
        examples = self._examples
        if len(examples) == 2:
            raise ValueError(f"{name} has both {examples['.']} and {examples[',']}. {_REMEDY}")
        if self._is_proven or not examples:
            return
        ((mark, example),) = examples.items()
        if (mark, separator) == (".", ","):  # where commas part the cells, points are decimal
            return
        doubt = f"{name}: in {example}, {mark!r} may mark decimals or thousands."
        if self._has_whole_numbers:
            raise ValueError(f"{doubt} {_SAVE_AS_CSV}")
        if (mark, separator) != (".", "\t"):  # which is how logarithms with three decimals come
            warn(f"{doubt} It was taken for a decimal mark. Is that wrong? {_SAVE_AS_CSV}")


def _is_float(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
