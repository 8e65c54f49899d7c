"""Files laid out as other software writes them."""

import h5py
import numpy as np
from scipy import sparse


def as_from_seurat_disk(adata, path):
    """`raw` holds all genes, in a `var` that is not marked as a table. `X` lacks the first two."""
    scaled = adata[:, 2:].copy()
    scaled.X = np.zeros(scaled.shape)
    scaled.raw = type(adata)(sparse.csr_matrix(adata.X))
    scaled.write_h5ad(path)
    with h5py.File(path, "r+") as file:
        file.attrs.clear()
        file["raw"].attrs.clear()
        del file["raw/var"]
        file["raw/var/_index"] = np.array(adata.var_names, h5py.string_dtype())
