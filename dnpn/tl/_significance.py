"""Whether there is a difference at all, and which edges to trust."""

from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._checks import Notes, check_integer, counted, draw_seed
from .._runner import Runner
from .._threads import serial_blas
from ..correlation.method import Noise
from ..estimation import resampling
from ..estimation.estimator import Estimator
from ..estimation.problem import Problem
from ..inference.multiplier import multiplier_test
from ..inference.permutation import Exchange, GlobalTest, permutation_test
from ..inference.refit import edge_tests
from ..result.record import Significance
from ..result.reopen import reopen
from ..result.stored import check_writable, load, save

_FOLDS = 40


def significance(
    adata: AnnData,
    *,
    key: str = "dnpn",
    n_permutations: int = 999,
    n_candidates: int | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = -1,
    executor: Any = None,
) -> None:
    """Test whether the networks differ at all, and test each of the path's leading edges.

    Uses the settings of the fit, on the same data. The error rates are supported by simulation,
    not by a theorem, and the intervals are not corrected for the choice of the candidates.

    Parameters
    ----------
    key
        The name of the result.
    n_permutations
        For the global test, whose p-value is at least `1 / (n_permutations + 1)`.
    n_candidates
        How many edges to test. By default 60, doubled while over a third are significant.
    rng, n_jobs, executor
        As in `differential_network`.

    Returns
    -------
    None. Adds to `uns[key]`: `dnpn.get.result(adata).pvalue` is the global p-value, and
    `dnpn.get.edges(adata, fdr=0.1)` gives the significant edges.
    """
    result = load(adata, key)
    check_writable(adata, key)
    check_integer("n_permutations", n_permutations, least=1)
    if n_candidates is not None:
        check_integer("n_candidates", n_candidates, least=1)
    for_edges, for_all = np.random.default_rng(draw_seed(rng)).spawn(2)
    notes = Notes()
    with reopen(adata, result, runner=Runner.of(n_jobs, executor)) as estimator, serial_blas:
        unit = resampling.resampling_units(estimator.store)
        folds = resampling.folds(estimator.design, unit, _FOLDS, for_edges)
        _check_samples(len(folds), result.fit.settings.sample_key, notes)
        problem = Problem(estimator, np.arange(len(result.genes)), Noise(result.fit.noise))
        edges = edge_tests(problem, result.path, folds, n_candidates, notes)
        overall = _global_test(estimator, unit, n_permutations, for_all, notes)
    save(adata, key, replace(result, significance=Significance(overall, edges, list(notes))))


def _check_samples(n_folds: int, sample_key: str | None, notes: Notes) -> None:
    found = f"One condition has only {counted(n_folds, 'sample')}"
    if n_folds < 2:
        raise ValueError(
            f"{found} in obs[{sample_key!r}], too few for any test. To ask about these samples "
            "alone, fit again without sample_key."
        )
    if n_folds < 2 * resampling.FEW_UNITS:
        notes.add(f"{found}, too few for any but an extreme edge to be significant.")


def _global_test(
    estimator: Estimator, unit: np.ndarray, count: int, rng: np.random.Generator, notes: Notes
) -> GlobalTest:
    design = estimator.design
    exchange = Exchange.of(design, unit)
    if estimator.method.reads_depth or any(place.is_part for place in estimator.store.places):
        folds = resampling.folds(design, exchange.unit, _FOLDS, rng)
        test = multiplier_test(estimator, folds, count, rng)
    else:
        test = permutation_test(estimator, exchange, count, rng)
    if test.smallest_pvalue > 0.01:
        notes.add(
            "There are too few samples or batches for a small global p-value: this design allows "
            f"none below {test.smallest_pvalue:.2g}, however large the difference."
        )
    is_confounded = (resampling.roles(design, design.batch) != 2).all()
    if is_confounded and estimator.store.settings.sample_key is None:
        notes.add(
            "Each batch holds one condition, and the edges' tests take its rows as independent. "
            "To count batches as the replicates, fit with the batch_key as sample_key too."
        )
    return test
