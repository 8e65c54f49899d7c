"""What a module is, and the rule by which a gene belongs to one.

A module is a set of genes that vary together. Its *score* in a row is the weighted sum of those
genes' row scores, and a gene's *tie* to it is the correlation of the gene with the score that the
other genes give. The ties of the members are the weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

Search = Literal["pooled", "one condition", "subset"]
SEARCHES = ("pooled", "one condition", "subset")

# Fewer genes are a handful of pairs, which the tests of pairs and edges describe better.
FEWEST_GENES = 5
# With many rows every gene has some significant tie. One that is under half those of the leading
# genes shares less than a quarter as much variance with the module, and only blurs its meaning.
SHARE_OF_LEADING = 0.5


@dataclass(frozen=True, eq=False)
class Module:
    """Some genes and their signed weights."""

    genes: np.ndarray  # positions among the analysed genes
    weights: np.ndarray  # none is zero
    found_by: Search = "pooled"  # the other two searches use the labels

    @classmethod
    def of(cls, genes: np.ndarray, weights: np.ndarray, found_by: Search) -> "Module":
        """With the heaviest genes first, and the sign that makes the leading weights positive."""
        order = np.argsort(-np.abs(weights), kind="stable")
        sign = 1.0 if np.sum(weights**3) >= 0 else -1.0
        return cls(genes[order], sign * weights[order].astype(float), found_by)

    def __len__(self) -> int:
        return len(self.genes)

    def share_in(self, other: "Module") -> float:
        """The share of this module's genes that the other has too."""
        return float(np.isin(self.genes, other.genes).mean())


def weight_matrix(modules: Sequence[Module], n_genes: int) -> sparse.csc_array:
    """Genes x modules, in single precision, with zero for a gene outside a module."""
    starts = np.cumsum([0, *map(len, modules)])
    genes = np.concatenate([np.empty(0, np.int64), *(module.genes for module in modules)])
    weights = np.concatenate([np.empty(0), *(module.weights for module in modules)])
    matrix = sparse.csc_array((weights.astype(np.float32), genes, starts), (n_genes, len(modules)))
    matrix.sort_indices()
    return matrix


def leading_size(ties: np.ndarray) -> np.ndarray:
    """For each column of genes x modules ties, the mean size of the `FEWEST_GENES` largest."""
    return np.partition(np.abs(ties), -FEWEST_GENES, axis=0)[-FEWEST_GENES:].mean(axis=0)


def is_tied(ties: np.ndarray, least: float) -> np.ndarray:
    """Genes x modules: whether a tie is beyond noise (`least`), and near the leading genes'."""
    return np.abs(ties) >= np.maximum(least, SHARE_OF_LEADING * leading_size(ties))
