"""A GCT file of version 1.2 or 1.3, as GTEx, GenePattern and the Connectivity Map write it.

The version comes first, then a line of sizes, then a table with a row for each gene. Its first
columns describe the genes. In version 1.3 its first rows describe the samples, and the line of
sizes says how many such columns and rows there are.
"""

import re
from itertools import dropwhile, islice
from typing import NamedTuple

from .._core.messages import warn
from .files import File
from .matching import Study
from .sheet import Sheet
from .table import TextTable
from .text import HEAD
from .values import read_gene_rows

_VERSION = re.compile(r"\W*#1[.,]([23])\W*")


class _Sizes(NamedTuple):
    """The second line. Version 1.2 gives only the first two."""

    genes: int
    samples: int
    annotation_columns: int = 1
    label_rows: int = 0


def recognises(file: File) -> bool:
    return any(_VERSION.fullmatch(line) for line in file.lines[:HEAD])


def read(file: File) -> Study:
    filled = [k for k, line in enumerate(file.lines) if re.search(r"\w", line)]
    version, *below = dropwhile(lambda k: not _VERSION.fullmatch(file.lines[k]), filled)
    is_version_3 = "3" in file.lines[version]
    sizes = _read_sizes(file, file.lines[below[0]] if below else "", is_version_3)

    table = TextTable(file, [""] * (below[0] + 1) + file.lines[below[0] + 1 :])
    samples = range(1 + sizes.annotation_columns, len(table.header))
    described = table.text(range(min(samples.start, samples.stop)))
    names, *annotations = (cells[sizes.label_rows :] for cells in described)
    if (len(names), len(samples)) != (sizes.genes, sizes.samples):
        message = (
            f"{file} announces {sizes.genes:,} genes and {sizes.samples:,} samples, but has "
            f"{len(names):,} and {len(samples):,}."
        )
        if is_version_3:  # only the sizes tell a row of ages from a gene
            raise ValueError(f"{message} Download it again, or correct its second line.")
        warn(f"{message} Check that it is complete.")

    about_genes = dict(zip(table.header[1:], annotations, strict=False))
    X, var = read_gene_rows(table, samples, names, about_genes, first_row=sizes.label_rows)
    label_rows = [cells for _, cells in islice(table.rows(), sizes.label_rows)]
    labels = [["" if row[k] == "na" else row[k] for k in samples] for row in label_rows]
    header, sample_names = ["", *(row[0] for row in label_rows)], table.header[samples.start :]
    return Study(X, var, Sheet(str(file), header, [sample_names, *labels], table.separator))


def _read_sizes(file: File, line: str, is_version_3: bool) -> _Sizes:
    numbers = re.findall(r"\w+", line)
    if len(numbers) != (4 if is_version_3 else 2) or not all(map(str.isdecimal, numbers)):
        raise ValueError(
            f"{file} starts as a GCT file, but its next line does not give the table's sizes. "
            "Download it again, or delete all but the header and the genes' rows."
        )
    return _Sizes(*map(int, numbers))
