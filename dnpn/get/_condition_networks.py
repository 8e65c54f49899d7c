"""Each condition's own network as a table."""

import numpy as np
import pandas as pd
from anndata import AnnData

from ..result.condition_networks import link_table
from ..result.stored import load


def condition_networks(adata: AnnData, key: str = "dnpn") -> pd.DataFrame:
    """The links of each condition's own network, after `dnpn.tl.condition_networks`.

    A link that only one network has need not have changed: it may lie just above the penalty in
    one condition, and just below it in the other. Only `is_edge` says that it has.

    Parameters
    ----------
    adata
        The fitted object.
    key
        The name of the result.

    Returns
    -------
    One row for each link of either network, strongest first, and then one for each significant
    edge that neither has.

    - `gene_a`, `gene_b`
    - `partial_reference`, `partial_group`: the two genes' correlation given all other fitted
      genes, or 0 where that network lacks the link. The penalty shrinks these towards 0, unlike
      the columns of the same names in `dnpn.get.edges`.
    - `is_edge`: whether it is an edge with q <= 0.1. False for all until `dnpn.tl.significance`
      has run.
    """
    result = load(adata, key)
    if result.condition_networks is None:
        raise ValueError(
            f"The result {key!r} has no networks of its conditions. Run "
            f"dnpn.tl.condition_networks(adata, key={key!r}) first, and again after each new fit."
        )
    tests = result.significance
    edges = tests.edges.significant_pairs if tests else np.empty((2, 0), np.int64)
    return link_table(result.genes, result.condition_networks, edges)
