"""Finds the names that the values and a sample sheet share."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from .._core.messages import counted, listing, warn
from .sheet import Sheet
from .text import counts_rows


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
