"""A CSV or TSV file's header and rows, wherever in the file they are."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from .._core.messages import counted, warn
from .text import HEAD, cells_of, find_separator, is_content, read_lines

Row = tuple[int, list[str]]  # a line's number, and its cells


class Table:
    """Rows are parsed as they are asked for, since a list of all cells would be huge.

    The header is the first row that has the cell `expected`, or else that is mostly filled.
    With `may_lack_header` it may be a row like any other, and so the only one.
    """

    def __init__(
        self, path: Path, *, expected: str | None = None, may_lack_header: bool = False
    ) -> None:
        self.path, self._lines = path, read_lines(path, report_guess=True)
        separator = find_separator(self._lines) or find_separator(self._lines, " ")
        if separator is None:
            raise ValueError(
                f"{path} is not a table. Save it with a header, and commas or tabs between columns."
            )
        self.separator = separator
        head = [cells_of(line, separator) for line in self._lines[:HEAD]]
        self._start = 1 + self._find_header(head, expected)
        self.header = head[self._start - 1]
        body = [cells for _, cells in islice(self._records(), HEAD)]
        if not (body := body or [self.header] * may_lack_header):
            raise ValueError(f"{path} has no rows under its header. Check that it is complete.")

        is_longer = Counter(map(len, body)).most_common(1)[0][0] == len(self.header) + 1
        if is_longer and any(_filled_width(cells) > len(self.header) for cells in body):
            self.header = ["", *self.header]  # R gives its row names no header
        self._margin = min(_margin(cells) for cells in (self.header, *body))
        width = min(len(self.header), max(map(_filled_width, (self.header, *body))))
        self.header = self.header[self._margin : width]
        above = zip(self._lines, head[: self._start - 1], strict=False)
        if titles := [cells for line, cells in above if is_content(line) and any(cells)]:
            first = " ".join(filter(None, titles[0]))[:60]
            warn(f"{path}: skipped {counted(len(titles), 'line')} above the header: {first!r}.")

    def rows(self, *, may_be_short: bool = False) -> Iterator[Row]:
        """Each has the header's width."""
        width = len(self.header)
        for line, whole in self._records():
            cells = whole[self._margin :]
            is_short = len(cells) < width and not may_be_short
            if is_short or any(cells[width:]) or any(whole[: self._margin]):
                raise ValueError(
                    f"{self.path}, line {line}, has {counted(len(cells), 'cell')}, but the header "
                    f"has {width}. Delete notes, and put cells that hold {self.separator!r}, such "
                    "as decimal commas, in quotes."
                )
            yield line, cells[:width] + [""] * (width - len(cells))

    def _find_header(self, head: list[list[str]], expected: str | None) -> int:
        filled = [sum(map(bool, cells)) for cells in head]
        if naming := [k for k, cells in enumerate(head) if expected in cells]:
            return max(naming, key=lambda k: min(filled[k], 2))
        content = [k for k, n in enumerate(filled) if n and is_content(self._lines[k])]
        width = max((filled[k] for k in content[len(content) // 2 :]), default=0)
        # A header may start with "#", as a comment does, but then has every column.
        full = (k for k, n in enumerate(filled) if (2 * n > width if k in content else n == width))
        return next(full, 0)

    def _records(self) -> Iterator[Row]:
        lines = (f"{line.strip(' ')}\n" for line in self._lines[self._start :])
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self._start + 1
        try:
            for record in reader:
                cells = list(map(str.strip, record))
                if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                    self._check_quotes(line, self._start + reader.line_num)
                    yield line, cells
                line = self._start + reader.line_num + 1
        except csv.Error:  # a cell without end
            raise self._open_quote(line) from None

    def _check_quotes(self, first: int, last: int) -> None:
        """A quoted cell may span lines, but a stray quote must not swallow rows."""
        if last > first and sum(line.count('"') for line in self._lines[first - 1 : last]) % 2:
            raise self._open_quote(first)

    def _open_quote(self, line: int) -> ValueError:
        return ValueError(f"{self.path}, line {line}, has a quote that never closes. Remove it.")


def _margin(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(cells) if cell), len(cells))


def _filled_width(cells: list[str]) -> int:
    return len(cells) - _margin(cells[::-1])
