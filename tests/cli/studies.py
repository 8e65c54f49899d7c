"""Small studies with modules, and the files that hold them."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd

CHANGED = [f"G{k}" for k in range(20)]


def with_modules(seed=0, n_rows=60):
    """Three modules of 20 genes among 80. Only the controls have the first."""
    rng = np.random.default_rng(seed)
    condition = np.repeat(["control", "case"], n_rows)
    factors = rng.normal(size=(2 * n_rows, 3))
    factors[condition == "case", 0] = 0
    X = rng.normal(8, size=(2 * n_rows, 80))
    X[:, :60] += 1.5 * factors.repeat(20, axis=1)
    obs = pd.DataFrame({"condition": condition}, [f"GSM{seed}{k:03}" for k in range(len(X))])
    return anndata.AnnData(X.round(4), obs, pd.DataFrame(index=[f"G{k}" for k in range(80)]))


def write_series_matrix(adata, path):
    lines = [["!Series_title", "Simulated"], ["!Sample_geo_accession", *adata.obs_names]]
    for name, labels in adata.obs.items():
        lines.append(["!Sample_characteristics_ch1", *(f'"{name}: {x}"' for x in labels)])
    table = adata.to_df().T.to_csv(sep="\t", index_label="ID_REF", lineterminator="\n")
    top = "".join("\t".join(cells) + "\n" for cells in lines)
    Path(path).write_text(f"{top}!series_matrix_table_begin\n{table}!series_matrix_table_end\n")
