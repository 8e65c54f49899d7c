"""The arguments that say which data to read. Every entry point hands them over here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.validation import draw_seed
from ..methods.base import Ties
from ..methods.projection import Projection
from .design import name_conditions
from .genes import select_genes
from .settings import Pooling, Settings


@dataclass(frozen=True, kw_only=True)
class Request:
    """Arguments as the user gave them, unchecked. `dnpn.tl.differential_network` defines each."""

    groupby: str
    reference: Any
    group: Any
    batch_key: str | None = None
    sample_key: str | None = None
    layer: str | None
    use_raw: bool
    mask_var: Any
    gene_symbols: str | None
    covariates: str | Sequence[str] | None
    method: str = "kendall"
    depth_key: str | None = None
    pooling: Pooling = "size"
    rng: int | np.random.Generator | None = 0
    ties: Ties = "b"
    psd: Projection = "shift"
    exact: bool = False


def read_request(
    adata: AnnData, request: Request, *, fewest_genes: int = 2
) -> tuple[Settings, pd.Index]:
    """The checked settings, and the names of the chosen genes."""
    reference, group = name_conditions(adata, request.groupby, request.reference, request.group)
    settings = Settings(
        groupby=request.groupby,
        reference=reference,
        group=group,
        batch_key=request.batch_key,
        sample_key=request.sample_key,
        layer=request.layer,
        use_raw=bool(request.use_raw),
        method=request.method,
        depth_key=request.depth_key,
        ties=request.ties,
        psd=request.psd,
        exact=bool(request.exact),
        seed=draw_seed(request.rng),
        gene_symbols=request.gene_symbols,
        covariates=_column_names(request.covariates),
        pooling=request.pooling,
    )
    return settings, select_genes(
        adata, request.mask_var, settings.gene_symbols, fewest=fewest_genes
    )


def _column_names(names: Any) -> tuple[str, ...]:
    """From None, one name, or several."""
    if names is None:
        return ()
    return (names,) if isinstance(names, str) or not np.iterable(names) else tuple(names)
