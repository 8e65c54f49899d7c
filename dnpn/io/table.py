"""A header and rows, from a text file, a worksheet or a DataFrame."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._core.messages import counted, warn
from .files import File
from .text import HEAD, cells_of, find_separator, is_content, is_number, read_numbers


class TextTable:
    """A table in lines of text, wherever among them it starts.

    Rows and columns are given by position, and the header is not a row. Rows are parsed each time
    that they are asked for, since a list of all cells would be huge.

    Parameters
    ----------
    lines
        By default the file's. A format that holds more than the table blanks the other lines.
    expected
        A cell that the header is known to have.
    may_lack_header
        The header may be a row like any other, and so the only one.
    may_be_short
        Rows may leave out their last cells.
    is_sheet
        It is a sample sheet, whose header takes more care to find.
    """

    def __init__(
        self,
        file: File,
        lines: list[str] | None = None,
        *,
        expected: str | None = None,
        may_lack_header: bool = False,
        may_be_short: bool = False,
        is_sheet: bool = False,
    ) -> None:
        self.name, self._may_be_short = str(file), may_be_short
        self._lines = file.lines if lines is None else lines
        self._unit = "row" if file.is_workbook else "line"
        file.report_guessed_encoding()
        n_blank = next((k for k, line in enumerate(self._lines) if line.strip()), 0)
        top = self._lines[n_blank : n_blank + HEAD]
        self.separator = self._find_separator(top, "," if file.is_workbook else "\t;,|")

        top_cells = [cells_of(line, self.separator) for line in top]
        position = _find_header(top, top_cells, expected, is_sheet=is_sheet)
        self._first_line = n_blank + position + 1
        self._set_columns(top_cells[position], may_lack_header)
        above = zip(top[:position], top_cells, strict=False)
        if titles := [cells for line, cells in above if is_content(line) and any(cells)]:
            first = " ".join(filter(None, titles[0]))[:60]
            warn(f"{file}: skipped {counted(len(titles), self._unit)} above the header: {first!r}.")

    def head(self) -> list[list[str]]:
        """The cells of the first rows, from which the kind of each column is judged."""
        return [cells for _, cells in islice(self.rows(), HEAD)]

    def text(self, columns: Sequence[int]) -> list[list[str]]:
        """The cells of each of these columns."""
        rows = [[cells[k] for k in columns] for _, cells in self.rows()]
        return [list(column) for column in zip(*rows, strict=True)]

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """A matrix of these rows, in the table's order, and columns. Missing cells are NaN."""
        wanted, header = set(rows), [self.header[k] for k in columns]
        chosen = (
            (place, [cells[k] for k in columns])
            for row, (place, cells) in enumerate(self.rows())
            if row in wanted
        )
        return read_numbers(chosen, name=self.name, header=header, separator=self.separator)

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """Each row's place, such as "line 4", and as many cells as the header has."""
        width = len(self.header)
        for place, whole in self._records():
            cells = whole[self._margin :]
            is_short = len(cells) < width and not self._may_be_short
            if is_short or any(cells[width:]) or any(whole[: self._margin]):
                raise ValueError(
                    f"{self.name}, {place}, has {counted(len(cells), 'cell')}, but the header "
                    f"has {width}. Delete notes, and put cells that hold {self.separator!r}, such "
                    "as decimal commas, in quotes."
                )
            yield place, cells[:width] + [""] * (width - len(cells))

    def _find_separator(self, top: list[str], marks: str) -> str:
        if separator := find_separator(top, marks) or find_separator(top, " "):
            return separator
        raise ValueError(
            f"{self.name} is not a table. Give it a header, and commas or tabs between its columns."
        )

    def _set_columns(self, header: list[str], may_lack_header: bool) -> None:
        """Align the header with the first rows, and trim the empty columns on both sides."""
        body = [cells for _, cells in islice(self._records(), HEAD)]
        if not (body := body or [header] * may_lack_header):
            raise ValueError(
                f"{self.name} has no rows under its header. Check that it is complete."
            )
        usual_width = Counter(map(len, body)).most_common(1)[0][0]
        if usual_width == len(header) + 1 and max(map(_filled_width, body)) > len(header):
            header = ["", *header]  # R gives its row names no header
        self._margin = min(map(_margin, (header, *body)))
        self.header = header[self._margin : max(map(_filled_width, (header, *body)))]

    def _records(self) -> Iterator[tuple[str, list[str]]]:
        """The place and all the cells of each line under the header, but blanks and comments."""
        for number, line in enumerate(self._lines[self._first_line :], self._first_line + 1):
            place = f"{self._unit} {number}"
            cells = list(map(str.strip, self._split(line.strip(" "), place)))
            if any(cells) and not (cells[0].startswith(("#", "```")) and not any(cells[1:])):
                yield place, cells

    def _split(self, line: str, place: str) -> list[str]:
        if '"' not in line and self.separator != " ":
            return line.split(self.separator)
        # A quote that is still open at the line's end takes the line break into its cell.
        reader = csv.reader([f"{line}\n"], delimiter=self.separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:  # a cell of over 128 KiB
            cells = ["\n"]
        if cells and cells[-1].endswith("\n") and not line.startswith("#"):
            raise ValueError(f"{self.name}, {place}, has a quote that never closes. Remove it.")
        return cells


class FrameTable:
    """A DataFrame that is read like a `TextTable`. Its index counts as its first columns."""

    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        if frame.columns.nlevels > 1:
            raise ValueError(
                f"The columns of {name} have several levels. Keep one, with droplevel(axis=1)."
            )
        if len(frame) == 0:
            raise ValueError(f"There are no rows in {name}.")
        self.name, self._frame, self._n_levels = name, frame, frame.index.nlevels
        self.header = _as_text(pd.Index([*frame.index.names, *frame.columns], dtype=object))

    def column(self, k: int) -> pd.Series:
        """With the type that it has in the DataFrame."""
        if k < self._n_levels:
            return self._frame.index.get_level_values(k).to_series()
        return self._frame.iloc[:, k - self._n_levels]

    def head(self) -> list[list[str]]:
        top = self._frame.iloc[:HEAD]
        levels = [top.index.get_level_values(k).to_numpy(object) for k in range(self._n_levels)]
        return [_as_text(row) for row in np.column_stack([*levels, top.to_numpy(object)])]

    def text(self, columns: Sequence[int]) -> list[list[str]]:
        return [_as_text(self.column(k)) for k in columns]

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        chosen = self._frame.iloc[list(rows), [k - self._n_levels for k in columns]]
        if all(map(pd.api.types.is_numeric_dtype, chosen.dtypes)):
            return chosen.to_numpy(float, na_value=np.nan, copy=True)
        places = [f"row {label!r}" for label in _as_text(chosen.index.to_flat_index())]
        cells = zip(places, map(_as_text, chosen.to_numpy(object)), strict=True)
        header = [self.header[k] for k in columns]
        return read_numbers(cells, name=self.name, header=header, separator=",")


Table: TypeAlias = TextTable | FrameTable


def _as_text(values: pd.Series | pd.Index | np.ndarray) -> list[str]:
    """Missing values become empty, and 7157.0, as IDs read beside a gap, becomes 7157."""
    return [
        "" if is_missing else str(x).removesuffix(".0" if isinstance(x, float) else "").strip()
        for x, is_missing in zip(values, pd.isna(values), strict=True)
    ]


def _margin(cells: list[str]) -> int:
    """The number of empty cells before the first filled one."""
    return next((k for k, cell in enumerate(cells) if cell), len(cells))


def _filled_width(cells: list[str]) -> int:
    """The number of cells up to the last filled one."""
    return len(cells) - _margin(cells[::-1])


def _find_header(
    lines: list[str], rows: list[list[str]], expected: str | None, *, is_sheet: bool
) -> int:
    """The header's position among a file's first `lines`, whose cells are `rows`.

    It is the row that has the cell `expected`, or else the first that is mostly filled.
    """
    n_filled = [sum(map(bool, cells)) for cells in rows]
    if naming := [k for k, cells in enumerate(rows) if expected in cells]:
        return max(naming, key=lambda k: n_filled[k] > 1)  # a title may be that one word
    content = [k for k, n in enumerate(n_filled) if n and is_content(lines[k])]
    width = max((n_filled[k] for k in content[len(content) // 2 :]), default=0)
    # A header may start with "#", as a comment does, but then has every column.
    wide = [k for k, n in enumerate(n_filled) if (2 * n > width if k in content else n == width)]
    if not wide:
        return 0
    return _below_preamble(rows, wide, content) if is_sheet else wide[0]


def _below_preamble(rows: list[list[str]], wide: list[int], content: list[int]) -> int:
    """A sample sheet is narrow, so what stands above its header can be as wide as that is.

    Such a preamble is several lines of comments, as cBioPortal writes, or ends in a blank line, or
    is one row of headings over groups of columns.
    """
    first = wide[0]
    for k in (k for k in wide[1:] if k in content):
        follows_comments = k > first + 1 and not any(row in content for row in range(first, k))
        follows_blank = not any(rows[k - 1]) and k + 1 in content
        follows_headings = k == first + 1 and all(rows[k]) and not all(rows[first][1:])
        if follows_comments or follows_blank or follows_headings:
            is_near_top = k - first <= len(rows) - k
            return k if is_near_top and _is_unlike_rows(rows[k], rows[k + 1 :]) else first
    return first


def _is_unlike_rows(cells: list[str], below: list[list[str]]) -> bool:
    """A row of data has a number, or a label that its column repeats. A header has neither."""
    is_repeated = (a and a == b for row in below for a, b in zip(cells, row, strict=False))
    return not any(map(is_number, cells)) and not any(is_repeated)
