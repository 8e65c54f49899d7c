"""The arguments that say which data to read. Every entry point hands them over here."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._checks import draw_seed
from .design import name_conditions
from .genes import select_genes
from .settings import Settings


def read_request(adata: AnnData, arguments: Mapping[str, Any]) -> tuple[Settings, pd.Index]:
    """The checked settings and the chosen genes, from a public function's `locals()`.

    A setting that the function does not offer keeps its default.
    """
    given = {f.name: arguments[f.name] for f in fields(Settings) if f.name in arguments}
    given |= {name: bool(given[name]) for name in ("use_raw", "exact") if name in given}
    given["reference"], given["group"] = name_conditions(
        adata, given["groupby"], given["reference"], given["group"]
    )
    names = given.get("covariates")
    is_one = isinstance(names, str) or not np.iterable(names)
    given["covariates"] = () if names is None else (names,) if is_one else tuple(names)
    settings = Settings(**given, seed=draw_seed(arguments.get("rng", 0)))
    return settings, select_genes(adata, arguments["mask_var"], settings.gene_symbols)
