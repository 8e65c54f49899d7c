"""Lines of text as people save them: separators, quotes, comments and missing values."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

HEAD = 100  # a file's layout is judged from this many lines, which is more than any title takes
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"})
_QUOTED_CELL = re.compile(r'(?:^|(?<=[\t,;|])) *"(?:[^"\t]|"")*+" *(?=[\t,;|]|$)', re.MULTILINE)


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


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column only numbers the rows, from 0 or from 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))
