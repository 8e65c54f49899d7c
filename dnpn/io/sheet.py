"""A sample sheet, which becomes `obs`, and how its rows are paired with the samples' values."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing, warn
from .table import FrameTable, TextTable
from .text import MISSING, counts_rows, is_number, read_numbers


@dataclass(frozen=True)
class Sheet:
    """Columns of text, one of which names the samples. They get their types in `obs`."""

    name: str  # for messages
    header: list[str]
    columns: list[list[str]]
    separator: str = ","  # of the file, which tells what a point in a number means
    typed: FrameTable | None = None  # the same columns, if they came with types

    def __post_init__(self) -> None:
        if repeated := [name for name, n in Counter(self.header).items() if name and n > 1]:
            raise ValueError(
                f"{self.name} has several columns named {listing(repeated)}. Rename them."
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


def _without_file_parts(name: str) -> str:
    """featureCounts and HTSeq name each sample by the path of its alignment."""
    steps = r"[._]?Aligned\..*|[._](sort|sorted|dedup|markdup)"
    return re.sub(rf"^.*[/\\]|({steps})*\.(bam|sam|cram)$", "", name)


def _as_in_r(name: str) -> str:
    """R's `read.csv` turns the column `1-a` into `X1.a`."""
    return re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", name))


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _without_file_parts, _as_in_r, str.casefold)


@dataclass(frozen=True)
class Names:
    """A list of names beside the values, which may be those of the samples."""

    names: list[str]
    column: int | None  # where in the table they stand; None is its header


@dataclass(frozen=True)
class Match:
    """One way to pair the values with the sheet: a list of names from each, and a spelling."""

    in_values: Names
    sheet_column: int
    in_sheet: list[str]
    spelling: Callable[[str], str]

    @cached_property
    def keys(self) -> tuple[list[str], list[str]]:
        """The names of the values and of the sheet, both in this spelling."""
        spell = self.spelling
        return list(map(spell, self.in_values.names)), list(map(spell, self.in_sheet))

    @cached_property
    def shared(self) -> set[str]:
        return set(self.keys[0]).intersection(self.keys[1]) - {""}

    @cached_property
    def sheet_rows(self) -> dict[int, int]:
        """For each matched position among the values' names, the sheet's row."""
        row_of = {key: row for row, key in enumerate(self.keys[1]) if key}
        return {k: row_of[key] for k, key in enumerate(self.keys[0]) if key in row_of}

    def pairs_like(self, other: "Match") -> bool:
        is_same_way = (self.in_values.column is None) == (other.in_values.column is None)
        return is_same_way and self.sheet_rows == other.sheet_rows


def match_samples(name: str, candidates: Sequence[Names], sheet: Sheet) -> Match:
    """Try each of the `candidates` against each column of the sheet, and take the best pairing.

    `name` is that of the values, for messages. The order of the samples plays no part.
    """

    def merit(match: Match) -> tuple[bool, bool, int, bool]:
        is_unnamed, n_shared = not sheet.header[match.sheet_column], len(match.shared)
        is_by_name = n_shared > 1 and not (is_unnamed and counts_rows(match.in_sheet))
        # Row numbers can outlast sorting and filtering, and then look like names.
        may_be_row_numbers = is_unnamed and counts_rows(match.in_values.names)
        return is_by_name, is_by_name and not may_be_row_numbers, n_shared, match.spelling is str

    matches = [
        Match(names, k, column, spelling)
        for names, (k, column), spelling in product(
            candidates, enumerate(sheet.columns), _SPELLINGS
        )
    ]
    merits = [merit(match) for match in matches]
    is_by_name, is_sure, n_shared, _ = top = max(merits)
    best, *rivals = (match for match, its in zip(matches, merits, strict=True) if its == top)
    if n_shared < 2 or (not is_by_name and best.in_values.column is not None):
        raise ValueError(_describe_mismatch(name, candidates, sheet))
    for rival in rivals:
        if not rival.pairs_like(best):
            titles = dict.fromkeys(sheet.header[match.sheet_column] for match in (best, rival))
            raise ValueError(
                f"The samples of {name} match {sheet.name} in two ways, by {listing(titles)}. "
                "Give the samples names that occur in one column only."
            )
    for owner, keys in zip((name, sheet.name), best.keys, strict=True):
        refuse_repeated_samples(owner, [key for key in keys if key in best.shared])
    if is_by_name and not is_sure:
        warn(f"{name} and {sheet.name} share only their row numbers, and were paired by those.")
    _report(name, best)
    return best


def refuse_repeated_samples(owner: str, names: Sequence[str]) -> None:
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise ValueError(
            f"{owner} has several samples named {listing(repeated)}. Give each its own name."
        )


def report_unlabelled(owner: str, names: Sequence[str]) -> None:
    if names:
        samples = counted(len(names), "sample")
        warn(f"Left out {samples} of {owner} not in the sample sheet: {listing(names)}.")


def _report(name: str, match: Match) -> None:
    """Say which names were respelled, and which samples only the sheet has."""
    pairs = ((match.in_values.names[k], match.in_sheet[row]) for k, row in match.sheet_rows.items())
    if respelled := [pair for pair in pairs if pair[0] != pair[1]]:
        theirs, ours = respelled[0]
        warn(f"{name}: took {theirs!r} for the sample {ours!r}, and likewise the others.")
    used = set(match.sheet_rows.values())
    if absent := [sample for row, sample in enumerate(match.in_sheet) if row not in used]:
        warn(f"Left out {counted(len(absent), 'sample')} not in {name}: {listing(absent)}.")


def _describe_mismatch(name: str, candidates: Sequence[Names], sheet: Sheet) -> str:
    def examples(columns: Sequence[list[str]]) -> str:
        shown = [cells for cells in columns if not counts_rows(cells)] or columns
        return ", and ".join(listing(filter(None, cells), 3) for cells in shown[:2])

    return (
        f"{name} and {sheet.name} share no sample names. The first has "
        f"{examples([found.names for found in candidates])}; the second has "
        f"{examples(sheet.columns)}. Name the samples alike in both, under a header."
    )


@dataclass(frozen=True)
class Study:
    """The content of a file that itself tells its samples from its genes."""

    X: Any  # samples x genes, dense or sparse
    var: pd.DataFrame
    labels: Sheet  # what the file says of each sample; the first column names it
    n_naming_columns: int = 1  # a sheet may name the samples by any of this many first columns

    def to_anndata(self, sheet: Sheet | None, groupby: str | None) -> AnnData:
        """With a sheet, only the samples that it names are kept, and its columns join `obs`."""
        name, samples = self.labels.name, self.labels.columns[0]
        refuse_repeated_samples(name, samples)
        if sheet is None:
            return AnnData(self.X, self.labels.obs(range(len(samples)), 0, groupby), self.var)

        candidates = [Names(self.labels.columns[k], k) for k in range(self.n_naming_columns)]
        match = match_samples(name, candidates, sheet)
        report_unlabelled(name, [s for k, s in enumerate(samples) if k not in match.sheet_rows])
        kept = list(match.sheet_rows)
        obs = self.labels.obs(kept, 0, groupby)
        added = sheet.obs(list(match.sheet_rows.values()), match.sheet_column, groupby)
        shared = obs.columns.intersection(added.columns)
        if changed := [c for c in shared if [*map(str, obs[c])] != [*map(str, added[c])]]:
            warn(f"{name} and {sheet.name} differ in {listing(changed)}. The sheet's are used.")
        for title in added:
            obs[title] = added[title].set_axis(obs.index)
        return AnnData(self.X[kept], obs, self.var)
