"""The correlations among each module's leading genes in each condition, which plots show."""

from collections.abc import Sequence

import numpy as np

from ..inference.row_scores import RowScores, ScoreBlock
from .bins import Bins, ratio
from .module import Module

N_SHOWN = 30  # leading genes of a module whose correlations are kept: as many as a plot can name


def gene_correlations(scores: RowScores, bins: Bins, modules: Sequence[Module]) -> list[np.ndarray]:
    """For each module, conditions x genes x genes."""
    leading = [module.genes[:N_SHOWN] for module in modules]
    genes = np.unique(np.concatenate(leading))
    columns = [np.searchsorted(genes, own) for own in leading]
    balance = bins.balance[bins.of_row].astype(np.float32)
    sums = scores.total(_cross_products, columns, balance, genes=genes)
    return [ratio(cross, np.sqrt(squares * squares.mT)).astype("f4") for cross, squares in sums]


def _cross_products(
    block: ScoreBlock, columns: list[np.ndarray], balance: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each set of columns, 2 x conditions x genes x genes: the products, and the squares."""
    weights = np.maximum(np.outer([-1, 1], balance[block.rows]), 0).astype(np.float32)[:, None]
    parts = (block.Z[:, own] for own in columns)
    return tuple(
        np.array([(weights * Z.T) @ Z, (weights * Z.T**2) @ np.abs(np.sign(Z))], float)
        for Z in parts
    )
