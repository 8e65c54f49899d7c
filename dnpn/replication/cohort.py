"""The second cohort, ready for tests, and where the result's genes are in it."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Notes, counted, listing, warn
from .._core.runner import Runner
from ..data.design import read_design
from ..data.genes import describe_absent, gene_names
from ..data.settings import Settings
from ..data.store import open_store
from ..diagnostics.run import run_checks
from ..estimation.estimator import Estimator
from ..inference.comparison import Comparison, compare


@dataclass(frozen=True)
class Cohort:
    """The second cohort on the genes that it has in common with the result, in the result's order.

    `position` and `obstacle` have one value for each of the result's `genes`.
    """

    estimator: Estimator
    comparison: Comparison
    genes: pd.Index
    position: np.ndarray  # among this cohort's genes, or -1 for a gene that cannot be tested
    obstacle: np.ndarray  # why it cannot be tested, or empty text

    def pair_obstacles(self, gene_pairs: np.ndarray) -> np.ndarray:
        """For each of 2 x pairs of the result's genes, why it cannot be tested, or empty text."""
        both = zip(*self.obstacle[gene_pairs], strict=True)
        return np.array(["; ".join(filter(None, reasons)) for reasons in both], object)


@contextmanager
def open_cohort(
    other: AnnData,
    settings: Settings,
    genes: pd.Index,
    runner: Runner,
    n_permutations: int,
    *,
    by_batch: bool,
) -> Iterator[Cohort]:
    """Read and check `other` on the result's `genes`. Its warnings and errors name it."""
    notes, generator = Notes(quiet=True), np.random.default_rng([settings.seed, *b"replicate"])
    with ExitStack() as stack:
        with naming_other():
            obstacle = _name_obstacles(other, settings, genes)
            common, design = np.flatnonzero(obstacle == ""), read_design(other, settings, notes)
            store = stack.enter_context(open_store(other, design, genes[common], settings, runner))
            run_checks(other, store, notes)
            estimator = Estimator(store, runner)
            comparison = compare(estimator, n_permutations, generator, notes, by_batch=by_batch)
        for gene in common[~comparison.scores.is_scored]:
            obstacle[gene] = f"{genes[gene]} is constant or too rare in a condition of other"
        position = np.where(obstacle == "", store.genes.get_indexer(genes), -1)
        _note_limits(comparison, genes[position < 0], notes)
        for note in notes:
            warn(f"In the other cohort: {_renamed(note)}")
        yield Cohort(estimator, comparison, genes, position, obstacle)


@contextmanager
def naming_other() -> Iterator[None]:
    """Reword errors about the data, which call any object `adata`, for the second cohort."""
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"In the other cohort: {_renamed(error.args[0])}",)
        raise


def _renamed(message: str) -> str:
    return re.sub(r"\badata\b", "other", message)


def _name_obstacles(other: AnnData, settings: Settings, genes: pd.Index) -> np.ndarray:
    """For each gene, why `other` has no single column of its name, or empty text."""
    symbols, raw = settings.gene_symbols, other.raw
    is_named_in_raw = raw is not None and (symbols is None or symbols in raw.var.columns)
    names = gene_names(raw if settings.use_raw and is_named_in_raw else other, symbols)
    n_columns = names.value_counts().reindex(genes, fill_value=0).to_numpy()
    if np.sum(n_columns > 0) < 2:
        absent = describe_absent(list(genes[n_columns == 0]), names, other)
        raise ValueError(f"It has too few of the result's genes. There are {absent}")
    if np.sum(n_columns == 1) < 2:
        raise ValueError("The result's genes have several columns each. Keep one for each gene.")
    reasons = {0: "{} is missing from other", 1: ""}
    several = "{} has several columns in other"
    pairs = zip(genes, n_columns.tolist(), strict=True)
    return np.array([reasons.get(n, several).format(gene) for gene, n in pairs], object)


def _note_limits(comparison: Comparison, unusable: pd.Index, notes: Notes) -> None:
    if len(unusable):
        notes.add(
            f"Left out {counted(len(unusable), 'gene')} of the result that it lacks, repeats or "
            f"hardly expresses: {listing(unusable, 5)}. Findings that need them are not tested. "
            "Modules, and the patterns of other genes, are tested without them."
        )
    if comparison.is_confounded:
        notes.add(
            "Each batch holds one condition, and they are too few to be the replicates. So a "
            "finding may replicate, or fail to, because of the batches."
        )
    if comparison.smallest_pvalue > 0.01:
        notes.add(
            "There are too few samples or batches for small p-values: the labels have only "
            f"{1 / comparison.smallest_pvalue:.0f} distinct arrangements."
        )
