"""Any supported file as an AnnData object.

To add a format, write a module like `gct.py`, with a function that recognises a `File` and one that
reads it into a `Study`, and list the two in `_FORMATS`. Sample sheets then work with it, in Python
and on the command line.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from os import PathLike
from typing import TypeAlias

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import counted, warn
from . import gct, geo, tenx, values
from .files import HDF5, OLD_EXCEL, R_OBJECT, File
from .matching import Study
from .sheet import Sheet
from .stores import holds_anndata, load_stored, open_stored
from .table import FrameTable, TextTable

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

# Tried in this order, so binary formats come before those that look at lines of text. A file that
# none recognises is read as a plain table.
_FORMATS: tuple[tuple[Callable[[File], bool], Callable[[File], Study]], ...] = (
    (tenx.recognises_folder, tenx.read_folder),
    (tenx.recognises_h5, tenx.read_h5),
    (geo.recognises, geo.read),
    (gct.recognises, gct.read),
)


def read(source: Source, *, samples: Source | None = None) -> AnnData:
    """Read expression values, and what is known about their samples, into an AnnData object.

    A warning reports whatever is left out or renamed. What is ambiguous, such as `1.234` in a
    table of whole numbers, raises an error that says how to mend the file.

    Parameters
    ----------
    source
        A DataFrame, or the path of a table (CSV, TSV or xlsx), a GEO series matrix, a GCT file, a
        folder or .h5 file of 10x Genomics, an .h5ad file or a zarr folder. Files may be gzipped.
        A table or DataFrame may have its genes in rows or in columns.
    samples
        The sample sheet: a DataFrame, or the path of a table or of a GEO series matrix. It has a
        row for each sample or cell, in any order, and one of its columns or its index names them
        as `source` does. Samples that only one of the two names are left out.

    Returns
    -------
    An object in memory, with a row for each sample or cell. `obs` has the labels of `source`, such
    as GEO's characteristics, and the columns of the sheet. `var` has the columns that describe the
    genes. A missing value is NaN.

    Examples
    --------
    >>> import dnpn
    >>> import pandas as pd
    >>> values = pd.DataFrame({"s1": [8.1, 7.3], "s2": [7.9, 6.7]}, index=["TP53", "EGFR"])
    >>> sheet = pd.DataFrame({"sample": ["s2", "s1"], "group": ["case", "control"]})
    >>> dnpn.read(values, samples=sheet).obs["group"].to_dict()
    {'s1': 'control', 's2': 'case'}
    """
    if isinstance(source, pd.DataFrame):
        return _read(source, samples, None)
    file = _open(source, "source")
    return load_stored(file) if _is_stored(file, samples) else _read(file, samples, None)


@contextmanager
def open_data(
    path: str | PathLike[str], samples: Source | None, groupby: str | None
) -> Iterator[AnnData]:
    """As `read`, for the command line: AnnData's matrices stay on disk until the context ends.

    The column `groupby` is expected among the labels, and they stay text there.
    """
    file = _open(path, "source")
    if _is_stored(file, samples):
        with open_stored(file) as adata:
            yield adata
    else:
        yield _read(file, samples, groupby)


def open_result(path: str | PathLike[str]) -> AbstractContextManager[AnnData]:
    """An .h5ad file or a zarr folder, whose matrices stay on disk until the context ends."""
    if not holds_anndata(file := _open(path, "result")):
        raise ValueError(f"{file} holds no result. It must be an .h5ad file or a zarr folder.")
    return open_stored(file)


def _open(path: object, argument: str, *, worksheet: int = 0) -> File:
    if not isinstance(path, str | PathLike):
        raise TypeError(f"{argument} must be a path or a DataFrame, not {type(path).__name__}.")
    file = File(path, worksheet=worksheet)
    if advice := _conversion(file):
        raise ValueError(f"{file} is {advice}")
    return file


def _is_stored(file: File, samples: Source | None) -> bool:
    is_stored = holds_anndata(file)
    if is_stored and samples is not None:
        raise ValueError(f"samples= is for a table, and {file} has its own labels. Leave it out.")
    return is_stored


def _read(source: File | pd.DataFrame, samples: Source | None, groupby: str | None) -> AnnData:
    file = source if isinstance(source, File) else None
    name, sheet = str(file or "the DataFrame"), _read_sheet(samples, groupby, file)
    read_format = file and next((read for recognises, read in _FORMATS if recognises(file)), None)
    if file and read_format:
        adata = read_format(file).to_anndata(sheet, groupby)
        if groupby is not None and adata.obs.columns.empty:
            raise values.needs_sheet(name, groupby)
    else:
        table = TextTable(source) if isinstance(source, File) else FrameTable(source, name)
        if sheet is None:
            adata = values.read_alone(table, groupby).to_anndata(None, groupby)
        else:
            adata = values.read_with_sheet(table, sheet, groupby)
    if adata.n_vars == 0:
        raise ValueError(f"There are no values of genes in {name}. Is it the sample sheet?")
    if isinstance(adata.X, np.ndarray) and (n_missing := np.count_nonzero(np.isnan(adata.X))):
        warn(f"{name} has {counted(n_missing, 'missing value')}.")
    return adata


def _read_sheet(samples: Source | None, groupby: str | None, beside: File | None) -> Sheet | None:
    """Where the sheet is in the workbook of the values, it is the second largest worksheet."""
    if samples is None:
        return None
    if isinstance(samples, pd.DataFrame):
        return Sheet.from_frame(samples)
    file = _open(samples, "samples")
    if beside is not None and file.path.samefile(beside.path):
        file = _open(samples, "samples", worksheet=1)
    if geo.recognises(file):
        return geo.read_samples(file)
    return Sheet.from_text(TextTable(file, expected=groupby, may_be_short=True, is_sheet=True))


def _conversion(file: File) -> str | None:
    """For a format that is known but not read: its name, and the line that converts it."""
    path = file.path.as_posix()
    stem = file.path.name.partition(".")[0]
    if file.suffix == ".rds" or file.start.startswith(R_OBJECT):
        return (
            "an .rds file of R. In R, convert a Seurat or SingleCellExperiment object with "
            f"anndataR::write_h5ad(readRDS('{path}'), '{stem}.h5ad'), or a matrix with "
            f"write.csv(readRDS('{path}'), '{stem}.csv')."
        )
    if file.suffix in (".rda", ".rdata") or file.start.startswith((b"RDX2\n", b"RDX3\n")):
        return (
            "a workspace of R. In R, save its first object as a table with "
            f"write.csv(get(load('{path}')[1]), '{stem}.csv')."
        )
    if _is_mudata(file):
        return (
            "MuData, which holds several kinds of measurement. In Python, save one of them with "
            f"mudata.read('{path}').mod['rna'].write_h5ad('{stem}.h5ad')."
        )
    if file.suffix == ".loom":
        return (
            "a loom file. In Python, convert it with "
            f"scanpy.read_loom('{path}').write_h5ad('{stem}.h5ad')."
        )
    if file.suffix == ".h5seurat":
        return f"an h5Seurat file. In R, convert it with SeuratDisk::Convert('{path}', 'h5ad')."
    if file.start.startswith(b"PAR1"):
        return f"a Parquet file. In Python, use dnpn.read(pandas.read_parquet('{path}'))."
    if file.start.startswith(OLD_EXCEL):
        return "an .xls workbook, or one with a password. Save it as a plain .xlsx workbook."
    if file.suffix == ".soft":
        return "a SOFT file of GEO. Download the series matrix from the same page."
    return None


def _is_mudata(file: File) -> bool:
    if file.suffix == ".h5mu" or (file.path / "mod").is_dir():
        return True
    if not (file.start.startswith(HDF5) and h5py.is_hdf5(file.path)):
        return False
    try:
        with h5py.File(file.path) as root:
            return "mod" in root
    except OSError:  # damaged, which its reader will say
        return False
