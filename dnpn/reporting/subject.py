"""One stored result as the subject of a chapter, and what all kinds of chapter share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import pl
from .._core.messages import Notes, counted
from ..data.design import Design, read_design
from ..result.modules import WithModules
from ..result.record import Record
from ..result.stored import kind_of, stored_keys
from ..result.summary import first_few, note_lines
from .parts import Chapter, Figure, Finding, Table, number
from .privacy import Privacy

_R = TypeVar("_R", bound=Record | WithModules)

# A figure takes about a quarter of a second, so these take no longer than a large analysis.
MOST_DRAWN = 12
MOST_NAMED = 12  # batches or groups that are named: about two lines of text
N_IN_ANSWER = 3  # findings of one kind that the answer spells out
MOST_LISTED = 100  # findings of one kind that can be chosen: a longer list is no help in choosing
TEST_HEADINGS = {"pvalue": "p-value", "qvalue": "q-value"}
FOUND = (
    "A finding is a change of association, not of cause. A change in the mix of cell types, or "
    "anything else that differs between the groups, can produce it."
)
NOT_LEVELS = "Whether genes are higher or lower in one condition plays no part in these tests."
NOT_FOUND = (
    "This does not show that nothing differs. A change may be too small for a study of this size, "
    "or lie in genes that were not analysed."
)


@dataclass(frozen=True)
class Subject(Generic[_R]):
    adata: AnnData
    key: str
    record: _R
    fdr: float
    identifiers: bool

    @property
    def rate(self) -> str:
        return f"at a false discovery rate of {self.fdr:g}"

    @cached_property
    def privacy(self) -> Privacy:
        if self.identifiers:
            return Privacy()
        batches = self.record.fit.sources.batch if isinstance(self.record, Record) else []
        return Privacy.of(self.adata, self.record.settings, batches)

    def figure(
        self, name: str, caption: str, plot: Callable[..., Axes], *names: str, **options: Any
    ) -> Figure:
        """What this function of `dnpn.pl` draws of the result."""
        return Figure.of(
            f"{self.key}-{name}",
            caption,
            lambda: plot(self.adata, *names, key=self.key, **options),
            self.privacy.aliases if plot is pl.edge else {},  # no other names batches
        )

    def figure_of_rows(self, *arguments: Any, **options: Any) -> list[Figure]:
        """A `figure` that needs more than the result, or none if the object has lost that."""
        try:
            return [self.figure(*arguments, **options)]
        except (KeyError, ValueError):
            return []

    def table(
        self, name: str, frame: pd.DataFrame, headings: Mapping[str, str], findings: Any = ()
    ) -> Table:
        """`findings` has the name of each row's."""
        return Table(f"{self.key}-{name}", frame, headings, self.fdr, list(findings))

    def headings(self, column: str, measure: str) -> dict[str, str]:
        """For the two columns that hold a measure in the reference and in the group."""
        reference, group = self.record.settings.conditions
        return {
            f"{column}_reference": f"{measure} in {reference}",
            f"{column}_group": f"{measure} in {group}",
        }

    def chapter(self, title: str, study: Mapping[str, str], **parts: Any) -> Chapter:
        """With the result's checks and notes, and with its genes and batches added to `study`."""
        record = self.record
        return Chapter(
            name=self.key,
            title=title + f" ({self.key})" * (len(stored_keys(self.adata, [kind_of(record)])) > 1),
            study={**study, **self._about_values()},
            checks=[self.privacy.check(check) for check in record.checks],
            notes=[
                self.privacy.text(line.text) for line in note_lines(record.notes, record.checks)
            ],
            genes=list(record.genes),
            **parts,
        )

    @cached_property
    def design(self) -> Design | None:
        """The analysed rows with their samples and batches, if the object still has just those."""
        try:
            design = read_design(self.adata, self.record.settings, Notes(quiet=True))
        except (KeyError, ValueError):
            return None
        n_rows = getattr(self.record, "n_rows", 0)
        return design if np.array_equal(np.bincount(design.condition), np.ravel(n_rows)) else None

    def size(self, n_rows: int, condition: int = 0) -> str:
        """'726 rows of 242 samples'."""
        text = counted(n_rows, "row")
        if self.design and self.record.settings.sample_key:
            samples = self.design.sample[self.design.condition == condition]
            text += f" of {counted(len(np.unique(samples)), 'sample')}"
        return text

    def groups(self, n_rows: Sequence[int] | np.ndarray) -> str:
        """The two conditions, with their sizes."""
        reference, group = self.record.settings.conditions
        return (
            f"{group} ({self.size(n_rows[1], 1)}) against the reference, {reference} "
            f"({self.size(n_rows[0], 0)}), by the column {self.record.settings.groupby!r}"
        )

    def replicates(self, unit: str) -> str:
        """In words, what the tests treat as independent: "rows", "samples" or "batches"."""
        settings = self.record.settings
        if unit == "rows":
            return "the rows, taken to be independent of each other"
        key = settings.batch_key if unit == "batches" else settings.sample_key
        return f"the {unit} in the column {key!r}"

    def unit(self, *, by_batch: bool) -> str:
        return "batches" if by_batch else "samples" if self.record.settings.sample_key else "rows"

    def _about_values(self) -> dict[str, str]:
        settings, n_genes = self.record.settings, len(self.record.genes)
        about = {"Batches": "none named"}
        if settings.batch_key:
            about["Batches"] = f"those in the column {settings.batch_key!r}"
            if self.design:
                names = list(map(str, self.design.batch_names))
                is_named = not self.privacy.batches and len(names) <= MOST_NAMED
                about["Batches"] = f"{len(names):,}, in the column {settings.batch_key!r}"
                about["Batches"] += f": {', '.join(names)}" * is_named
        about["Covariates"] = ", ".join(settings.covariates) or "none"
        about["Genes"] = f"{n_genes:,} analysed"
        left_out = [c for c in self.record.checks if c.name.startswith("left_out")]
        reasons = [self.privacy.check(check).finding for check in left_out]
        if (n_other := self.adata.n_vars - n_genes) > 0:
            reasons.insert(
                0,
                f"{counted(n_other, 'gene')}, which the analysis was not given or did not choose.",
            )
        if self.design and (n_other := self.adata.n_obs - len(self.design)):
            reasons.insert(0, f"{counted(n_other, 'row')}, with another label or without a value.")
        return about | {"Left out": " ".join(reasons) or "nothing"}


def members(genes: pd.DataFrame) -> dict[str, dict[str, bool]]:
    """From `dnpn.get.module_genes`, the `Finding.genes` of each module."""
    return {
        str(name): dict(zip(own["gene"], own["weight"] < 0, strict=True))
        for name, own in genes.groupby("module", sort=False)
    }


def described(record: WithModules, name: str) -> str:
    """A module with its size and its first genes, by which a reader may know the programme."""
    genes = record.genes[record.modules[record.position(name)].genes]
    return f"{name} ({counted(len(genes), 'gene')}{first_few(genes)})"


def limit(kinds: str, findings: Sequence[Finding], *counts: int, has_rows: bool = True) -> str:
    """Says where the findings and their figures stop. `counts` has the number of each kind."""
    text = f"Choose {kinds} here, or by its name in a table."
    if max(counts) > MOST_LISTED:
        text += f" The list has the first {MOST_LISTED} of each kind, and the tables have the rest."
    if not has_rows:
        return f"{text} No rows are drawn, as the object no longer holds those that were analysed."
    if (n_drawn := sum(bool(finding.figures) for finding in findings)) < sum(counts):
        text += f" To keep this file small, figures stop after {n_drawn} of the clearest."
    return text


def change(subject: Subject[Any], measure: str, row: Any, column: str) -> str:
    """In words, a row's `column` in the two conditions, its `change` and its `qvalue`."""
    reference, group = subject.record.settings.conditions
    before, after = (
        number(getattr(row, f"{column}_{side}"), column) for side in ("reference", "group")
    )
    text, qvalue = (
        f"{measure} is {before} in {reference} and {after} in {group}",
        getattr(row, "qvalue", np.nan),
    )
    if qvalue <= subject.fdr:
        return f"{text} ({f'{row.change}, ' * bool(row.change)}q = {qvalue:.2g})."
    verdict = "was not tested" if np.isnan(qvalue) else f"may be chance (q = {qvalue:.2g})"
    return f"{text}. The difference {verdict}."
