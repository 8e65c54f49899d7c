"""A sample sheet: what is known about each row of the data. It becomes `obs`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.messages import listing, warn
from .table import FrameTable, TextTable
from .text import MISSING, is_number, read_numbers, repeats


@dataclass(frozen=True)
class Sheet:
    """Columns of text, one of which names the samples. They get their types in `obs`."""

    name: str  # for messages
    header: list[str]
    columns: list[list[str]]
    separator: str = ","  # of the file, which tells what a point in a number means
    typed: FrameTable | None = None  # the same columns, if they came with types

    def __post_init__(self) -> None:
        if titles := repeats(filter(None, self.header)):
            raise ValueError(
                f"{self.name} has several columns named {listing(titles)}. Rename them."
            )

    @classmethod
    def from_text(cls, table: TextTable) -> "Sheet":
        return cls(table.name, table.header, table.text(range(len(table.header))), table.separator)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sheet":
        if frame.index.name is not None and frame.index.name in frame.columns:
            frame = frame.rename_axis(None)  # as after set_index(drop=False)
        table = FrameTable(frame, "the sample sheet")
        return cls(table.name, table.header, table.text(range(len(table.header))), typed=table)

    def obs(self, rows: Sequence[int], names_column: int, groupby: str | None) -> pd.DataFrame:
        """These rows of the columns that have a header, indexed by the samples' names.

        The column `groupby` stays text, as its labels are typed on the command line.
        """
        names = pd.Index([self.columns[names_column][row] for row in rows], dtype=object)
        obs = pd.DataFrame(index=names)
        for k, title in enumerate(self.header):
            cells = [self.columns[k][row] for row in rows]
            if not title:
                continue
            if k == names_column:
                obs[title] = names  # it may serve as the sample key
            elif self.typed is not None:
                obs[title] = self.typed.column(k).iloc[list(rows)].set_axis(names)
            elif title == groupby:
                obs[title] = _categories(cells)
            else:
                numbers = self._numbers(title, cells, names)
                obs[title] = as_labels(cells) if numbers is None else numbers
        return obs

    def _numbers(self, title: str, cells: list[str], names: pd.Index) -> np.ndarray | None:
        """The column as numbers, unless it is mostly text or that would lose something."""
        filled = [cell for cell in cells if cell not in MISSING]
        is_code = any(re.match(r"0\d|\d+_", cell) for cell in cells)  # 007, or 1_2
        if is_code or 2 * sum(map(is_number, filled)) <= len(filled):
            return None
        rows = [(f"sample {name!r}", [cell]) for name, cell in zip(names, cells, strict=True)]
        try:
            numbers = read_numbers(rows, name=self.name, header=[title], separator=self.separator)
        except ValueError as error:
            warn(f"{error} As it is, the column {title!r} holds labels.")
            return None
        if pd.Series(numbers[:, 0]).nunique() != len(set(filled)):  # 1.1 and 1.10 are two labels
            return None
        is_whole = all(re.fullmatch(r"-?\d{1,15}", cell) for cell in cells)  # floats hold 15 digits
        return numbers[:, 0].astype(int if is_whole else float)


def as_labels(cells: list[str]) -> np.ndarray | pd.Categorical:
    """Booleans, if every cell is true or false, and otherwise categories."""
    if {cell.lower() for cell in cells} <= {"true", "false"}:
        return np.array([cell.lower() == "true" for cell in cells])
    return _categories(cells)


def _categories(cells: list[str]) -> pd.Categorical:
    return pd.Categorical([None if cell in MISSING else cell for cell in cells])
