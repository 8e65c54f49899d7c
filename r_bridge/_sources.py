"""The rows of each source as dense arrays, which is how DiffGraph takes them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Notes, counted, listing
from ..data.design import read_design
from ..data.request import Request, read_request
from ..data.store import open_store
from ..methods.kendall.method import Kendall
from ..methods.kendall.tau import pooled_correlation
from ._diffgraph import check_room


@dataclass(frozen=True)
class Condition:
    """One condition's rows, by batch."""

    name: str
    batches: dict[str, np.ndarray]  # rows x genes, without what any covariates explain
    genes: pd.Index

    def correlation(self, batch: str | None = None) -> np.ndarray:
        """As DiffGraph would estimate it from one batch; by default pooled over all of them."""
        self.check_variation(batch)
        return pooled_correlation(self._sources(batch), psd="nearest")

    def check_variation(self, batch: str | None = None) -> None:
        """Refuse genes that vary in none of the batches, or not in the given one."""
        varies = [np.fmax.reduce(X) > np.fmin.reduce(X) for X in self._sources(batch)]
        where = "" if batch is None else f" in batch {batch!r}"
        self.refuse(~np.any(varies, axis=0), f"constant or missing{where}")

    def refuse(self, is_bad: np.ndarray, what: str) -> None:
        """Raise an error if any gene `is_bad`. `what` says how, as in "with missing values"."""
        if is_bad.any():
            raise ValueError(
                f"Condition {self.name!r} has {counted(is_bad.sum(), 'gene')} {what}: "
                f"{listing(self.genes[is_bad])}. DiffGraph would silently take their "
                "correlations for 0. Leave them out with mask_var."
            )

    def _sources(self, batch: str | None) -> list[np.ndarray]:
        return list(self.batches.values()) if batch is None else [self.batches[batch]]


def read_conditions(adata: AnnData, request: Request) -> list[Condition]:
    """The rows of the reference, and those of the group."""
    settings, genes = read_request(adata, request)
    settings = replace(settings, exact=True)  # so that each source is one piece
    design = read_design(adata, settings, Notes())
    check_room(len(genes))
    conditions = [Condition(name, {}, genes) for name in settings.conditions]
    with open_store(adata, design, genes, settings) as store:
        method = Kendall().learn(store)
        for piece in store:
            batch = design.batch_names[design.batch[piece.place.rows[0]]]
            conditions[piece.place.condition].batches[batch] = method.adjusted(piece).dense()
    return conditions
