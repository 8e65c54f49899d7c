"""Simulated data with a known truth, and public data."""

from ._gene_sets import gene_sets, gene_symbols
from ._public import (
    kang_pbmc,
    nki,
    papalexi_screen,
    platinum_resistance_genes,
    scanb,
    tcga_brca,
    tcga_gbm,
    tcga_ovarian,
)
from ._simulate import simulate, simulate_counts

__all__ = [
    "gene_sets",
    "gene_symbols",
    "kang_pbmc",
    "nki",
    "papalexi_screen",
    "platinum_resistance_genes",
    "scanb",
    "simulate",
    "simulate_counts",
    "tcga_brca",
    "tcga_gbm",
    "tcga_ovarian",
]
