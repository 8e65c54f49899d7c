"""A series matrix of the Gene Expression Omnibus (GEO).

Lines that start with `!Sample_` describe the samples, with a cell for each. The values follow
between two marker lines, with a row for each probe. Sequencing studies leave that table empty.
"""

import re
from itertools import count

from .._core.messages import listing, warn
from .files import File
from .matching import Study
from .sheet import Sheet
from .table import TextTable
from .text import HEAD, cells_of, find_separator
from .values import read_gene_rows

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"
_FIELD = "!Sample_"
_PADDING = " \t,;|"  # empty cells, in a file that a spreadsheet saved again
_BOOKKEEPING = re.compile(r"geo_accession|supplementary_file.*|relation|data_row_count|contact_.*")
_CHARACTERISTIC = re.compile(r"([^:]*[^\W\d][^:]*):(?!//)\s*(.*)")  # not a time or an address


def recognises(file: File) -> bool:
    return any(_bare(line).startswith(("!Series_", _FIELD, _BEGIN)) for line in file.lines[:HEAD])


def read(file: File) -> Study:
    lines, begin, end = file.lines, _find(file, _BEGIN), _find(file, _END)
    if begin is None or sum(map(bool, map(_bare, lines[begin + 1 : end]))) < 2:
        raise ValueError(
            f"{file} describes its samples but holds no values, as is usual for sequencing. Read "
            "the table among the series' supplementary files, and pass this file as its sample "
            "sheet, with samples=."
        )
    if end is None:
        warn(
            f"{file} lacks its closing line, {_END}. If its download broke off, genes are missing."
        )
    table = TextTable(file, [""] * (begin + 1) + lines[begin + 1 : end], expected="ID_REF")
    samples, labels = table.header[1:], read_samples(file)
    if labels.columns[0] != samples:
        differing = sorted(set(samples) ^ set(labels.columns[0]))
        raise ValueError(
            f"The table in {file} has other samples than the lines that describe them, or another "
            f"order{': ' + listing(differing, 4) if differing else ''}. Download it again, and "
            "choose samples with a sample sheet."
        )
    X, var = read_gene_rows(table, range(1, len(table.header)), table.text([0])[0], {})
    return Study(X, var, labels, n_naming_columns=1 + ("title" in labels.header[1:2]))


def read_samples(file: File) -> Sheet:
    """Each sample's accession, title and characteristics, and other fields in which they differ."""
    above = file.lines[: _find(file, _BEGIN)]
    described = [line.lstrip(_PADDING) for line in above if _bare(line).startswith(_FIELD)]
    separator = find_separator(described) or "\t"
    rows = [cells_of(line, separator) for line in described]
    fields = [(cells[0].removeprefix(_FIELD), cells[1:]) for cells in rows]
    accessions = list(filter(None, dict(fields).get("geo_accession", [])))
    if not accessions:
        raise ValueError(f"{file} lacks the line {_FIELD}geo_accession. Download it again.")

    # Each sample lists its own characteristics, so one line can hold several kinds of them.
    samples: list[dict[str, str]] = [{} for _ in accessions]
    for field, cells in sorted(fields, key=lambda item: _title_first(item[0])):
        if field.startswith("characteristics"):
            for sample, cell in zip(samples, cells, strict=False):
                for key, value in _characteristics(field, cell):
                    _add(sample, key, value)
        elif len(set(cells[: len(samples)])) > 1 and not _BOOKKEEPING.fullmatch(field):
            for sample, cell in zip(samples, cells, strict=False):
                _add(sample, field, cell)
    keys = list(dict.fromkeys(key for sample in samples for key in sample))
    columns = [[sample.get(key, "") for sample in samples] for key in keys]
    return Sheet(str(file), ["", *keys], [accessions, *columns], separator)


def _add(sample: dict[str, str], key: str, value: str) -> None:
    """A key that a sample repeats gets "-1", "-2" and so on."""
    keys = (f"{key}-{n}" if n else key for n in count())
    sample[next(key for key in keys if key not in sample)] = value


def _characteristics(field: str, cell: str) -> list[tuple[str, str]]:
    """The keys and values in a cell such as "age: 40". Older series put several in one cell."""
    several = [_CHARACTERISTIC.fullmatch(part.strip()) for part in cell.split(";") if part.strip()]
    found = [match for match in several if match]
    if len(found) < len(several):
        if not (whole := _CHARACTERISTIC.fullmatch(cell)):
            return [(field, cell)]
        found = [whole]
    channel = "_ch2" if field.endswith("_ch2") else ""  # of a two-colour array
    # An .h5ad file cannot hold a column with "/" in its name.
    return [(match[1].strip().replace("/", "_") + channel, match[2]) for match in found]


def _title_first(field: str) -> tuple[bool, bool]:
    """The order of the columns: the title, the characteristics, and then the rest."""
    return field != "title", not field.startswith("characteristics")


def _find(file: File, marker: str) -> int | None:
    return next((k for k, line in enumerate(file.lines) if _bare(line).startswith(marker)), None)


def _bare(line: str) -> str:
    """The line from the text of its first filled cell on."""
    return line.lstrip(_PADDING + '"')
