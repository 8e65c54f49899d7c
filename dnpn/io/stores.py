"""AnnData in an .h5ad file or a zarr folder, read and written with its matrices left on disk.

anndata cannot do this itself: its backed mode loads every layer, and its writers load each matrix
whole.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
import zarr
from anndata import AnnData
from anndata.abc import CSCDataset, CSRDataset
from anndata.io import read_elem, sparse_dataset, write_elem

from .._core.memory import steps
from ..data.genes import raw_var
from .files import HDF5, File

_ANNOTATIONS = "obs", "var", "obsm", "varm", "obsp", "varp", "uns"


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def holds_anndata(file: File) -> bool:
    """Whether this is a zarr folder, or an .h5ad file by its name or by its content."""
    if is_zarr(file.path) or file.suffix in (".h5ad", ".zarr"):
        return True
    if not file.start.startswith(HDF5):
        return False
    with _explaining_errors(file), file.unpacked() as path, h5py.File(path) as root:
        return "obs" in root


def load_stored(file: File) -> AnnData:
    """The whole object, in memory."""
    with file.unpacked() as path, _explaining_errors(file):
        return anndata.read_zarr(path) if is_zarr(path) else anndata.read_h5ad(path)


@contextmanager
def open_stored(file: File) -> Iterator[AnnData]:
    """The object, whose matrices stay on disk and can be read until the context ends."""
    with file.unpacked() as path, ExitStack() as stack:
        with _explaining_errors(file):
            adata = _open(path, stack)
        yield adata


@contextmanager
def _explaining_errors(file: File) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a foreign or damaged file can fail in any way
        raise ValueError(
            f"{file} cannot be read as an .h5ad file or a zarr folder of AnnData ({error})."
        ) from error


def _open(path: Path, stack: ExitStack) -> AnnData:
    root: Any = zarr.open_group(path, mode="r") if is_zarr(path) else h5py.File(path, "r")
    if not is_zarr(path):
        stack.enter_context(root)
    if not _is_group(root["obs"]) or "raw.X" in root:  # from before anndata 0.7
        return anndata.read_zarr(path) if is_zarr(path) else anndata.read_h5ad(path, backed="r")
    parts: dict[str, Any] = {name: read_elem(root[name]) for name in _ANNOTATIONS if name in root}
    if "layers" in root:
        parts["layers"] = {name: _unread(root["layers"][name]) for name in root["layers"]}
    if "raw" in root and _is_group(raw := root["raw"]) and "X" in raw:
        about = {name: read_elem(raw[name]) for name in ("var", "varm") if name in raw}
        parts["raw"] = {"X": _unread(raw["X"]), **about}
    return AnnData(_unread(root["X"]) if "X" in root else None, **parts)


def _is_group(element: Any) -> bool:
    return isinstance(element, h5py.Group | zarr.Group)


def _unread(element: Any) -> Any:
    """A stored matrix as an object that reads rows on demand. Anything else is read at once."""
    if not _is_group(element):
        return element if element.ndim == 2 and element.dtype.kind in "biuf" else read_elem(element)
    return sparse_dataset(element) if "indptr" in element else read_elem(element)


def load_rows(adata: AnnData, is_kept: np.ndarray) -> AnnData:
    """These rows in memory, from matrices that may be on disk. All rows are `adata` itself."""
    if is_kept.all():
        return adata
    rows, raw = np.flatnonzero(is_kept), adata.raw
    parts: dict[str, Any] = {
        name: dict(getattr(adata, name)) for name in ("obsm", "varm", "obsp", "varp", "uns")
    }
    kept = AnnData(obs=adata.obs, var=adata.var, **parts)[rows].copy()
    if adata.X is not None:
        kept.X = _matrix_rows(adata.X, rows)
    for name in filter(None, adata.layers):
        kept.layers[name] = _matrix_rows(adata.layers[name], rows)
    if raw is not None:
        kept.raw = AnnData(_matrix_rows(raw.X, rows), var=raw_var(raw), varm=dict(raw.varm))
    return kept


def _matrix_rows(matrix: Any, rows: np.ndarray) -> Any:
    return matrix.oindex[rows] if isinstance(matrix, zarr.Array) else matrix[rows]


def write_stored(adata: AnnData, path: Path, *, with_matrices: bool = True) -> None:
    """Write an .h5ad file or a zarr folder, copying matrices that are on disk a part at a time.

    Without the matrices this is quick, and shows whether the rest can be written.
    """
    with _nullable_strings(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*([Cc]onsolidated metadata|names are not unique)")
        parts = {name: getattr(adata, name).copy() for name in ("obs", "var")}
        parts |= {name: dict(getattr(adata, name)) for name in _ANNOTATIONS if name not in parts}
        frame = AnnData(**parts)
        (frame.write_zarr if path.suffix == ".zarr" else frame.write_h5ad)(path)

        matrices = {f"layers/{k}": adata.layers[k] for k in adata.layers if k is not None}
        if adata.X is not None:
            matrices["X"] = adata.X
        with _reopened(path) as root:
            for name in {"X", "raw"}.intersection(root):  # anndata 0.12 writes even None
                del root[name]
            if adata.raw is not None:
                write_elem(root, "raw", {"var": raw_var(adata.raw), "varm": dict(adata.raw.varm)})
                root["raw"].attrs.update(_encoding("raw", "0.1.0"))
                matrices["raw/X"] = adata.raw.X
            for name, matrix in matrices.items() if with_matrices else ():
                _write_matrix(root, name, matrix)


def _nullable_strings() -> Any:
    """anndata 0.12 reads such columns, but writes them only when told to."""
    if anndata.settings.allow_write_nullable_strings:
        return nullcontext()
    return anndata.settings.override(allow_write_nullable_strings=True)


@contextmanager
def _reopened(path: Path) -> Iterator[Any]:
    if path.suffix != ".zarr":
        with h5py.File(path, "r+") as file:
            yield file
        return
    options: dict[str, Any] = (
        {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
    )
    root = zarr.open_group(path, mode="r+", **options)
    yield root
    zarr.consolidate_metadata(root.store)


def _write_matrix(root: Any, path: str, matrix: Any) -> None:
    """`path` is a name, or a group's name and a slash before it, which anndata takes in no key."""
    parent, _, name = path.rpartition("/")
    root = root[parent] if parent else root
    if isinstance(matrix, CSRDataset | CSCDataset):
        group, stored = root.create_group(name), matrix.group  # type: ignore[union-attr]
        shape = [int(size) for size in matrix.shape]
        group.attrs.update(_encoding(f"{matrix.format}_matrix", "0.1.0") | {"shape": shape})
        for part in "data", "indices", "indptr":
            _copy(group, part, stored[part])
    elif isinstance(matrix, h5py.Dataset | zarr.Array):
        _copy(root, name, matrix).attrs.update(_encoding("array", "0.2.0"))
    else:
        write_elem(root, name, matrix)


def _copy(group: Any, name: str, source: Any) -> Any:
    create = getattr(group, "create_array", None) or group.create_dataset
    target = create(name, shape=source.shape, dtype=source.dtype)
    for rows in steps(source.shape[0], source.dtype.itemsize * math.prod(source.shape[1:])):
        target[rows] = source[rows]
    return target


def _encoding(kind: str, version: str) -> dict[str, Any]:
    return {"encoding-type": kind, "encoding-version": version}
