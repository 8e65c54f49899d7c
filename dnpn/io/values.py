"""The matrix and the genes' names in a table, once it is known where the samples are."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from .._core.messages import counted, listing, warn
from .sheet import as_labels
from .table import Table
from .text import MISSING

# Totals and counts of unassigned reads, as HTSeq (old and new), STAR and spreadsheets name them.
SUMMARY = re.compile(
    r"(__|N_)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)|__\w+"
    r"|N_(unmapped|multimapping|noFeature)|(?i:(grand )?totals?|sum)"
)
_GENE_ID = re.compile(r"(?i).*(entrez|locus.?link|ensembl|gene.?id).*|id")
_DATE = re.compile(r"(?i)\d{1,2}-(Feb|Mar|Apr|Sep|Oct|Nov|Dec)(-\d+)?|\d{4}-\d\d-\d\d")


def read_gene_rows(
    table: Table,
    samples: Sequence[int],
    names: list[str],
    annotations: dict[str, list[str]],
    *,
    first_row: int = 0,
) -> tuple[np.ndarray, pd.DataFrame]:
    """The samples x genes matrix and `var`, of a table with a row for each gene.

    `samples` are the columns with values. `names` and each of the `annotations`, which become the
    columns of `var`, have a cell for each row from `first_row` on.
    """
    report_set_aside(table, "row", list(filter(SUMMARY.fullmatch, names)))
    rows = [row for row, name in enumerate(names) if not SUMMARY.fullmatch(name)]
    X = np.ascontiguousarray(table.numbers([first_row + row for row in rows], samples).T)

    about = {title: [cells[row] for row in rows] for title, cells in annotations.items() if title}
    ids = next((cells for title, cells in about.items() if _GENE_ID.fullmatch(title)), [])
    ids = ["" if cell in MISSING else cell for cell in ids]
    index = distinct_names([names[row] for row in rows], table.name, ids)
    return X, pd.DataFrame({title: as_labels(cells) for title, cells in about.items()}, index)


def report_set_aside(table: Table, kind: str, names: list[str]) -> None:
    if names:
        what = counted(len(names), kind)
        warn(f"{table.name}: set aside {what} without a gene's values: {listing(names)}.")


def distinct_names(names: Sequence[str], owner: str, ids: Sequence[str] = ()) -> pd.Index:
    """A name of its own for every gene, so that none costs a row. Each change is reported.

    A gene without a name takes its entry of `ids`, or else "unnamed". Repeats of a name get "-1",
    "-2" and so on, as in scanpy.
    """
    blank = [k for k, name in enumerate(names) if not name]
    filled = [name or (ids[k] if ids else "") or "unnamed" for k, name in enumerate(names)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Suffix used")  # it skips suffixes that are taken
        distinct = make_index_unique(pd.Index(filled, dtype=object)).astype(object)

    if blank:
        genes = counted(len(blank), "gene")
        warn(f"{owner}: kept {genes} without a name, as {listing(distinct[blank], 4)}.")
    if renamed := [new for old, new in zip(names, distinct, strict=True) if old and old != new]:
        genes = counted(len(renamed), "gene")
        warn(f"{owner}: kept {genes} with a repeated name, as {listing(renamed, 4)}.")
    if dates := list(dict.fromkeys(filter(_DATE.fullmatch, names))):
        warn(
            f"{owner} has dates for gene names: {listing(dates, 4)}. A spreadsheet makes them of "
            "symbols such as MARCH1 and SEPT2. They were kept as they are."
        )
    return distinct
