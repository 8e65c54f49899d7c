"""Whether there is a difference at all, and in which genes, correlations and edges."""

from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.docs import documented
from .._core.messages import Notes
from .._core.runner import Runner
from .._core.threads import serial_blas
from .._core.validation import check_integer, check_permutations, draw_seed
from ..diagnostics.run import clipped_correlations
from ..estimation.estimator import Estimator
from ..inference.comparison import Comparison, compare, flag_limits
from ..inference.contrast import Shuffled
from ..inference.edge_results import EdgeTests
from ..inference.edges.doubts import hidden_in_counts, is_broad
from ..inference.edges.tester import MOST_GENES, EdgeTester, Family
from ..inference.permutations import PermutationSummary, summarise_pairs
from ..inference.pvalues import (
    DEFAULT_FDR,
    GeneTests,
    GlobalTest,
    PairTests,
    gene_tests,
    overall_scores,
    pair_tests,
)
from ..inference.replicates import Replicates
from ..result.record import Record, Significance
from ..result.reopen import reopen_for_tests
from ..result.stored import check_writable, find_key, load, save

_STATISTIC = "score of the largest or the total difference"
_FIRST_EDGES = 60  # of the path are always tested, so that the selected network has q-values
_ROWS_FOR_A_HIDDEN_FACTOR = 5  # so that most of a condition's rows are left for the edges


@documented()
def significance(
    adata: AnnData,
    *,
    key: str = "dnpn",
    n_permutations: int = 999,
    n_candidates: int | None = None,
    n_hidden: int | None = None,
    batch_replicates: bool = True,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = -1,
    executor: Any = None,
) -> None:
    """Test whether the networks differ at all, and in which genes, correlations and edges.

    The tests use the data and the settings of the fit, and always compare within batches. Their
    error rates are measured on real and simulated studies, and rest on no theorem.

    Parameters
    ----------
    adata
        The object that `dnpn.tl.differential_network` was run on.
    {key}
    n_permutations
        Up to 1,000,000. The global p-value is at least `1 / (n_permutations + 1)`. Genes and pairs
        use at least 99.
    n_candidates
        How many pairs to test as edges. By default, all that come near significance in a search of
        every pair, and the path's first 60. The q-values always correct for every pair.
    n_hidden
        How many hidden factors to condition the edges on. A hidden factor is something unrecorded,
        such as purity or a stress response, that moves many genes and varies more in one condition.
        By default their number is estimated. 0 has the most power, but if there is such a factor,
        it will pass for edges.
    {batch_replicates}
    {rng}
    {n_jobs}
    {executor}

    Returns
    -------
    None. Adds to `uns[key]`, from which `dnpn.get.result(adata).pvalue`, `dnpn.get.genes`,
    `dnpn.get.pairs` and `dnpn.get.edges(adata, fdr=0.1)` give the four answers.

    Examples
    --------
    >>> import dnpn
    >>> adata = dnpn.datasets.simulate(n_genes=20, n_changes=4)
    >>> dnpn.tl.differential_network(
    ...     adata, "condition", reference="control", batch_key="source", n_edges=4
    ... )
    >>> dnpn.tl.significance(adata, n_permutations=99)
    >>> dnpn.get.result(adata).pvalue
    0.01
    >>> sorted(set(dnpn.get.edges(adata, fdr=0.01)["change"]))
    ['gained', 'lost']
    """
    key = find_key(adata, key)
    result = load(adata, key)
    check_writable(adata, key)
    check_permutations(n_permutations, least=1)
    if n_candidates is not None:
        check_integer("n_candidates", n_candidates, least=1)
    if n_hidden is not None:
        _check_n_hidden(n_hidden, result)
    generator, notes = np.random.default_rng(draw_seed(rng)), Notes()
    runner, by_batch = Runner.of(n_jobs, executor), bool(batch_replicates)
    with serial_blas, reopen_for_tests(adata, result, runner) as estimator:
        comparison = compare(estimator, n_permutations, generator, notes, by_batch=by_batch)
        scores, allowed = comparison.scores, result.fit.allowed_pairs
        fits_edges = scores.is_scored.sum() <= MOST_GENES
        summary = summarise_pairs(scores, comparison.contrast, allowed, with_products=fits_edges)
        overall = _global_test(
            summary, n_permutations, comparison.scheme, comparison.smallest_pvalue
        )
        if comparison.is_confounded:
            overall = _among_few_batches(estimator, comparison, result, n_permutations, generator)
        flag_limits(comparison, result.genes, overall.smallest_pvalue, notes)
        genes, pairs = gene_tests(summary), pair_tests(summary)
        tester = EdgeTester.of(comparison, _by_promise(result, genes, pairs), n_hidden, summary)
        del summary
        edges = _edge_tests(result, tester, n_candidates, notes)
        broad = is_broad(tester.model.moments, edges, genes, pairs)
        del tester
        correlations = estimator.correlations_at(np.hstack([pairs.gene_pairs, edges.gene_pairs]))
        pairs = replace(pairs, correlations=correlations[:, : len(pairs.pvalue)])
        edges = replace(edges, correlations=correlations[:, len(pairs.pvalue) :])
        if estimator.method.reads_depth:
            _note_clipped(result, pairs, notes)
        tests = Significance(
            overall=overall,
            edges=edges,
            notes=list(notes),
            checks=notes.checks,
            genes=genes,
            pairs=pairs,
            is_broad=broad,
            batch_replicates=by_batch,
            by_batch=bool(comparison.replicates.in_batch.any()),
        )
    save(adata, key, replace(result, significance=tests))


def _check_n_hidden(n_hidden: int, result: Record) -> None:
    check_integer("n_hidden", n_hidden, least=0)
    n_genes, n_rows = len(result.genes), result.n_rows.min()
    if n_hidden > (most := min(n_genes - 2, n_rows // _ROWS_FOR_A_HIDDEN_FACTOR)):
        raise ValueError(
            f"n_hidden={n_hidden} is too many: {n_genes:,} genes, and {n_rows:,} rows in the "
            f"smaller condition, allow at most {most}. Leave it out to have it estimated."
        )


def _on_path(result: Record) -> np.ndarray:
    """2 x edges: the genes of the path's edges, in the order in which they enter."""
    return np.array([result.path.rows, result.path.columns])[:, result.path.is_edge]


def _by_promise(result: Record, genes: GeneTests, pairs: PairTests) -> np.ndarray:
    """Of too many genes, up to half are chosen for a strong pair, and the rest for their score."""
    strongest = _on_path(result)[:, :_FIRST_EDGES], pairs.gene_pairs[:, : MOST_GENES // 4]
    return np.concatenate([np.hstack(strongest).T.ravel(), np.argsort(-genes.score, kind="stable")])


def _edge_tests(
    result: Record, tester: EdgeTester, n_candidates: int | None, notes: Notes
) -> EdgeTests:
    on_path, fit = _on_path(result), result.fit
    family = Family(
        size=result.n_pairs,
        allowed=None if fit.allowed_pairs is None else fit.allowed_pairs.T,
        shortlist=on_path if fit.has_user_weights else None,  # the path has obeyed the weights
    )
    edges = tester.discover(family, on_path[:, :_FIRST_EDGES], n_candidates, notes)
    if (n_scored := tester.comparison.scores.is_scored.sum()) > MOST_GENES:
        notes.add(
            f"Edges were sought among the {MOST_GENES:,} most rewired of the {n_scored:,} genes, "
            "and conditioned on those. The q-values correct for the pairs of all genes."
        )
    if result.fit.settings.estimator.reads_depth:
        notes.flag(*hidden_in_counts(tester.model, edges, result.genes))
    return edges


def _global_test(
    summary: PermutationSummary, count: int, scheme: str, smallest: float
) -> GlobalTest:
    scores = overall_scores(summary.largest, summary.squares.sum(axis=0))
    return GlobalTest(float(scores[0]), scores[1 : count + 1], _STATISTIC, scheme, smallest)


def _among_few_batches(
    estimator: Estimator,
    comparison: Comparison,
    result: Record,
    count: int,
    rng: np.random.Generator,
) -> GlobalTest:
    """Too few batches to be the replicates of the finer tests can still be shuffled whole."""
    batches = Replicates.of(estimator.design, by_batch=True)
    contrast = Shuffled.of(batches, 0.0, comparison.contrast.n_draws - 1, rng)
    summary = summarise_pairs(comparison.scores, contrast, result.fit.allowed_pairs)
    return _global_test(summary, count, batches.scheme, batches.smallest_pvalue)


def _note_clipped(result: Record, pairs: PairTests, notes: Notes) -> None:
    found = pairs.qvalue <= DEFAULT_FDR
    significant = pairs.gene_pairs[:, found], pairs.correlations[:, found]
    notes.flag(*clipped_correlations(result.genes, *significant))
