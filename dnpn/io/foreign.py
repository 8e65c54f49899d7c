"""Formats that are recognised only to say how they are converted."""

import h5py

from .files import HDF5, OLD_EXCEL, R_OBJECT, File


def refuse_foreign(file: File) -> None:
    if advice := _advice(file):
        raise ValueError(f"{file} is {advice}")


def _advice(file: File) -> str | None:
    """The format's name, and the line that converts it."""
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
