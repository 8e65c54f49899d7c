"""What a module is, and the rule by which a gene belongs to one.

A module is a set of genes that vary together. Its *score* in a row is the weighted sum of those
genes' row scores, and a gene's *tie* to it is the correlation of the gene with the score that the
other genes give. The ties of the members are the weights.
"""

from collections import Counter, defaultdict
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
# Joining a module takes evidence that allows for all genes tried. Staying takes the usual amount.
ERRORS_TO_STAY = 2.0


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

    @property
    def explained(self) -> float:
        """How many genes' worth of variance the score explains."""
        return float(self.weights @ self.weights)

    def only(self, is_kept: np.ndarray | slice) -> "Module":
        return Module(self.genes[is_kept], self.weights[is_kept], self.found_by)

    def is_mostly_in(self, other: "Module") -> bool:
        """Whether the other has more than half of this module's genes."""
        return bool(np.isin(self.genes, other.genes).mean() > 0.5)

    def overlap(self, other: "Module") -> float:
        """The genes of both, as a share of the genes of either (Jaccard's index)."""
        return len(np.intersect1d(self.genes, other.genes)) / len(
            np.union1d(self.genes, other.genes)
        )


def modules_of(
    ties: np.ndarray, is_member: np.ndarray, found_by: Search = "pooled"
) -> list[Module]:
    """One module for each column of these genes x modules arrays, with the ties as its weights."""
    members = map(np.flatnonzero, is_member.T)
    return [Module.of(genes, ties[genes, k], found_by) for k, genes in enumerate(members)]


def genes_of(modules: Sequence[Module]) -> np.ndarray:
    """Those of all these modules, one module after the other."""
    return np.concatenate([np.empty(0, np.int64), *(module.genes for module in modules)])


def weight_matrix(modules: Sequence[Module], n_genes: int) -> sparse.csc_array:
    """Genes x modules, in single precision, with zero for a gene outside a module."""
    starts = np.cumsum([0, *map(len, modules)])
    genes = genes_of(modules)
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


def without_repeats(modules: Sequence[Module]) -> list[int]:
    """The positions of the modules that do not have most of their genes in one earlier module."""
    kept: list[int] = []
    holders: dict[int, list[int]] = defaultdict(list)  # of each gene, among those kept
    for position, module in enumerate(modules):
        n_shared = Counter(holder for gene in module.genes.tolist() for holder in holders[gene])
        if 2 * max(n_shared.values(), default=0) <= len(module):
            kept.append(position)
            for gene in module.genes.tolist():
                holders[gene].append(position)
    return kept


@dataclass(frozen=True, eq=False)
class Discovery:
    """A module that was chosen for its change, and a p-value that allows for the choice."""

    module: Module
    pvalue: float
    direction: int  # 1 if it is stronger in the group, and -1 if in the reference


def search_pvalues(statistics: np.ndarray) -> np.ndarray:
    """From candidates x draws statistics, how often a draw's best reaches each observed one.

    The first draw is the observed one. This is Westfall and Young's (1993) single-step maximum.
    """
    return np.mean(statistics.max(axis=0) >= statistics[:, :1], axis=1)
