"""Runs every check on the data of one comparison."""

from anndata import AnnData

from .._core.messages import Notes
from ..data.store import Store
from .pitfalls import note_arguments, note_values


def run_checks(adata: AnnData, store: Store, notes: Notes) -> None:
    """Flag in `notes` what could mislead an analysis of the store, which was read from `adata`."""
    note_values(store, notes)
    note_arguments(adata, store.settings, store.genes, store.design.rows, store.depth, notes)
