"""Pairs the samples among the values with the rows of a sample sheet, by their names."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing, warn
from .sheet import Sheet
from .text import counts_rows, repeats

# Headers of what differs among the lanes or runs of a sample, in the sheets of nf-core and the SRA.
_OF_A_LANE = re.compile(
    r"(?i).*(fastq|flow.?cell).*|avgspotlen"
    r"|(.*[ _.])?(lane|run|file|reads?|bases|bytes)([ _.\d].*)?"
)


@dataclass(frozen=True)
class Study:
    """The content of a file whose samples have been told from its genes."""

    X: Any  # samples x genes, dense or sparse
    var: pd.DataFrame
    labels: Sheet  # what the file says of each sample; the first column names it
    n_naming_columns: int = 1  # a sheet may name the samples by any of this many first columns

    def to_anndata(self, sheet: Sheet | None, groupby: str | None) -> AnnData:
        """With a sheet, only the samples that it names are kept, and its columns join `obs`."""
        name, samples = self.labels.name, self.labels.columns[0]
        _refuse_repeated(name, samples)
        if sheet is None:
            return AnnData(self.X, self.labels.obs(range(len(samples)), 0, groupby), self.var)

        candidates = [Names(self.labels.columns[k], k) for k in range(self.n_naming_columns)]
        _, kept, added = match_samples(name, candidates, sheet, groupby)
        report_unlabelled(name, samples, kept)
        obs = self.labels.obs(kept, 0, groupby)
        shared = obs.columns.intersection(added.columns)
        if changed := [c for c in shared if [*map(str, obs[c])] != [*map(str, added[c])]]:
            warn(f"{name} and {sheet.name} differ in {listing(changed)}. The sheet's are used.")
        for title in added:
            obs[title] = added[title].set_axis(obs.index)
        return AnnData(self.X[kept], obs, self.var)


@dataclass(frozen=True)
class Names:
    """A list of names beside the values, which may be those of the samples."""

    names: list[str]
    column: int | None  # where in the table they stand; None is its header


def _without_file_parts(name: str) -> str:
    """featureCounts and HTSeq name each sample by the path of its alignment."""
    steps = r"[._]?Aligned\..*|[._](sort|sorted|dedup|markdup)"
    return re.sub(rf"^.*[/\\]|({steps})*\.(bam|sam|cram)$", "", name)


def _folder(name: str, levels_up: int) -> str:
    """STAR and salmon name all files alike, and give each sample a folder."""
    parts = re.split(r"[/\\]+", name)
    return parts[-1 - levels_up] if levels_up < len(parts) else name


def _as_in_r(name: str) -> str:
    """R's `read.csv` turns the column `1-a` into `X1.a`."""
    return re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", name))


def _as_number(name: str) -> str:
    """A spreadsheet turns `0007` into `7`, pandas may make that `7.0`, and R makes it `X0007`."""
    return re.sub(r"^X?0*(\d+)(\.0)?$", r"\1", name)


_FOLDERS = [partial(_folder, levels_up=n) for n in (1, 2)]  # Cell Ranger's file is in SAMPLE/outs
_SPELLINGS: tuple[Callable[[str], str], ...]
_SPELLINGS = str, _without_file_parts, _as_in_r, str.casefold, _as_number, *_FOLDERS


@dataclass(frozen=True)
class _Match:
    """One way to pair the values with the sheet: a list of names from each, and a spelling."""

    in_values: Names
    sheet_column: int
    keys: tuple[list[str], list[str]]  # the names of the values and of the sheet, in that spelling
    spelling: Callable[..., Any]

    @cached_property
    def shared(self) -> set[str]:
        return set(self.keys[0]).intersection(self.keys[1]) - {""}

    @cached_property
    def sheet_rows(self) -> dict[int, int]:
        """For each matched position among the values' names, the first such row of the sheet."""
        row_of = {key: row for row, key in reversed(list(enumerate(self.keys[1]))) if key}
        return {k: row_of[key] for k, key in enumerate(self.keys[0]) if key in row_of}

    def pairs_like(self, other: "_Match") -> bool:
        is_same_way = (self.in_values.column is None) == (other.in_values.column is None)
        return is_same_way and self.sheet_rows == other.sheet_rows


def match_samples(
    name: str, candidates: Sequence[Names], sheet: Sheet, groupby: str | None
) -> tuple[Names, list[int], pd.DataFrame]:
    """The candidate that names the samples, the places in it that the sheet has, and their `obs`.

    `name` is that of the values, for messages. The order of the samples plays no part.
    """
    best = _best(name, _by_spelling(candidates, sheet), sheet)
    if (best := best or _best(name, _by_start(candidates, sheet), sheet)) is None:
        raise ValueError(_describe_mismatch(name, candidates, sheet))
    kept, rows = list(best.sheet_rows), list(best.sheet_rows.values())
    own, in_sheet = [best.in_values.names[k] for k in kept], sheet.columns[best.sheet_column]
    is_by_start = best.spelling is _starts
    _refuse_repeated(name, own if is_by_start else [best.keys[0][k] for k in kept])
    of_lanes = _columns_of_lanes(sheet, best, groupby)

    if respelled := [
        (a, in_sheet[row]) for a, row in zip(own, rows, strict=True) if a != in_sheet[row]
    ]:
        theirs, ours = respelled[0]
        warn(f"{name}: took {theirs!r} for the sample {ours!r}, and likewise the others.")
    unused = (
        sample for sample, key in zip(in_sheet, best.keys[1], strict=True) if key not in best.shared
    )
    if absent := list(dict.fromkeys(unused)):
        warn(f"Left out {counted(len(absent), 'sample')} not in {name}: {listing(absent)}.")
    obs = sheet.obs(rows, best.sheet_column, groupby).drop(columns=of_lanes)
    if is_by_start:
        if several := repeats(obs.index):
            if not (title := sheet.header[best.sheet_column]):
                obs[title := "patient_" if "patient" in obs else "patient"] = obs.index
            warn(
                f"{name} has several samples of {listing(several, 3)}. Each was kept, with that "
                "patient's labels, so leave out any that those do not fit, such as normal tissue. "
                f"They are not independent: pass sample_key={title!r}."
            )
        obs.index = pd.Index(own, dtype=object)
    return best.in_values, kept, obs


def _by_spelling(candidates: Sequence[Names], sheet: Sheet) -> Iterator[_Match]:
    for spelling in _SPELLINGS:
        theirs = [(found, list(map(spelling, found.names))) for found in candidates]
        ours = [(k, list(map(spelling, column))) for k, column in enumerate(sheet.columns)]
        for (found, keys), (k, sheet_keys) in product(theirs, ours):
            yield _Match(found, k, (keys, sheet_keys), spelling)


def _by_start(candidates: Sequence[Names], sheet: Sheet) -> Iterator[_Match]:
    """For a sheet of patients, whose names only start those of their samples, as in TCGA."""
    for k, column in enumerate(sheet.columns):
        # A word or a number alone, or a name that several rows have, is more likely a label.
        keys = [_starts(n)[0] if re.search(r"[^\W\d].*\d|\d.*[^\W\d]", n) else "" for n in column]
        known = set(keys) - {""}
        for found in candidates if known and not repeats(filter(None, keys)) else ():
            theirs = [next(filter(known.__contains__, _starts(n)), "") for n in found.names]
            yield _Match(found, k, (theirs, keys), _starts)


def _starts(name: str) -> list[str]:
    """The name and its beginnings, longest first: `A1.01B` gives `a1-01b`, `a1-01` and `a1`."""
    plain = re.sub(r"[\W_]", "-", _without_file_parts(name).casefold())
    ends = [end.start() for end in re.finditer(r"-|(?<=\d)(?=[a-z])|$", plain)]
    return [plain[:end] for end in reversed(ends)]


def _best(name: str, matches: Iterator[_Match], sheet: Sheet) -> _Match | None:
    """The pairing by the most names, unless even that is none."""

    def merit(match: _Match) -> tuple[bool, bool, int, bool, int]:
        is_unnamed, n_shared = not sheet.header[match.sheet_column], len(match.shared)
        is_numbering = is_unnamed and counts_rows(sheet.columns[match.sheet_column])
        is_by_name = n_shared > 1 and not is_numbering
        # Row numbers can outlast sorting and filtering, and then look like names.
        is_sure = is_by_name and not (is_unnamed and counts_rows(match.in_values.names))
        # Of two beginnings, the longer is the sample's and the shorter the patient's.
        length = sum(map(len, match.shared)) if match.spelling is _starts else 0
        return is_by_name, is_sure, n_shared, match.spelling is str, length

    merits = [(merit(match), match) for match in matches if len(match.shared) > 1]
    if not merits:
        return None
    is_by_name, is_sure, *_ = top = max(its for its, _ in merits)
    best, *rivals = (match for its, match in merits if its == top)
    if not is_by_name and (best.in_values.column is not None or best.spelling is _as_number):
        return None
    for rival in rivals:
        if not rival.pairs_like(best):
            titles = dict.fromkeys(sheet.header[match.sheet_column] for match in (best, rival))
            raise ValueError(
                f"The samples of {name} match {sheet.name} in two ways, by {listing(titles)}. "
                "Give the samples names that occur in one column only."
            )
    if is_by_name and not is_sure:
        warn(f"{name} and {sheet.name} share only their row numbers, and were paired by those.")
    return best


def _columns_of_lanes(sheet: Sheet, match: _Match, groupby: str | None) -> list[str]:
    """The columns that differ among the rows of a sample, where a sheet has one for each lane.

    Such a column has a lane's header, or another value in every row. Labels must agree.
    """
    names, rows_of = sheet.columns[match.sheet_column], defaultdict(list)
    for row, key in enumerate(match.keys[1]):
        rows_of[key].append(row)
    lanes = [rows for key, rows in rows_of.items() if len(rows) > 1 and key in match.shared]
    differing = []
    for title, cells in zip(sheet.header, sheet.columns, strict=True) if lanes else ():
        rows = next((rows for rows in lanes if len({cells[row] for row in rows}) > 1), None)
        if rows is None or not (title or cells is names):
            continue
        is_of_lane = _OF_A_LANE.fullmatch(title) or not repeats(filter(None, cells))
        if title == groupby or cells is names or not is_of_lane:
            raise ValueError(
                f"{sheet.name} has several rows for the sample {names[rows[0]]!r}, which differ in "
                f"{title!r}: {listing(dict.fromkeys(cells[row] for row in rows))}. Correct them, "
                "or delete that column if it describes lanes or runs."
            )
        differing.append(title)
    if lanes:
        left_out = f" Left out the columns in which they differ: {listing(differing)}."
        warn(
            f"{sheet.name} has several rows for {listing((names[rows[0]] for rows in lanes), 3)}. "
            f"They were taken for the lanes of one sample.{left_out if differing else ''}"
        )
    return differing


def _refuse_repeated(owner: str, names: Sequence[str]) -> None:
    if repeated := repeats(names):
        raise ValueError(
            f"{owner} has several samples named {listing(repeated)}. Give each its own name."
        )


def report_unlabelled(owner: str, names: Sequence[str], kept: Sequence[int] = ()) -> None:
    """Say that the sheet lacks these samples, but for those at the places `kept`."""
    if left := [names[k] for k in sorted(set(range(len(names))).difference(kept))]:
        samples = counted(len(left), "sample")
        warn(f"Left out {samples} of {owner} not in the sample sheet: {listing(left)}.")


def _describe_mismatch(name: str, candidates: Sequence[Names], sheet: Sheet) -> str:
    def examples(columns: Sequence[list[str]]) -> str:
        shown = [cells for cells in columns if not counts_rows(cells)] or columns
        return ", and ".join(listing(filter(None, cells), 3) for cells in shown[:2])

    return (
        f"{name} and {sheet.name} share no sample names. The first has "
        f"{examples([found.names for found in candidates])}; the second has "
        f"{examples(sheet.columns)}. Name the samples alike in both, under a header."
    )
