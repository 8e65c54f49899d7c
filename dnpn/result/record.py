"""The result of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import check_share
from ..data.audit import Fingerprint
from ..data.settings import Settings
from ..inference.permutation import GlobalTest
from ..inference.problem import penalty_scale
from ..inference.refit import EdgeTests
from ..inference.stars import Stars
from ..path.solution import SolutionPath
from .summary import summarise


@dataclass(frozen=True)
class Significance:
    overall: GlobalTest
    edges: EdgeTests
    notes: list[str]


@dataclass(frozen=True)
class Sources:
    """One value for each source."""

    condition: list[str]
    batch: list[str]
    n_rows: np.ndarray
    in_blocks: np.ndarray
    dispersion: np.ndarray | None = None  # for counts


@dataclass(frozen=True)
class Fit:
    """What is kept of the data and its estimates."""

    settings: Settings
    sources: Sources
    fingerprint: Fingerprint
    correlations: np.ndarray  # the reference's and the group's, at each entry of the path
    left_out: list[str]
    notes: list[str]
    has_user_weights: bool
    noise: np.ndarray | None = None  # for counts: as in `Problem`


@dataclass(frozen=True, eq=False, repr=False)
class DifferentialNetwork:
    """A fitted differential network, from `dnpn.get.result`. Its repr is a summary.

    Attributes
    ----------
    genes
        The fitted genes, in the order of the path's rows and columns.
    path
        The solution at every penalty.
    selected_lambda
        The penalty of the network in `varp`.
    """

    genes: pd.Index
    path: SolutionPath
    selected_lambda: float
    _selected_by: str  # "StARS", "lam" or "n_edges"
    _fit: Fit
    _stars: Stars | None = None
    _significance: Significance | None = None

    @property
    def reference(self) -> str:
        """The reference's label, as text."""
        return self._fit.settings.reference

    @property
    def group(self) -> str:
        """The group's label, as text."""
        return self._fit.settings.group

    @property
    def pvalue(self) -> float | None:
        """Of the hypothesis that the networks are equal; None before `dnpn.tl.significance`."""
        return self._significance.overall.pvalue if self._significance else None

    @property
    def sources(self) -> pd.DataFrame:
        """Each source's `condition`, `batch` and `n_rows`, and whether tau was `in_blocks`."""
        names = "condition", "batch", "n_rows", "in_blocks"
        return pd.DataFrame({name: getattr(self._fit.sources, name) for name in names})

    @property
    def left_out(self) -> list[str]:
        """The chosen genes that could not be estimated."""
        return list(self._fit.left_out)

    @property
    def gene_weights(self) -> pd.Series:
        """For counts, a noisy gene's edges are penalised more, by this factor. Otherwise 1."""
        noise = np.ones(len(self.genes)) if self._fit.noise is None else self._fit.noise
        return pd.Series(penalty_scale(noise), self.genes, name="weight")

    @property
    def notes(self) -> list[str]:
        """The warnings of the fit and of its significance test."""
        return self._fit.notes + (self._significance.notes if self._significance else [])

    def __repr__(self) -> str:
        return summarise(self)

    def _penalty(self, lam: float | None = None, n_edges: int | None = None) -> float:
        """The penalty that these arguments ask for; by default the selected one."""
        if lam is not None and n_edges is not None:
            raise ValueError("Give either lam or n_edges, not both.")
        if n_edges is not None:
            return self.path.lambda_for(n_edges)
        return self.selected_lambda if lam is None else lam

    def _tested(self) -> Significance:
        if self._significance is None:
            raise ValueError("This needs p-values. Run dnpn.tl.significance(adata) first.")
        return self._significance

    def _edges(
        self, lam: float | None = None, n_edges: int | None = None, fdr: float | None = None
    ) -> pd.DataFrame:
        """The table of `dnpn.get.edges`, with each edge's entry of the path as its index."""
        if fdr is not None and (lam is not None or n_edges is not None):
            raise ValueError("fdr chooses edges whatever the penalty. Leave out lam and n_edges.")
        lam = self._penalty(lam, n_edges)
        columns = self._entries(lam)
        if fdr is None:
            shown = np.flatnonzero(self.path._is_edge & (columns["delta"] != 0))
        else:
            check_share("fdr", fdr, up_to_one=True)
            tests = self._tested().edges
            order = np.argsort(tests.pvalue, kind="stable")
            shown = tests.entries[order][tests.qvalue[order] <= fdr]
        return pd.DataFrame({name: values[shown] for name, values in columns.items()}, shown)

    def _entries(self, lam: float) -> dict[str, np.ndarray]:
        path, genes = self.path, self.genes.to_numpy()
        columns = {
            "gene_a": genes[path._rows],
            "gene_b": genes[path._columns],
            "delta": path._at(lam),
            "lambda_entry": path._entry_lambdas,
            "corr_reference": self._fit.correlations[0],
            "corr_group": self._fit.correlations[1],
        }
        if self._stars:
            columns["stability"] = self._stars.stability(lam, len(path._rows))
        if self._significance:
            tests = self._significance.edges
            for name, values in {
                "delta_refit": tests.estimate,
                "ci_low": tests.estimate - tests.margin,
                "ci_high": tests.estimate + tests.margin,
                "pvalue": tests.pvalue,
                "qvalue": tests.qvalue,
            }.items():
                columns[name] = np.full(len(path._rows), np.nan)
                columns[name][tests.entries] = values
        return columns
