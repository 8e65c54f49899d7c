"""The paper's one-sided Fisher test."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
from scipy import stats


def fisher_table(
    network: Sequence[str], gene_sets: Mapping[str, Iterable[str]], universe: Iterable[str]
) -> pd.DataFrame:
    """The table of `dnpn.tl.enrichment`."""
    fitted = set(universe)
    sets = [fitted.intersection(members) for members in gene_sets.values()]
    overlaps = [[gene for gene in network if gene in members] for members in sets]
    table = pd.DataFrame(index=pd.Index(list(gene_sets), name="gene_set"))
    table["n_overlap"] = both = pd.Series(map(len, overlaps), table.index)
    table["n_network"] = len(network)
    table["n_set"] = size = pd.Series(map(len, sets), table.index)
    table["n_universe"] = len(fitted)
    neither = len(fitted) - len(network) - size + both
    table["odds_ratio"] = both * neither / ((len(network) - both) * (size - both))
    table["pvalue"] = stats.hypergeom.sf(both - 1, len(fitted), size, len(network)).clip(0, 1)
    table["qvalue"] = stats.false_discovery_control(table["pvalue"])
    table["genes"] = [", ".join(genes) for genes in overlaps]
    return table.sort_values("pvalue", kind="stable")
