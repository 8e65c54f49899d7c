"""The result of a fit, as the rest of the package reads it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import check_share
from ..correlation.noise import penalty_scale
from ..data.audit import Fingerprint
from ..data.settings import Settings
from ..estimation.stars import Stars
from ..inference.permutation import GlobalTest
from ..inference.refit import EdgeTests
from ..path.solution import Trace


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


@dataclass(frozen=True, eq=False)
class Record:
    """A whole result. `DifferentialNetwork` shows it to users."""

    genes: pd.Index
    path: Trace
    selected_lambda: float
    selected_by: str  # "StARS", "lam" or "n_edges"
    fit: Fit
    stars: Stars | None = None
    significance: Significance | None = None

    @property
    def reference(self) -> str:
        return self.fit.settings.reference

    @property
    def group(self) -> str:
        return self.fit.settings.group

    @property
    def sources(self) -> pd.DataFrame:
        names = "condition", "batch", "n_rows", "in_blocks"
        return pd.DataFrame({name: getattr(self.fit.sources, name) for name in names})

    @property
    def gene_weights(self) -> pd.Series:
        noise = np.ones(len(self.genes)) if self.fit.noise is None else self.fit.noise
        return pd.Series(penalty_scale(noise), self.genes, name="weight")

    @property
    def notes(self) -> list[str]:
        return self.fit.notes + (self.significance.notes if self.significance else [])

    def penalty(self, lam: float | None = None, n_edges: int | None = None) -> float:
        """The penalty that these arguments ask for; by default the selected one."""
        if lam is not None and n_edges is not None:
            raise ValueError("Give either lam or n_edges, not both.")
        if n_edges is not None:
            return self.path.lambda_for(n_edges)
        return self.selected_lambda if lam is None else lam

    def tested(self) -> Significance:
        if self.significance is None:
            raise ValueError("This needs p-values. Run dnpn.tl.significance(adata) first.")
        return self.significance

    def edges(
        self, lam: float | None = None, n_edges: int | None = None, fdr: float | None = None
    ) -> pd.DataFrame:
        """The table of `dnpn.get.edges`, with each edge's entry of the path as its index."""
        if fdr is not None and (lam is not None or n_edges is not None):
            raise ValueError("fdr chooses edges whatever the penalty. Leave out lam and n_edges.")
        lam = self.penalty(lam, n_edges)
        columns = self._entries(lam)
        if fdr is None:
            shown = np.flatnonzero(self.path.is_edge & (columns["delta"] != 0))
        else:
            check_share("fdr", fdr, up_to_one=True)
            tests = self.tested().edges
            order = np.argsort(tests.pvalue, kind="stable")
            shown = tests.entries[order][tests.qvalue[order] <= fdr]
        return pd.DataFrame({name: values[shown] for name, values in columns.items()}, shown)

    def _entries(self, lam: float) -> dict[str, np.ndarray]:
        path, genes = self.path, self.genes.to_numpy()
        columns = {
            "gene_a": genes[path.rows],
            "gene_b": genes[path.columns],
            "delta": path.at(lam),
            "lambda_entry": path.entry_lambdas,
            "corr_reference": self.fit.correlations[0],
            "corr_group": self.fit.correlations[1],
        }
        if self.stars:
            columns["stability"] = self.stars.stability(lam, len(path.rows))
        if self.significance:
            tests = self.significance.edges
            for name, values in {
                "delta_refit": tests.estimate,
                "ci_low": tests.estimate - tests.margin,
                "ci_high": tests.estimate + tests.margin,
                "pvalue": tests.pvalue,
                "qvalue": tests.qvalue,
            }.items():
                columns[name] = np.full(len(path.rows), np.nan)
                columns[name][tests.entries] = values
        return columns
