"""The result of a fit, as the rest of the package reads it."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from .._core.messages import Check
from .._core.validation import check_share
from ..data.reading import Fingerprint
from ..data.settings import Settings
from ..estimation.condition_networks import ConditionNetworks
from ..estimation.stars import Stars
from ..inference.edge_results import EdgeTests
from ..inference.pvalues import GeneTests, GlobalTest, PairTests
from ..methods.base import Method
from ..path.solution import Trace
from . import tables

_T = TypeVar("_T")


@dataclass(frozen=True)
class Sources:
    """One value for each source."""

    condition: list[str]
    batch: list[str]
    n_rows: np.ndarray
    in_blocks: np.ndarray
    dispersion: np.ndarray | None = None  # for counts: of their noise, 1 for UMIs


@dataclass(frozen=True)
class Fit:
    """What is kept of the data and its estimates."""

    settings: Settings
    sources: Sources
    fingerprint: Fingerprint
    correlations: np.ndarray  # the reference's and the group's, at each entry of the path
    left_out: list[str]
    notes: list[str]
    checks: list[Check]
    has_user_weights: bool
    noise: np.ndarray | None  # for counts: each gene's, as in `Noise`
    allowed_pairs: np.ndarray | None  # the user's pairs, as positions among the fitted genes

    @property
    def method(self) -> Method:
        """The method, with the little that is kept of what it learned."""
        return replace(self.settings.estimator, dispersions=self.sources.dispersion)


@dataclass(frozen=True)
class Significance:
    overall: GlobalTest
    edges: EdgeTests
    notes: list[str]
    checks: list[Check]
    genes: GeneTests | None  # these two are None if the tests were run by dnpn 0.1
    pairs: PairTests | None
    is_broad: bool
    batch_replicates: bool  # the argument
    by_batch: bool  # whether batches were the replicates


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
    condition_networks: ConditionNetworks | None = None

    @property
    def settings(self) -> Settings:
        return self.fit.settings

    @property
    def reference(self) -> str:
        return self.fit.settings.reference

    @property
    def group(self) -> str:
        return self.fit.settings.group

    @property
    def n_pairs(self) -> int:
        """The number of pairs of genes that may be edges."""
        allowed_pairs = self.fit.allowed_pairs
        return math.comb(len(self.genes), 2) if allowed_pairs is None else len(allowed_pairs)

    @property
    def n_rows(self) -> np.ndarray:
        """The number of fitted rows in the reference, and in the group."""
        sources = self.fit.sources
        is_group = [name == self.group for name in sources.condition]
        return np.bincount(is_group, sources.n_rows).astype(np.int64)

    @property
    def sources(self) -> pd.DataFrame:
        names = "condition", "batch", "n_rows", "in_blocks"
        return pd.DataFrame({name: getattr(self.fit.sources, name) for name in names})

    @property
    def gene_weights(self) -> pd.Series:
        noise = np.ones(len(self.genes)) if self.fit.noise is None else self.fit.noise
        return pd.Series(self.fit.settings.estimator.gene_weights(noise), self.genes, name="weight")

    @property
    def notes(self) -> list[str]:
        return self.fit.notes + (self.significance.notes if self.significance else [])

    @property
    def checks(self) -> list[Check]:
        return self.fit.checks + (self.significance.checks if self.significance else [])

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
        """The table of `dnpn.get.edges`."""
        if fdr is not None and (lam is not None or n_edges is not None):
            raise ValueError("fdr chooses edges whatever the penalty. Leave out lam and n_edges.")
        lam = self.penalty(lam, n_edges)
        on_path = tables.path_table(self.path, self.fit.correlations, self.stars, lam)
        if fdr is None:
            tests = self.significance.edges if self.significance else None
            return tables.selected_edges(self.genes, on_path, tests)
        check_share("fdr", fdr, up_to_one=True)
        return tables.significant_edges(self.genes, on_path, self.tested().edges, fdr)

    def gene_table(self, fdr: float | None) -> pd.DataFrame:
        """The table of `dnpn.get.genes`."""
        return tables.within(tables.gene_table(self.genes, _present(self.tested().genes)), fdr)

    def pair_table(self, fdr: float | None) -> pd.DataFrame:
        """The table of `dnpn.get.pairs`."""
        tests = self.tested()
        table = tables.pair_table(self.genes, _present(tests.pairs), tests.edges)
        return tables.within(table, fdr)


def _present(tests: _T | None) -> _T:
    if tests is None:
        raise ValueError(
            "This result was tested by dnpn 0.1, which tested no genes or pairs. Run "
            "dnpn.tl.significance(adata) again."
        )
    return tests
