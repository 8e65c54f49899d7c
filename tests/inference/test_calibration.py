"""Quick versions of benchmarks/calibration.py, edges.py and real.py."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import dnpn
from benchmarks import calibration, edges, real, scenarios
from benchmarks.calibration import EQUAL, alarms, rates
from tests.helpers import assert_not_too_small

pytestmark = pytest.mark.calibration


@pytest.fixture
def assert_few(monkeypatch):
    """Judges 12 runs by their alarms, and by the global p-values that they had."""
    pvalues, significance = [], dnpn.tl.significance

    def recording(adata, **options):
        significance(adata, **options)
        pvalues.append(dnpn.get.result(adata).pvalue)

    def judge(runs):
        assert len(runs) == len(pvalues) == 12
        assert_not_too_small(pvalues)
        # At the nominal rates, more than 3 or 5 alarms each have a chance of 0.2% or less.
        assert runs["p <= 0.05"].sum() <= 3
        assert runs.drop(columns="p <= 0.05").sum().max() <= 5

    monkeypatch.setattr(dnpn.tl, "significance", recording)
    return judge


@pytest.mark.parametrize(
    "scenario",
    [
        scenarios.different_means,
        scenarios.three_platforms,
        scenarios.paired,
        scenarios.one_condition_per_source,
        partial(scenarios.paper, n_genes=150, n_rows=15, n_sources=1),
        partial(scenarios.donors, n_donors=3, n_cells=600),
        scenarios.two_cell_types,
        EQUAL["counts, heavy tails"],
        EQUAL["20 rows against 500"],
    ],
)
def test_equal_networks_rarely_raise_an_alarm(scenario, assert_few):
    assert_few(rates(partial(alarms, max_edges=60), scenario, 12))


@pytest.mark.parametrize("name", [*real.BULK, *real.CELLS])
def test_real_random_splits_rarely_raise_an_alarm(name, shared, assert_few):
    assert_few(rates(partial(real.false_alarms, max_edges=60), name, 12))


@pytest.mark.parametrize(
    ("name", "n_runs", "recall"),
    [
        ("links are added", 8, 0.54),
        ("nearly singular", 8, 0.6),
        ("paper's model, 100 genes, 500 rows", 16, 0.36),
        ("80 co-expressed genes, 100 rows", 30, 0.55),
        ("one hidden factor", 12, 0.8),
        ("three hidden factors", 12, 0.8),
        ("a categorical covariate, passed", 12, 0.8),
        ("counts, a covariate, passed", 6, 0.7),
        ("counts, 4 donors in both conditions", 6, 0.35),
    ],
)
def test_false_discoveries_and_recall(name, n_runs, recall):
    """The rate must not be above 0.1 by more than twice its standard error, nor above 0.2."""
    scenario = (edges.SPARSE | edges.DIFFERENT | edges.COUNTS)[name]
    runs = rates(edges.accuracy, scenario, n_runs)
    rate = runs["false discovery rate"]
    assert rate.mean() <= min(0.1 + 2 * rate.sem(), 0.2)
    assert runs["recall"].mean() >= recall


def test_a_hidden_factor_in_real_tumours_rarely_gives_an_edge(shared):
    assert sum(edges.split_tumours(seed)["any edge"] for seed in range(12)) <= 4


def test_unlinked_genes_come_first_in_real_tumours(shared):
    assert pd.DataFrame(map(real.unlinked_tumours, range(6))).mean(axis=None) >= 0.75


def test_breast_cancer_subtypes_give_edges(read_shared):
    adata = read_shared("brca")
    found = calibration.answers(adata, {"groupby": "subtype", "reference": "Luminal_A"}, 99, 0)
    assert all(found.values())
    assert {"CDK6", "HES1"} <= set(dnpn.get.hubs(adata, fdr=0.1).index)
    assert "ESR1" in dnpn.get.genes(adata).index[:10]


def test_rewiring_is_found_in_real_cells(shared):
    names = "B cells", "THP-1 cells", "T cells"
    runs = [real.rewired_cells(name, seed, ["counts"]) for name in names for seed in range(3)]
    assert np.mean([run["counts"] for run in runs]) >= 0.6


def test_no_cell_decides_an_edge(shared):
    assert min(real.influential_cells(0).values()) >= 8


def test_three_replicates_show_the_interferon_knock_outs(shared):
    found = real.knock_outs(0)
    assert found["edges"] >= 3
    assert found["pairs"] >= 30
