"""The edges that a plot shows, and the words for them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.messages import counted, listing
from .._core.validation import check_integer
from ..inference.pvalues import DEFAULT_FDR
from ..result.record import Record


@dataclass(frozen=True)
class Choice:
    """The edges at the penalty `lam`, or those at the false discovery rate `fdr` if it is given."""

    result: Record
    table: pd.DataFrame
    lam: float
    fdr: float | None

    @classmethod
    def of(
        cls,
        result: Record,
        lam: float | None = None,
        n_edges: int | None = None,
        fdr: float | None = None,
    ) -> "Choice":
        return cls(result, result.edges(lam, n_edges, fdr), result.penalty(lam, n_edges), fdr)

    @property
    def delta(self) -> np.ndarray:
        """Refitted with `fdr`, since a significant edge can be zero at the selected penalty."""
        return self.table["delta" if self.fdr is None else "delta_refit"].to_numpy()

    @property
    def ends(self) -> np.ndarray:
        """Edges x 2 gene names."""
        return np.column_stack([self.table["gene_a"], self.table["gene_b"]])

    @property
    def names(self) -> list[str]:
        return [edge_name(a, b) for a, b in self.ends]

    @property
    def level(self) -> float:
        return self.fdr or DEFAULT_FDR

    @property
    def significant(self) -> np.ndarray | None:
        """Of each edge; None before `dnpn.tl.significance`."""
        return self.table["qvalue"].to_numpy() <= self.level if "qvalue" in self.table else None

    @property
    def caption(self) -> str:
        count = counted(len(self.table), "edge") if len(self.table) else "No edges"
        if self.fdr is None:
            return f"{count} at penalty {self.lam:.4g}"
        return f"{count} at a false discovery rate of {self.fdr:g}"


def path_ends(result: Record) -> np.ndarray:
    """The two gene names of every edge of the path, in the order in which they enter."""
    path = result.path
    return result.genes.to_numpy()[np.c_[path.rows, path.columns][path.is_edge]]


def edge_name(gene_a: str, gene_b: str) -> str:
    return f"{gene_a} \N{EN DASH} {gene_b}"


def leading(rows: np.ndarray, max_rows: int, *, least: int = 1) -> np.ndarray:
    check_integer("max_rows", max_rows, least=least)
    return rows[:max_rows]


def shown_part(n_shown: int, n_rows: int) -> str:
    """A title's last line, if rows were left out."""
    return f"\nThe first {n_shown:,} are shown" * (n_shown < n_rows)


def adjustment(result: Record) -> str:
    """The words that follow "correlation" if the fit has covariates."""
    if not (covariates := result.fit.settings.covariates):
        return ""
    names = ", ".join(covariates)
    return f", adjusted for {names if len(names) <= 30 else counted(len(covariates), 'covariate')}"


def check_fitted(result: Record, genes: Iterable[str]) -> None:
    for gene in genes:
        if gene in result.fit.left_out:
            raise ValueError(f"{gene!r} was left out of the fit: see dnpn.get.result(adata).notes.")
        if not isinstance(gene, str) or gene not in result.genes:
            alike = [name for name in result.genes if name.casefold() == str(gene).casefold()]
            hint = (
                f"Did you mean {listing(alike)}?"
                if alike
                else f"Those are: {listing(result.genes)}."
            )
            raise KeyError(f"{gene!r} is not one of the fitted genes. {hint}")


def global_verdict(result: Record) -> str:
    return f"Test for any difference: p = {result.tested().overall.pvalue:.3g}"
