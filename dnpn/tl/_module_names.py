"""Names for modules: the gene set that each is most enriched in, or else its two leading genes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ..modules.module import Module, weight_matrix

# A name is read as a fact, so the chance of any wrong one for a module is held to 1%.
_LEVEL = 0.01
_FEWEST_SHARED = 3  # two genes are often paralogues, which many sets hold together


def name_modules(
    modules: Sequence[Module],
    genes: pd.Index,
    is_scored: np.ndarray,
    gene_sets: Mapping[str, list[str]],
) -> list[str]:
    """Distinct names, which can be columns of a stored table.

    Enrichment is judged among the scored genes, since no other could have joined a module.
    """
    enriched = _best_sets(modules, genes, is_scored, gene_sets) if gene_sets and modules else {}
    names: list[str] = []
    for position, module in enumerate(modules):
        stem = enriched.get(position) or "_".join(genes[module.genes[:2]])
        stem = stem.replace("/", "|")  # HDF5 and zarr would read a path
        candidates = (f"{stem}_{n}" if n > 1 else stem for n in range(1, len(modules) + 1))
        names.append(next(name for name in candidates if name not in names))
    return names


def _best_sets(
    modules: Sequence[Module],
    genes: pd.Index,
    is_scored: np.ndarray,
    gene_sets: Mapping[str, list[str]],
) -> dict[int, str]:
    """By a module's position, its set. The best matches go first, and no set is used twice."""
    scored = dict(zip(genes[is_scored], np.flatnonzero(is_scored), strict=True))
    members = [
        np.array([scored[gene] for gene in set(names) if gene in scored], np.int64)
        for names in gene_sets.values()
    ]
    sizes = np.array([len(own) for own in members])
    entries = np.ones(sizes.sum()), np.concatenate(members), np.r_[0, sizes.cumsum()]
    in_set = sparse.csr_array(entries, (len(members), len(genes)))
    shared = sparse.coo_array(in_set @ abs(weight_matrix(modules, len(genes)).sign()))
    is_enough = shared.data >= _FEWEST_SHARED
    sets, positions, counts = (part[is_enough] for part in (shared.row, shared.col, shared.data))
    module_sizes = np.array([len(module) for module in modules])
    pvalue = stats.hypergeom.sf(counts - 1, len(scored), sizes[sets], module_sizes[positions])
    titles, best = [str(name) for name in gene_sets], dict[int, str]()
    for match in np.lexsort((-counts, pvalue))[: np.sum(pvalue * len(members) <= _LEVEL)]:
        if titles[sets[match]] not in best.values():
            best.setdefault(int(positions[match]), titles[sets[match]])
    return best
