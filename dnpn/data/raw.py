"""The genes of `adata.raw`, wherever the file keeps them."""

from typing import Any

import numpy as np
import pandas as pd


def raw_var(raw: Any) -> Any:
    """`raw.var`, indexed by gene. SeuratDisk numbers its rows, and names them in a column."""
    var = raw.var
    if not isinstance(var, pd.DataFrame) or "_index" not in var.columns:
        return var
    names = pd.Index([str(name) for name in var["_index"]], dtype=object)
    index = np.asarray(var.index.astype(str))
    if (index == np.arange(len(var)).astype(str)).all() or (index == names).all():
        return var.drop(columns="_index").set_axis(names)
    return var
