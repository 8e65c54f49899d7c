"""A table of values and a sample sheet, as one AnnData object."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted, listing, warn
from .matching import Match, match_samples
from .numbers import read_numbers
from .table import Row, Table
from .text import HEAD, MISSING, counts_rows, is_number

# Of HTSeq, old and new, of STAR, and of spreadsheets.
_SUMMARY = re.compile(
    r"(__|N_)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)|__\w+"
    r"|N_(unmapped|multimapping|noFeature)|(?i:(grand )?totals?|sum)"
)
_ANNOTATION = re.compile(r"(?i)chr|start|end|strand|(gene.?|effective.?)?length|entrez.*|gene.?id")


def read_bulk(path: Path, samples: Path, groupby: str) -> AnnData:
    """The samples that both files name, in the table's order, whichever way round it is."""
    table, sheet = Table(path), Table(samples, expected=groupby)
    if repeated := [name for name, n in Counter(sheet.header).items() if name and n > 1]:
        raise ValueError(f"{samples} has several columns named {listing(repeated)}. Rename them.")
    rows = list(sheet.rows(may_be_short=True))
    labels = [[cells[k] for _, cells in rows] for k in range(len(sheet.header))]
    match = match_samples(table, sheet, labels)
    if match.table_column is None:
        X, var = _genes_in_rows(table, match)
    else:
        X, var = _genes_in_columns(table, match, sheet.header)

    used = list(match.positions().values())
    if absent := [match.in_sheet[k] for k in sorted(set(range(len(rows))) - set(used))]:
        warn(f"Left out {counted(len(absent), 'sample')} not in {path}: {listing(absent)}.")
    if n_missing := np.count_nonzero(np.isnan(X)):
        warn(f"{path} has {counted(n_missing, 'missing value')}.")
    obs = _frame(sheet, [rows[k] for k in used], match.sheet_column, as_text=groupby)
    if name := sheet.header[match.sheet_column]:
        obs[name] = obs.index  # it may serve as the sample key
    return AnnData(X, obs, var)


def _genes_in_rows(table: Table, match: Match) -> tuple[np.ndarray, pd.DataFrame]:
    samples = list(match.positions())
    others = sorted(set(range(len(table.header))) - set(samples))
    notes = [(line, [cells[k] for k in others]) for line, cells in table.rows()]
    columns = {k: [cells[place] for _, cells in notes] for place, k in enumerate(others)}
    text = _text_columns(table, others)
    naming = [k for k in others if (k < samples[0] or k in text) and not counts_rows(columns[k])]
    if not naming or not (naming[0] in text or all(map(str.isdecimal, columns[naming[0]]))):
        raise ValueError(f"{table.path} has no column of gene names. Make that its first column.")
    names = naming[0]

    rest = [k for k in others if k != names and (table.header[k] or not counts_rows(columns[k]))]
    about = [k for k in rest if k in text or _ANNOTATION.fullmatch(table.header[k])]
    _report_aside(table, "column", [table.header[k] for k in about])
    _report_unlabelled(table, [table.header[k] for k in rest if k not in about])
    _report_aside(table, "row", list(filter(_SUMMARY.fullmatch, columns[names])))
    if "" in columns[names]:
        line = notes[columns[names].index("")][0]
        raise ValueError(f"{table.path}, line {line}, has no gene name. Name or delete that row.")

    genes = (row for row in table.rows() if not _SUMMARY.fullmatch(row[1][names]))
    index = pd.Index(columns[names], dtype=object)
    var = pd.DataFrame({table.header[k]: _labels(columns[k]) for k in about if table.header[k]})
    var = var.reindex(range(len(index))).set_axis(index)
    X = np.ascontiguousarray(read_numbers(table, genes, samples).T)
    return X, var.loc[[not _SUMMARY.fullmatch(name) for name in index]].copy()


def _genes_in_columns(
    table: Table, match: Match, in_sheet: list[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    header, samples = table.header, match.positions()
    others = list(range((match.table_column or 0) + 1, len(header)))
    aside = _text_columns(table, others)
    aside |= {k for k in others if _SUMMARY.fullmatch(header[k]) or header[k] in {*in_sheet} - {""}}
    genes = [k for k in others if k not in aside]
    if unnamed := [k + 1 for k in genes if not header[k]]:
        raise ValueError(f"{table.path}, column {unnamed[0]}, has no gene name. Name or delete it.")
    _report_aside(table, "column", [header[k] for k in sorted(aside)])
    _report_unlabelled(table, [name for k, name in enumerate(match.in_table) if k not in samples])
    X = read_numbers(table, (row for k, row in enumerate(table.rows()) if k in samples), genes)
    return X, pd.DataFrame(index=pd.Index([header[k] for k in genes], dtype=object))


def _text_columns(table: Table, columns: list[int]) -> set[int]:
    """Those whose first rows hold text and no number."""
    head = [cells for _, cells in islice(table.rows(), HEAD)]
    wordy = (k for k in columns if not any(is_number(cells[k]) for cells in head))
    return {k for k in wordy if any(cells[k] not in MISSING for cells in head)}


def _report_aside(table: Table, kind: str, names: list[str]) -> None:
    if names:
        what = counted(len(names), kind)
        warn(f"{table.path}: set aside {what} without a gene's values: {listing(names)}.")


def _report_unlabelled(table: Table, names: list[str]) -> None:
    if names:
        what = counted(len(names), "sample")
        warn(f"Left out {what} of {table.path} not in the sample sheet: {listing(names)}.")


def _frame(sheet: Table, rows: list[Row], index: int, *, as_text: str) -> pd.DataFrame:
    """The sheet's named columns: numbers where that loses nothing, and otherwise labels."""
    frame = pd.DataFrame(index=pd.Index([cells[index] for _, cells in rows], dtype=object))
    for k, name in enumerate(sheet.header):
        cells = [row[k] for _, row in rows]
        if not name or k == index:
            continue
        frame[name] = _categories(cells) if name == as_text else _labels(cells)
        filled = [cell for cell in cells if cell not in MISSING]
        is_numeric = 2 * sum(map(is_number, filled)) > len(filled)
        if name == as_text or not is_numeric or any(re.match(r"0\d|\d+_", c) for c in cells):
            continue
        try:
            numbers = pd.Series(read_numbers(sheet, rows, [k])[:, 0], frame.index)
        except ValueError as error:
            warn(f"{error} As it is, the column {name!r} holds labels.")
            continue
        if numbers.nunique() == frame[name].nunique():  # 1.1 and 1.10 are two labels
            is_whole = all(re.fullmatch(r"-?\d{1,15}", cell) for cell in cells)
            frame[name] = numbers.astype(int) if is_whole else numbers
    return frame


def _labels(cells: list[str]) -> np.ndarray | pd.Categorical:
    if {cell.lower() for cell in cells} <= {"true", "false"}:
        return np.array([cell.lower() == "true" for cell in cells])
    return _categories(cells)


def _categories(cells: list[str]) -> pd.Categorical:
    return pd.Categorical([None if cell in MISSING else cell for cell in cells])
