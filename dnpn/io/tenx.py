"""Counts of single cells, as 10x Genomics' Cell Ranger and STARsolo write them.

A folder holds a sparse genes x cells matrix, and a list for each of its axes. An .h5 file holds the
same. Both are read as scanpy reads them: genes are named by their symbols, with `var["gene_ids"]`.
"""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from .._core.messages import counted, listing, warn
from .files import HDF5, File
from .matching import Study
from .sheet import Sheet
from .text import cells_of
from .values import distinct_names

_MATRIX, _GENE_COUNTS = "matrix.mtx", "Gene Expression"


def recognises_folder(file: File) -> bool:
    """A folder, or the matrix in it. GEO puts the files of many samples in one folder."""
    return file.path.is_dir() or file.suffix == ".mtx"


def read_folder(file: File) -> Study:
    matrix = _find_matrix(file.path) if file.path.is_dir() else file.path
    genes = _read_list(matrix, "features.tsv", "genes.tsv")
    barcodes = [cells[0] for cells in _read_list(matrix, "barcodes.tsv")]
    with File(matrix).unpacked() as path:
        try:
            X = sparse.csr_matrix(scipy.io.mmread(path).T, dtype=np.float32)
        except ValueError as error:
            raise ValueError(f"{matrix} is damaged ({error}). Copy it again.") from None
    if X.shape != (len(barcodes), len(genes)):
        raise ValueError(
            f"{matrix} has {X.shape[1]:,} genes and {X.shape[0]:,} cells, but the files beside it "
            f"list {len(genes):,} and {len(barcodes):,}. They need one on each line, no header."
        )
    width = min(map(len, genes))  # an ID, a symbol and a type, of which the last may be missing
    symbols = [cells[min(1, width - 1)] for cells in genes]
    var = pd.DataFrame({"gene_ids": [cells[0] for cells in genes]}, symbols)
    if width > 2:
        var["feature_types"] = [cells[2] for cells in genes]
    return _study(file, X, var, barcodes)


def recognises_h5(file: File) -> bool:
    """Of the HDF5 files, those of AnnData and of known other formats have been taken before."""
    return file.start.startswith(HDF5)


def read_h5(file: File) -> Study:
    with file.unpacked() as path:
        with h5py.File(path) as root:
            if not any(isinstance(g, h5py.Group) and "barcodes" in g for g in root.values()):
                raise ValueError(
                    f"{file} is an HDF5 file, but neither AnnData nor counts of 10x Genomics. It "
                    f"holds {listing(root)}. Save it as .h5ad with the program that made it."
                )
        try:
            import scanpy
        except ImportError:
            raise ImportError(
                f"{file} holds counts of 10x Genomics, which scanpy reads. Run: pip install scanpy"
            ) from None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Variable names are not unique")
            adata = scanpy.read_10x_h5(path, gex_only=False)
    return _study(file, adata.X, pd.DataFrame(adata.var), list(adata.obs_names))


def _study(file: File, X: sparse.csr_matrix, var: pd.DataFrame, barcodes: list[str]) -> Study:
    """Keep only genes, since counts of antibodies or guides would distort each cell's depth."""
    kinds = var.get("feature_types", pd.Series(_GENE_COUNTS, var.index))
    is_gene = (kinds == _GENE_COUNTS).to_numpy(bool)
    if is_gene.any() and not is_gene.all():
        others = counted(np.count_nonzero(~is_gene), "feature")
        warn(f"{file}: left out {others} of {listing(kinds[~is_gene].unique())}.")
        X, var = X[:, is_gene], var[is_gene]
    names = distinct_names(list(var.index), str(file), list(var["gene_ids"]))
    return Study(X, var.set_axis(names), Sheet(str(file), [""], [barcodes]))


def _find_matrix(folder: Path) -> Path:
    matrices = sorted([*folder.glob(f"*{_MATRIX}"), *folder.glob(f"*{_MATRIX}.gz")])
    if len({path.name.removesuffix(".gz") for path in matrices}) == 1:
        return matrices[0]
    if matrices:
        names = listing((path.name for path in matrices), 3)
        raise ValueError(f"{folder} holds several matrices: {names}. Give the path of one.")
    below = sorted({str(path.parent) for path in folder.glob(f"*/*{_MATRIX}*")})
    raise ValueError(
        f"{folder} cannot be read: it is no zarr folder of AnnData, and has no {_MATRIX} of 10x "
        f"Genomics.{f' Give one of {listing(below, 3)}.' if below else ''}"
    )


def _read_list(matrix: Path, *names: str) -> list[list[str]]:
    """The cells on each line of the file beside the matrix that has one of these names."""
    prefix = matrix.name.removesuffix(".gz").removesuffix(".mtx").removesuffix("matrix")
    for name in names:
        for path in matrix.with_name(prefix + name), matrix.with_name(f"{prefix}{name}.gz"):
            if path.exists():
                return [cells_of(line, "\t") for line in File(path).lines if line.strip()]
    raise ValueError(f"{matrix} needs the file {prefix}{names[0]}.gz beside it. Copy it there.")
