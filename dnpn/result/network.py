"""The result of a fit, as users see it."""

import pandas as pd

from ..path.solution import SolutionPath
from .record import Record
from .summary import summarise


class DifferentialNetwork:
    """A fitted differential network, from `dnpn.get.result`. Its repr is a summary."""

    def __init__(self, record: Record) -> None:
        self._record, self._path = record, SolutionPath(record.path)

    @property
    def genes(self) -> pd.Index:
        """The fitted genes, in the order of the path's rows and columns."""
        return self._record.genes

    @property
    def path(self) -> SolutionPath:
        """The solution at every penalty."""
        return self._path

    @property
    def selected_lambda(self) -> float:
        """The penalty of the network in `varp`."""
        return self._record.selected_lambda

    @property
    def reference(self) -> str:
        """The reference's label, as text."""
        return self._record.reference

    @property
    def group(self) -> str:
        """The group's label, as text."""
        return self._record.group

    @property
    def pvalue(self) -> float | None:
        """Of the hypothesis that the networks are equal; None before `dnpn.tl.significance`."""
        tests = self._record.significance
        return tests.overall.pvalue if tests else None

    @property
    def sources(self) -> pd.DataFrame:
        """Each source's `condition`, `batch` and `n_rows`, and whether tau was `in_blocks`."""
        return self._record.sources

    @property
    def left_out(self) -> list[str]:
        """The chosen genes that could not be estimated."""
        return list(self._record.fit.left_out)

    @property
    def gene_weights(self) -> pd.Series:
        """For counts, a noisy gene's edges are penalised more, by this factor. Otherwise 1."""
        return self._record.gene_weights

    @property
    def notes(self) -> list[str]:
        """The warnings of the fit and of its significance test."""
        return self._record.notes

    def __repr__(self) -> str:
        return summarise(self._record)
