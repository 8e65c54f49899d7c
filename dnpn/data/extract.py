"""Some rows and genes of an AnnData object, read once, for work that comes back to them often."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.progress import progress_bar
from .chunks import read_chunks, stacked
from .depth import depth_measure
from .design import obs_column
from .genes import locate_values
from .settings import Settings

_DEPTH = "total over all genes"


def extract(
    adata: AnnData, settings: Settings, rows: np.ndarray, genes: pd.Index
) -> tuple[AnnData, Settings]:
    """An object in memory with all that the settings name, and the settings that read it."""
    keys: dict[str, Sequence[str | None]] = {
        "groupby": [settings.groupby],
        "batch_key": [settings.batch_key],
        "sample_key": [settings.sample_key],
        "depth_key": [settings.depth_key],
        "covariates": settings.covariates,
    }
    columns = {
        key: obs_column(adata, argument, key).iloc[rows].array
        for argument, names in keys.items()
        for key in names
        if key is not None
    }
    matrix, positions = locate_values(adata, settings, genes)
    measure, chunks = depth_measure(adata, settings, rows), []
    with progress_bar("Reading", len(rows)) as bar:
        for chunk in read_chunks(matrix, rows, positions, measure=measure.of_rows):
            chunks.append(chunk)
            bar.update(chunk.X.shape[0])
    if measure.of_rows:
        # A row without any count says nothing, at whatever depth it is least.
        columns[_DEPTH] = np.maximum(measure.depth([chunk.measured for chunk in chunks]), 1e-9)
        settings = replace(settings, depth_key=_DEPTH)
    obs = pd.DataFrame(columns, pd.Index(rows.astype(str), dtype=object))
    part = AnnData(stacked([chunk.X for chunk in chunks]), obs, pd.DataFrame(index=genes))
    return part, replace(settings, layer=None, use_raw=False, gene_symbols=None)
