"""`depth_key`: the depth of counts is a logarithm, or comes from a part of the genes."""

import re

import numpy as np

from .._core.messages import Check, counted
from ..data.genes import locate_values
from .effect import Effect
from .evidence import Evidence
from .values import recorded_totals

_FEW_GENES = 1000  # far fewer than any transcriptome has


def check(evidence: Evidence, effect: Effect) -> Check | None:
    settings = evidence.settings
    if settings.depth_key is not None and re.search(r"(?i)(?<![a-z])log", settings.depth_key):
        finding = f"depth_key={settings.depth_key!r} seems to be a logarithm."
        return Check("depth_key", finding, "Pass plain totals.")
    if settings.depth_key is not None or not evidence.is_counts:
        return None
    n_genes = locate_values(evidence.adata, settings, evidence.fitted_genes)[0].shape[1]
    totals = recorded_totals(evidence)
    lacks_most_counts = totals is not None and np.median(totals) > 2 * np.median(evidence.depth)
    if n_genes >= _FEW_GENES and not lacks_most_counts:
        return None
    return Check(
        "depth_key",
        f"Depth is estimated from {counted(n_genes, 'gene')}, which seem to be a subset. Their "
        "own changes then give false edges.",
        "Pass each cell's total over all genes as depth_key, or keep all genes and choose with "
        "mask_var.",
    )
