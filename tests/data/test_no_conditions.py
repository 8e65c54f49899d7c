"""A study can be read, checked and scored without any conditions."""

import numpy as np
import pytest

from dnpn._core.messages import Notes
from dnpn._core.runner import Runner
from dnpn.data.design import read_design
from dnpn.data.settings import read_settings
from dnpn.data.top_genes import top_genes
from dnpn.diagnostics.run import run_checks
from dnpn.inference.comparison import open_study
from dnpn.inference.replicates import Replicates
from dnpn.inference.row_scores import RowScores

from .test_design import METHODS, three_groups


@pytest.mark.parametrize("method", METHODS)
def test_all_rows_are_scored_within_their_batches(method):
    adata, notes = three_groups(method), Notes(quiet=True)
    adata.obs["trait"] = np.r_[np.nan, np.arange(449)]
    options = {"method": method, "depth_key": "depth" if method == "counts" else None}
    settings = read_settings(adata, batch_key="label", covariates="age", **options)
    design = read_design(adata, settings, notes, adata.obs["trait"].notna().to_numpy())
    assert list(design.rows) == list(range(1, 450))
    genes = top_genes(adata, settings, design, adata.var_names, 30, notes)
    with open_study(adata, settings, design, genes, notes, Runner(1)) as estimator:
        store, replicates = estimator.store, Replicates.of(design, by_batch=False)
        scores = RowScores(store, estimator.method.scorer(store, 0), replicates)
        Z = scores.runner.result(np.array, scores.gathered(np.arange(30)))
    assert scores.is_scored.all() and not notes
    assert np.abs(np.corrcoef(Z.T) - np.eye(30)).max() < 0.2


def test_halves_of_the_rows_are_checked_without_reading_again():
    adata, notes = three_groups(), Notes(quiet=True)
    is_upper = adata.obs["age"].to_numpy() > 0
    adata.X[is_upper] += np.random.default_rng(1).normal(size=(is_upper.sum(), 1))
    settings = read_settings(adata, batch_key="label")
    design = read_design(adata, settings, notes)
    with open_study(adata, settings, design, adata.var_names, notes, Runner(1)) as estimator:
        assert not notes
        halves = design.with_conditions(is_upper)
        run_checks(adata, estimator.store, notes, design=halves, labels=("young", "old"))
    assert [check.name for check in notes.checks] == ["composition"]
    assert "more in 'old' than in 'young'" in notes[0]
