"""Whether there is a difference at all, and in which genes, correlations and edges."""

from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.messages import Notes, listing
from .._core.runner import Runner
from .._core.threads import serial_blas
from .._core.validation import check_integer, draw_seed
from ..estimation.estimator import Estimator
from ..inference.breadth import is_broad
from ..inference.comparison import Comparison, open_comparison
from ..inference.contrast import Shuffled
from ..inference.edges import EdgeTester
from ..inference.permutations import PermutationSummary, summarise_pairs
from ..inference.pvalues import GlobalTest, gene_tests, overall_scores, pair_tests
from ..inference.replicates import Replicates
from ..result.record import Record
from ..result.reopen import reopen
from ..result.significance import Significance
from ..result.stored import check_writable, load, save

_STATISTIC = "score of the largest or the total difference"


def significance(
    adata: AnnData,
    *,
    key: str = "dnpn",
    n_permutations: int = 999,
    n_candidates: int | None = None,
    batch_replicates: bool = True,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = -1,
    executor: Any = None,
) -> None:
    """Test whether the networks differ at all, and in which genes, correlations and edges.

    Uses the settings of the fit, on the same data, and always compares within batches. The error
    rates are measured on real and simulated studies, and rest on no theorem.

    Parameters
    ----------
    key
        The name of the result.
    n_permutations
        The global p-value is at least `1 / (n_permutations + 1)`. Genes and pairs use at least 99.
    n_candidates
        How many of the path's edges to test. By default 60, doubled while over a third are
        significant.
    batch_replicates
        Take batches that hold one condition as the replicates. With False their rows or samples
        are, and whatever differs between such batches counts as a difference of the conditions.
    rng, n_jobs, executor
        As in `differential_network`.

    Returns
    -------
    None. Adds to `uns[key]`, from which `dnpn.get.result(adata).pvalue`, `dnpn.get.genes`,
    `dnpn.get.pairs` and `dnpn.get.edges(adata, fdr=0.1)` give the four answers.
    """
    result = load(adata, key)
    check_writable(adata, key)
    check_integer("n_permutations", n_permutations, least=1)
    if n_candidates is not None:
        check_integer("n_candidates", n_candidates, least=1)
    generator, notes = np.random.default_rng(draw_seed(rng)), Notes()
    runner, by_batch = Runner.of(n_jobs, executor), bool(batch_replicates)
    with (
        serial_blas,
        reopen(adata, result, runner=runner, pooling="balanced") as estimator,
        open_comparison(
            estimator, n_permutations, generator, notes, by_batch=by_batch
        ) as comparison,
    ):
        summary = summarise_pairs(
            comparison.scores, comparison.contrast, result.fit.allowed_pairs, runner
        )
        overall = _global_test(
            summary, n_permutations, comparison.scheme, comparison.smallest_pvalue
        )
        if comparison.is_confounded:
            overall = _among_few_batches(
                estimator, comparison, result, n_permutations, generator, notes
            )
        _note_limits(result, overall, comparison, notes)
        genes, pairs = gene_tests(summary), pair_tests(summary)
        tester = EdgeTester(
            result.path, comparison.scores, comparison.replicates, comparison.donors, result.n_pairs
        )
        edges = tester.run(n_candidates, notes)
        correlations = estimator.correlations_at(np.hstack([pairs.gene_pairs, edges.gene_pairs]))
        pairs = replace(pairs, correlations=correlations[:, : len(pairs.pvalue)])
        edges = replace(edges, correlations=correlations[:, len(pairs.pvalue) :])
        tests = Significance(
            overall=overall,
            edges=edges,
            notes=list(notes),
            checks=notes.checks,
            genes=genes,
            pairs=pairs,
            is_broad=is_broad(tester, edges, genes, pairs),
            by_batch=bool(comparison.replicates.in_batch.any()),
        )
    save(adata, key, replace(result, significance=tests))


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
    notes: Notes,
) -> GlobalTest:
    """Too few batches to be the replicates of the finer tests can still be shuffled whole."""
    notes.add(
        "Each batch holds one condition, and they are too few to be the replicates. So the genes, "
        "pairs and edges may differ by batch, not by condition. The global p-value shuffles whole "
        "batches; batch_replicates=False makes it compare these batches alone."
    )
    batches = Replicates.of(estimator.design, by_batch=True)
    contrast = Shuffled.of(batches, 0.0, comparison.contrast.n_draws - 1, rng)
    summary = summarise_pairs(
        comparison.scores, contrast, result.fit.allowed_pairs, estimator.runner
    )
    return _global_test(summary, count, batches.scheme, batches.smallest_pvalue)


def _note_limits(result: Record, overall: GlobalTest, comparison: Comparison, notes: Notes) -> None:
    if overall.smallest_pvalue > 0.01:
        notes.add(
            "There are too few samples or batches for a small global p-value: this design allows "
            f"none below {overall.smallest_pvalue:.2g}, however large the difference."
        )
    if len(untested := result.genes[~comparison.scores.is_scored]):
        notes.add(
            "Not tested, as a condition's sources hardly express or lack them: "
            f"{listing(untested)}. With a coarser batch_key, fewer genes are too rare."
        )
