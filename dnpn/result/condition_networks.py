"""How each condition's own network is stored, and its table.

The networks depend on the fit alone. Which links are significant edges is not stored with them,
so that the table always follows the latest tests.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..estimation.condition_networks import ConditionNetworks
from .parts import Parts

__all__ = ["ConditionNetworks", "link_table", "read_networks", "write_networks"]


def write_networks(networks: ConditionNetworks) -> dict[str, Any]:
    return {
        "gene_pairs": networks.gene_pairs,
        "partial": networks.partial,
        "penalty": networks.penalty,
    }


def read_networks(parts: Parts, n_genes: int) -> ConditionNetworks:
    partial = parts.numbers("partial", 2, -1)
    return ConditionNetworks(
        gene_pairs=parts.integers("gene_pairs", *partial.shape, below=n_genes),
        partial=partial,
        penalty=parts.number("penalty"),
    )


def link_table(genes: pd.Index, networks: ConditionNetworks, edges: np.ndarray) -> pd.DataFrame:
    """The table of `dnpn.get.condition_networks`. `edges` is 2 x the significant edges."""
    linked, changed = (a * len(genes) + b for a, b in (networks.gene_pairs, edges))
    unlinked = np.setdiff1d(changed, linked)
    entries = np.concatenate([linked, unlinked])
    partial = np.hstack([networks.partial, np.zeros((2, len(unlinked)))])
    a, b = np.divmod(entries, len(genes))
    columns = {
        "gene_a": genes.to_numpy()[a],
        "gene_b": genes.to_numpy()[b],
        "partial_reference": partial[0],
        "partial_group": partial[1],
        "is_edge": np.isin(entries, changed),
    }
    order = np.argsort(-np.abs(partial).max(axis=0), kind="stable")
    return pd.DataFrame({name: values[order] for name, values in columns.items()})
