from functools import partial

import numpy as np
import pytest
from scipy import stats

import dnpn
from benchmarks import calibration, scenarios
from dnpn._checks import Notes
from dnpn.data.design import read_design
from dnpn.data.settings import Settings
from dnpn.inference.permutation import Exchange
from tests.helpers import fit, small, source_arrays


def exchange_of(adata):
    settings = Settings("condition", "control", "case", **adata.uns["arguments"])
    design = read_design(adata, settings, Notes())
    return design, Exchange.of(design, design.sample)


@pytest.mark.parametrize(
    ("scenario", "scheme"),
    [
        (scenarios.different_means, "samples shuffled within batches"),
        (scenarios.three_platforms, "samples shuffled within batches"),
        (scenarios.paired, "conditions swapped within samples"),
        (scenarios.one_condition_per_source, "whole batches shuffled"),
    ],
)
def test_rearrangements_keep_the_design(scenario, scheme):
    design, exchange = exchange_of(scenario(0))
    assert exchange.scheme == scheme
    whole = design.batch if scheme.startswith("whole") else design.sample
    within = 0 if scheme.startswith("whole") else design.batch
    for seed in range(5):
        flipped = exchange.flips(np.random.default_rng(seed))
        assert flipped.any()
        assert not set(whole[flipped]) & set(whole[~flipped])
        counts = (
            np.bincount(2 * within + c) for c in (design.condition, design.condition ^ flipped)
        )
        np.testing.assert_array_equal(*counts)


def test_the_smallest_pvalue_counts_the_arrangements():
    adata = scenarios.one_condition_per_source(0)
    assert exchange_of(adata)[1].smallest_pvalue == pytest.approx(2 / 924)
    assert exchange_of(adata[:200])[1].smallest_pvalue == pytest.approx(1 / 10)
    adata = scenarios.paired(0)
    assert exchange_of(adata[adata.obs["patient"] < 5])[1].smallest_pvalue == pytest.approx(2 / 32)


def test_too_few_sources_or_samples_are_reported():
    adata = small(n_rows=300, n_sources=2)
    adata.obs["source"] = np.arange(1200) // 300
    fit(adata)
    with pytest.warns(
        UserWarning, match="too few samples or batches|Each batch holds one"
    ) as caught:
        dnpn.tl.significance(adata, n_permutations=99)
    assert len(caught) == 2
    assert dnpn.get.result(adata).pvalue > 0.2
    assert "none below 0.33" in " ".join(repr(dnpn.get.result(adata)).split())
    fit(adata, sample_key="condition")
    with pytest.raises(ValueError, match="only 1 sample"):
        dnpn.tl.significance(adata)


def test_the_statistic_and_refit_equal_their_definitions():
    adata = small(8, 200)
    fit(adata, n_edges=28)
    dnpn.tl.significance(adata, n_permutations=19)
    A, B = (dnpn.pooled_correlation(source_arrays(adata, c)) for c in ("control", "case"))
    result = dnpn.get.result(adata)
    assert result._record.significance.overall.statistic == pytest.approx(np.abs(A - B).max())
    assert result.pvalue == 1 / 20

    edges = dnpn.get.edges(adata)  # all pairs, so the refit is the unpenalised solution
    ends = tuple(adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    np.testing.assert_allclose(edges["delta_refit"], (np.linalg.inv(B) - np.linalg.inv(A))[ends])
    np.testing.assert_allclose(edges["qvalue"], stats.false_discovery_control(edges["pvalue"]))
    np.testing.assert_array_equal(edges["pvalue"] < 0.05, edges["ci_low"] * edges["ci_high"] > 0)


@pytest.mark.calibration
def test_errors_match_the_spread_between_studies():
    estimates, errors = [], []
    for seed in range(40):
        adata = scenarios.three_platforms(seed)[:, :4].copy()
        fit(adata, sample_key="patient", n_edges=6)
        dnpn.tl.significance(adata, n_permutations=1)
        tests = dnpn.get.result(adata)._record.significance.edges
        estimates.append(tests.estimate)
        errors.append(tests.error)
    assert 0.8 < np.sqrt(np.mean(np.square(np.divide(estimates, errors)))) < 1.2


def test_fdr_ignores_the_selection_and_candidates_grow_as_needed():
    adata, tables = small(40, 500, n_changes=40), []
    for n_edges in 2, 50:
        fit(adata, n_edges=n_edges, max_edges=300)
        assert dnpn.get.result(adata).pvalue is None
        assert "dnpn.tl.significance" in repr(dnpn.get.result(adata))
        dnpn.tl.significance(adata, n_permutations=1)
        tables.append(dnpn.get.edges(adata, fdr=0.1).drop(columns="delta"))
    assert tables[0].equals(tables[1])
    assert len(tables[0]) > 20
    assert tables[0]["pvalue"].is_monotonic_increasing
    assert len(dnpn.get.edges(adata, fdr=1)) >= 3 * len(tables[0]) > 60
    with pytest.warns(UserWarning, match="only 10 candidates.*Raise n_candidates"):
        dnpn.tl.significance(adata, n_permutations=1, n_candidates=10)


def test_identical_conditions_give_no_edge_and_p_one():
    adata = small()
    adata.X[180:] = adata.X[:180]
    fit(adata, n_edges=0)
    dnpn.tl.significance(adata, n_permutations=9)
    assert dnpn.get.result(adata).pvalue == 1
    assert dnpn.get.edges(adata, fdr=0.5).empty


@pytest.mark.calibration
@pytest.mark.parametrize(
    "scenario",
    [
        scenarios.different_means,
        scenarios.three_platforms,
        scenarios.paired,
        scenarios.one_condition_per_source,
        partial(scenarios.counts, n_cells=600),
    ],
)
def test_equal_networks_are_rarely_rejected(scenario):
    """At a true rate of 5%, more than 5 of 25 has a chance of 0.1%."""
    runs = calibration.rates(scenario, range(25), n_permutations=19)
    assert runs["rejected at 5%"].sum() <= 5


@pytest.mark.calibration
def test_thinned_real_cells_rarely_differ(public_data):
    runs = calibration.rates(scenarios.thinned_split, range(14), n_permutations=19)
    assert runs["any edge at 0.1"].sum() <= 2
    assert runs["rejected at 5%"].sum() <= 3


@pytest.mark.calibration
def test_false_discoveries_and_recall_on_the_papers_model():
    scenario = calibration.DIFFERENT["paper's model, 50 genes, 1,000 rows"]
    runs = calibration.rates(scenario, range(15), n_permutations=19)
    assert runs["false discovery rate"].mean() <= 0.12
    assert runs["recall"].mean() >= 0.7
    assert runs["rejected at 5%"].all()


@pytest.mark.parametrize(
    "scenario",
    [
        partial(scenarios.paper, n_rows=6000, n_sources=1, n_changes=6),
        partial(scenarios.counts, n_changes=10),
    ],
)
def test_flipping_folds_detects_a_real_difference(scenario):
    adata = scenario(0)
    assert calibration.outcome(lambda _: adata, 99, 0)["rejected at 5%"]
    assert "folds flipped" in repr(dnpn.get.result(adata))
