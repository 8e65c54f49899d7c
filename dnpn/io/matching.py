"""Finds the names that a table of values and a sample sheet share."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from .._core.messages import listing, warn
from .table import Table
from .text import counts_rows


def _without_file_parts(name: str) -> str:
    """featureCounts and HTSeq name each sample by the path of its alignment."""
    steps = r"[._]?Aligned\..*|[._](sort|sorted|dedup|markdup)"
    return re.sub(rf"^.*[/\\]|({steps})*\.(bam|sam|cram)$", "", name)


def _as_in_r(name: str) -> str:
    """R's `read.csv` turns the column `1-a` into `X1.a`."""
    return re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", name))


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _without_file_parts, _as_in_r)


@dataclass(frozen=True)
class Match:
    """One reading of where the samples are named."""

    table_column: int | None  # None: in the table's header
    sheet_column: int
    in_table: list[str]
    in_sheet: list[str]
    spelling: Callable[[str], str]

    def keys(self) -> tuple[list[str], list[str]]:
        return list(map(self.spelling, self.in_table)), list(map(self.spelling, self.in_sheet))

    def shared(self) -> set[str]:
        in_table, in_sheet = self.keys()
        return set(in_table).intersection(in_sheet) - {""}

    def positions(self) -> dict[int, int]:
        """The sheet's row for each matched position in the table."""
        in_table, in_sheet = self.keys()
        row_of = {key: row for row, key in enumerate(in_sheet) if key}
        return {k: row_of[key] for k, key in enumerate(in_table) if key in row_of}


def match_samples(table: Table, sheet: Table, labels: list[list[str]]) -> Match:
    """Try the table's header and first columns against each column of `labels`, the sheet's."""
    leading = list(zip(*(cells[:2] for _, cells in table.rows()), strict=True))
    places = {None: table.header} | {k: list(cells) for k, cells in enumerate(leading)}
    if not all(cell.isdecimal() for cell in places[0]):
        places.pop(1, None)  # the second column holds names only after row numbers

    def merit(match: Match) -> tuple[bool, int, bool]:
        n_shared = len(match.shared())
        is_numbered = not sheet.header[match.sheet_column] and counts_rows(match.in_sheet)
        return n_shared > 1 and not is_numbered, n_shared, match.spelling is str

    matches = [
        Match(place, column, places[place], labels[column], spelling)
        for place, column, spelling in product(places, range(len(labels)), _SPELLINGS)
    ]
    merits = list(map(merit, matches))
    top = max(merits)
    best, *rivals = (match for match, its in zip(matches, merits, strict=True) if its == top)
    is_by_position = not top[0] and best.table_column is not None
    if top[1] < 2 or is_by_position:
        raise ValueError(
            f"{table.path} and {sheet.path} share no sample names. The table's header has "
            f"{listing(filter(None, table.header), 4)}, and its first column "
            f"{listing(places[0], 3)}; the sheet's first column has {listing(labels[0], 3)}. "
            "Name the samples alike in both, under a header."
        )
    for rival in rivals:
        if (rival.table_column, rival.positions()) != (best.table_column, best.positions()):
            names = dict.fromkeys(sheet.header[match.sheet_column] for match in (best, rival))
            raise ValueError(
                f"The samples of {table.path} match {sheet.path} in two ways, by {listing(names)}. "
                "Give the samples names that occur in one column only."
            )
    shared = best.shared()
    for path, keys in zip((table.path, sheet.path), best.keys(), strict=True):
        if repeated := [key for key, n in Counter(keys).items() if n > 1 and key in shared]:
            raise ValueError(
                f"{path} has several samples named {listing(repeated)}. Give each its own name."
            )
    pairs = ((best.in_table[k], best.in_sheet[row]) for k, row in best.positions().items())
    if respelled := [pair for pair in pairs if pair[0] != pair[1]]:
        theirs, ours = respelled[0]
        warn(f"{table.path}: took {theirs!r} for the sample {ours!r}, and likewise the others.")
    return best
