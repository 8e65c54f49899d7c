"""A table of values: which of its rows and columns are genes, samples, or notes about either.

Nothing in a plain table says which way round it is. A sample sheet settles that, by the names that
the two share. Without a sheet it is judged from the header.
"""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from .._core.messages import counted, listing, warn
from .matching import Names, Study, match_samples, report_unlabelled
from .sheet import Sheet, as_labels
from .table import Table
from .text import MISSING, counts_rows, is_number

# Headers of columns that describe genes, though they may hold numbers. A place never names a gene.
_CHROMOSOME = re.compile(r"(?i)#? ?((chr|chrom|chromosome)(.?name)?|seqnames?)")
_POSITION = re.compile(
    r"(?i)(chr(om)?|gene|tx|transcript|cds)?[ _.]?(start|end|stop|tss|pos(ition)?)"
    r"([ _.]?(pos|position|site))?[ _.(]*(bp\)?)?"
)
_ANNOTATION = re.compile(
    r"(?i:(gene|effective|transcript|exon)?.?(length|width)|.*(entrez|locus.?link).*|[pg]?id|name"
    r"|gene.?id|.*[ _.]id|score|gc(.?content)?)|.*[a-z]I[Dd]"
)
_NAMES_GENES = re.compile(
    r"(?i).*(gene|symbol|probe|entrez|ensembl|protein|transcript|feature).*|id_ref"
)
_NAMES_SAMPLES = re.compile(r"(?i).*(sample|patient|subject|donor|barcode|cell).*")
# Totals and counts of unassigned reads, as HTSeq (old and new), STAR and spreadsheets name them.
SUMMARY = re.compile(
    r"(__|N_)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)|__\w+"
    r"|N_(unmapped|multimapping|noFeature)|(?i:(grand )?totals?|sum)"
)
_GENE_ID = re.compile(r"(?i).*(entrez|locus.?link|ensembl|gene.?id).*|id")
_DATE = re.compile(r"(?i)\d{1,2}-(Feb|Mar|Apr|Sep|Oct|Nov|Dec)(-\d+)?|\d{4}-\d\d-\d\d")


def read_with_sheet(table: Table, sheet: Sheet, groupby: str | None) -> AnnData:
    """The samples that both name, in the table's order."""
    text = _text_columns(table)
    columns = _columns_of_names(table, text)
    candidates = [Names(table.header, None), *columns]
    found, samples, obs = match_samples(table.name, candidates, sheet, groupby)
    if found.column is None:
        X, var = _genes_in_rows(table, samples, text)
    else:
        others = _beside_names(table, found, columns[0])
        aside = text | {k for k in others if _is_label(table.header[k], sheet.header)}
        _report_set_aside(table, "column", [table.header[k] for k in others if k in aside])
        report_unlabelled(table.name, found.names, samples)
        X, var = _genes_in_columns(table, samples, [k for k in others if k not in aside])
    return AnnData(X, obs, var)


def read_alone(table: Table, groupby: str | None) -> Study:
    """Every sample of the table. If samples are rows, the columns of text become `obs`."""
    if groupby is not None and groupby not in table.header:
        raise needs_sheet(table.name, groupby)
    text = _text_columns(table)
    columns = _columns_of_names(table, text)
    first = _choose_names(table, columns, text, groupby)
    start, others = first.column or 0, _beside_names(table, first, columns[0])
    if groupby is None and _has_genes_in_rows(table, first, text):
        samples = [k for k in others if k not in text and _may_name_sample(table.header[k])]
        if not samples:
            raise ValueError(f"{table.name} has no column of numbers. Is it the sample sheet?")
        X, var = _genes_in_rows(table, samples, text)
        titles = [table.header[k] for k in samples]
        _doubt_samples(table.name, titles, X)
        return Study(X, var, Sheet(table.name, [""], [titles]))

    labels = [k for k in others if k in text or _is_label(table.header[k], [groupby])]
    genes = [k for k in others if k not in labels]
    if labels and genes:
        warn(
            f"{table.name}: took {listing(table.header[k] for k in labels)} for labels, and every "
            f"other column for a gene: {listing((table.header[k] for k in genes), 4)}. If some are "
            "not, as an age would be, pass them in a sample sheet, with samples=."
        )
    X, var = _genes_in_columns(table, range(len(first.names)), genes)
    titles = [table.header[k] for k in (start, *labels)]
    return Study(X, var, Sheet(table.name, titles, table.text([start, *labels])))


def needs_sheet(name: str, groupby: str) -> ValueError:
    return ValueError(
        f"{name} cannot be read without a sample sheet, as it has no column {groupby!r}. Pass one "
        f"with samples=. It needs a row for each sample or cell: its name, and its {groupby!r}."
    )


def _doubt_samples(name: str, titles: list[str], X: np.ndarray) -> None:
    """Without a sheet, a column with an unknown header may be a sample or describe the genes.

    It is kept, with a warning if it lacks what most have: a number in its name, or fractions.
    """
    traits = np.array(
        [[bool(re.search(r"\d", title)) for title in titles], (np.floor(X) < X).any(axis=1)]
    )
    is_unlike = ~traits[traits.mean(axis=1) > 0.5].all(axis=0)
    if is_unlike.any():
        warn(
            f"{name}: took {listing(np.array(titles)[is_unlike])} for samples, though unlike the "
            "other columns. If they describe the genes, pass a sample sheet, with samples=."
        )


def _columns_of_names(table: Table, text: set[int]) -> list[Names]:
    """The columns that may name the rows: the first two, and those of text."""
    positions = sorted({0, min(1, len(table.header) - 1), *text})
    first, *others = (
        Names(*column) for column in zip(table.text(positions), positions, strict=True)
    )
    # Numbers in the second column are values, unless the first may only number the rows.
    return [first, *(names for names in others if names.column in text or _are_whole(first))]


def _choose_names(table: Table, columns: list[Names], text: set[int], groupby: str | None) -> Names:
    """Without a sheet: the first column, unless it holds values or only numbers the rows."""
    first = columns[0]
    worded = [c for c in columns if c.column in text and table.header[c.column] != groupby]
    is_numbering = counts_rows(first.names) or not table.header[0]
    if _are_whole(first) and not (is_numbering and worded):
        return first
    if not worded:
        raise ValueError(f"{table.name} has no column of names. Make that its first column.")
    return worded[0]


def _beside_names(table: Table, names: Names, first: Names) -> list[int]:
    """The other columns than that of `names`, and than a `first` one that numbers the rows."""
    others = [k for k in range(len(table.header)) if k != names.column]
    if names.column == 0 or not _are_whole(first):
        return others
    if counts_rows(first.names) or not table.header[0]:
        return others[1:]
    if names.column == 1:  # as a patient's number stands before a sample's name
        _report_set_aside(table, "column", table.header[:1])
        return others[1:]
    return others


def _are_whole(column: Names) -> bool:
    return all(map(str.isdecimal, column.names))


def _has_genes_in_rows(table: Table, first: Names, text: set[int]) -> bool:
    """Judge by the header, or else by the shape, and then say so."""
    start = first.column or 0
    corner = table.header[start]
    if _NAMES_GENES.fullmatch(corner) or _NAMES_SAMPLES.fullmatch(corner):
        return bool(_NAMES_GENES.fullmatch(corner))
    if any(map(_CHROMOSOME.fullmatch, table.header)):
        return True
    n_rows, n_columns = len(first.names), len(table.header) - len(text | {start})
    has_labels = any(not _NAMES_GENES.fullmatch(table.header[k]) for k in text if k != start)
    are_genes = n_rows > n_columns and not has_labels
    taken, other = ("gene", "sample") if are_genes else ("sample", "gene")
    warn(
        f"{table.name}: took its {counted(n_rows, 'row')}, {listing(first.names, 2)}, for {taken}s."
        f" If they are {other}s, give their names the header {other!r}, or pass a sample sheet, "
        "with samples=."
    )
    return are_genes


def _genes_in_rows(
    table: Table, samples: list[int], text: set[int]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Tell apart the columns that are not `samples`: gene names, annotations, further samples."""
    header = table.header
    others = sorted(set(range(len(header))) - set(samples))
    cells = dict(zip(others, table.text(others), strict=True))
    numbering = {k for k in others if counts_rows(cells[k])}
    if 0 in others and not header[0] and 1 in text and all(map(str.isdecimal, cells[0])):
        numbering.add(0)  # the row numbers of a table that was filtered or sorted
    places = [k for k in others if _is_place(header[k], is_text=k in text)]
    naming = [k for k in others if (k < samples[0] or k in text) and k not in {*numbering, *places}]
    if naming and (naming[0] in text or all(map(str.isdecimal, cells[naming[0]]))):
        others.remove(naming[0])
        names = cells[naming[0]]
    elif places:  # as of peaks or bins
        names = [
            ":".join(filter(None, row)) for row in zip(*(cells[k] for k in places), strict=True)
        ]
        warn(f"{table.name} has no gene names. Its rows were named by place, as {names[0]!r}.")
    else:
        raise ValueError(f"{table.name} has no column of gene names. Make that its first column.")

    rest = [k for k in others if header[k] or k not in numbering]
    about = [k for k in rest if k in text or _describes_genes(header[k])]
    _report_set_aside(table, "column", [header[k] for k in about])
    report_unlabelled(table.name, [header[k] for k in rest if k not in about])
    return read_gene_rows(table, samples, names, {header[k]: cells[k] for k in about})


def _genes_in_columns(
    table: Table, samples: Sequence[int], genes: Sequence[int]
) -> tuple[np.ndarray, pd.DataFrame]:
    X = table.numbers(samples, genes)
    return X, pd.DataFrame(index=distinct_names([table.header[k] for k in genes], table.name))


def _text_columns(table: Table) -> set[int]:
    """The columns whose first rows hold text and no number."""
    return {
        k
        for k, cells in enumerate(zip(*table.head(), strict=True))
        if not any(map(is_number, cells)) and not MISSING.issuperset(cells)
    }


def _is_label(title: str, labels: Sequence[str | None]) -> bool:
    """Whether a column holds no gene, as it is a total or has the header of one of the `labels`."""
    return bool(title) and (title in labels or bool(SUMMARY.fullmatch(title)))


def _is_place(title: str, *, is_text: bool = False) -> bool:
    """Text under a header such as `TSS` is no position, and may be the genes' names."""
    is_position = _POSITION.fullmatch(title) and not is_text
    return bool(is_position or _CHROMOSOME.fullmatch(title) or title.lower() == "strand")


def _describes_genes(title: str) -> bool:
    return bool(_is_place(title) or _ANNOTATION.fullmatch(title))


def _may_name_sample(title: str) -> bool:
    return bool(title) and not (_describes_genes(title) or SUMMARY.fullmatch(title))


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
    first = next(iter(annotations.values()), names)  # which holds the word Total in a BED table
    titles = [name or cell for name, cell in zip(names, first, strict=True)]
    _report_set_aside(table, "row", list(filter(SUMMARY.fullmatch, titles)))
    rows = [row for row, title in enumerate(titles) if not SUMMARY.fullmatch(title)]
    X = np.ascontiguousarray(table.numbers([first_row + row for row in rows], samples).T)

    about = {title: [cells[row] for row in rows] for title, cells in annotations.items() if title}
    ids = next((cells for title, cells in about.items() if _GENE_ID.fullmatch(title)), [])
    ids = ["" if cell in MISSING else cell for cell in ids]
    index = distinct_names([names[row] for row in rows], table.name, ids)
    return X, pd.DataFrame({title: as_labels(cells) for title, cells in about.items()}, index)


def _report_set_aside(table: Table, kind: str, names: list[str]) -> None:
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
