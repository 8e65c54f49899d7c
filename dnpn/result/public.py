"""The results, as users see them."""

import pandas as pd

from ..path.solution import SolutionPath
from .modules import WithModules
from .record import Record
from .stored import kind_of
from .summary import summarise


class DifferentialNetwork:
    """A fitted differential network, as `dnpn.get.result` returns it.

    Print it, or show it in a notebook, for a summary: any checks that the data failed, then the
    findings, and then how the fit was made. The tables come from the other functions of `dnpn.get`.
    """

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
        """The selected penalty, at which the network in `adata.varp` was taken from the path."""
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
        """The p-value of the test for any difference, or None before `dnpn.tl.significance`."""
        tests = self._record.significance
        return tests.overall.pvalue if tests else None

    @property
    def sources(self) -> pd.DataFrame:
        """A table of the sources, each of which is one batch of one condition.

        Its columns are `condition`, `batch`, `n_rows` and `in_blocks`. The last says whether the
        source was so large that Kendall's tau was computed in random blocks of its rows.
        """
        return self._record.sources

    @property
    def left_out(self) -> list[str]:
        """The genes that were chosen but could not be fitted. `notes` says why."""
        return list(self._record.fit.left_out)

    @property
    def gene_weights(self) -> pd.Series:
        """The factor by which each gene's edges are penalised.

        With `method="counts"` it is larger for noisier genes. With other methods it is 1.
        """
        return self._record.gene_weights

    @property
    def notes(self) -> list[str]:
        """The warnings of the fit and of its significance test."""
        return self._record.notes

    def __repr__(self) -> str:
        return summarise(self._record)


class Modules:
    """A result that holds modules, as `dnpn.get.result` returns it.

    Print it, or show it in a notebook, for a summary: any checks that the data failed, then the
    findings, and then what was analysed. The tables come from the other functions of `dnpn.get`.
    """

    def __init__(self, record: WithModules) -> None:
        self._record = record

    @property
    def genes(self) -> pd.Index:
        """All analysed genes, whether or not they are in a module."""
        return self._record.genes

    @property
    def names(self) -> list[str]:
        """The names of the modules."""
        return list(self._record.names)

    @property
    def notes(self) -> list[str]:
        """The warnings of the analysis."""
        return list(self._record.notes)

    def __repr__(self) -> str:
        return kind_of(self._record).summarise(self._record)
