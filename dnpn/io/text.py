"""Text as people save it: separators, quotes, comments, missing values and decimal marks."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from .._core.messages import warn

HEAD = 100  # a file's layout is judged from this many lines, which is more than any title takes
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"})
_QUOTED_CELL = re.compile(r'(?:^|(?<=[\t,;|])) *"(?:[^"\t]|"")*+" *(?=[\t,;|]|$)', re.MULTILINE)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234: over a thousand, or just over one?
_REMEDY = "Save the table with one decimal mark, and without thousands separators."
_SAVE_AS_CSV = "Save the table with commas between columns, decimal points and no other marks."


def join_quoted_lines(lines: list[str]) -> list[str]:
    """Put each row on one line, where a quoted cell holds line breaks.

    The breaks become spaces, and blank lines follow the row so that line numbers stay true. A
    quote that never closes joins nothing. Nor does a cell that is a whole row: in a list of genes,
    its lines are several names.
    """
    if not any(line.count('"') % 2 for line in lines):
        return lines

    def mark_breaks(cell: re.Match[str]) -> str:
        start, end = cell.span()
        around = cell.string[start - 1 : start] + cell.string[end : end + 1]
        return cell[0].replace("\n", "\0") if around.strip("\n") else cell[0]

    rows = _QUOTED_CELL.sub(mark_breaks, "\n".join(lines)).split("\n")
    return [line for row in rows for line in (row.replace("\0", " "), *[""] * row.count("\0"))]


def is_content(line: str) -> bool:
    """Whether a line is neither blank, a comment, Excel's note of the separator, nor a fence."""
    return bool(line.strip()) and not line.lstrip(' \t"').startswith(("#", "sep=", "```"))


def find_separator(lines: Sequence[str], marks: str = "\t;,|") -> str | None:
    """The mark that splits the most lines into equally many cells, if it splits half of them."""
    head = [line for line in lines[:HEAD] if is_content(line)]
    n_agreeing = {}
    for mark in marks:
        widths = [width for line in head if (width := len(cells_of(line, mark))) > 1]
        if widths and 2 * len(widths) >= len(head):
            n_agreeing[mark] = max(Counter(widths).values())
    # A tab is never part of a cell, unless it only pads the line.
    if "\t" in n_agreeing and 2 * sum("\t" in line.strip() for line in head) >= len(head):
        return "\t"
    return max(n_agreeing, key=lambda mark: (n_agreeing[mark], mark != "\t"), default=None)


def cells_of(line: str, separator: str) -> list[str]:
    """One line's cells, without padding and quotes. A stray quote swallows nothing."""
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip().strip("\"'\u201c\u201d").strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, with any decimal mark or thousands separator."""
    return bool(re.fullmatch(r"(?i)[-+\u2212]?(inf|[.,]?\d[\d.,]*(e[-+]?\d+)?)", cell))


def repeats(names: Iterable[str]) -> list[str]:
    return [name for name, n in Counter(names).items() if n > 1]


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column only numbers the rows, from 0 or from 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))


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
