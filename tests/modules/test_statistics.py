"""The strengths and pairs are what they claim to be, and their tests keep their error rates."""

import itertools

import numpy as np
import pytest
from scipy import stats

import dnpn
from dnpn.modules.changed import search_pvalues
from tests.helpers import assert_not_too_small

from .studies import THREE, add_factor, in_case, members, noise, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_strength_is_the_mean_signed_correlation_of_normal_scores(found):
    table = dnpn.get.modules(found).set_index("module")
    for name, weights in found.varm["dnpn_modules"].items():
        signs = np.sign(weights[weights != 0])
        for column, rows in (
            ("strength_reference", ~in_case(found)),
            ("strength_group", in_case(found)),
        ):
            ranks = stats.rankdata(found[rows, signs.index].X, axis=0)
            R = np.corrcoef(stats.norm.ppf((ranks - 0.375) / 200.25).T) * np.outer(signs, signs)
            expected = R[np.triu_indices(len(R), 1)].mean()
            assert table.loc[name, column] == pytest.approx(expected, abs=1e-5)


def test_a_pair_has_the_correlation_of_the_stored_scores(found):
    scores = found.obsm["dnpn_modules"]
    reference, group = (scores[rows].corr() for rows in (~in_case(found), in_case(found)))
    pairs = dnpn.get.module_pairs(found)
    assert len(pairs) == 3
    for row in pairs.itertuples():
        expected = [R.loc[row.module_a, row.module_b] for R in (reference, group)]
        assert [row.corr_reference, row.corr_group] == pytest.approx(expected, abs=1e-5)


def test_the_planted_changes_and_no_others_are_significant(found):
    genes = members(found)
    (module,) = dnpn.get.modules(found, fdr=0.01).itertuples()
    assert (genes[module.module], module.change) == (THREE[0], "weaker")
    (pair,) = dnpn.get.module_pairs(found, fdr=0.01).itertuples()
    assert [genes[pair.module_a], genes[pair.module_b], pair.change] == [*THREE[1:], "reversed"]


def test_a_noisier_score_does_not_pass_for_uncoupling():
    adata, rng = noise(6000, 20)
    a, b = rng.normal(size=(2, 6000))
    add_factor(adata, range(10), a, 1.5, 1.5)
    add_factor(adata, range(10, 16), 0.6 * a + 0.8 * b, 2.0, 0.4)
    run(adata)
    (pair,) = dnpn.get.module_pairs(adata).itertuples()
    assert pair.corr_reference - pair.corr_group > 0.12  # seven standard errors
    assert pair.pvalue > 0.01


def test_gaps_in_the_weak_genes_of_one_condition_do_not_pass_for_strength():
    adata, rng = noise(4000, 20)
    adata.X[:, :12] += np.outer(rng.normal(size=4000), np.repeat([2.0, 0.8], 6))
    adata.X[:, 6:12][in_case(adata)[:, None] & (rng.random((4000, 6)) < 0.7)] = np.nan
    (row,) = run(adata).itertuples()
    assert row.n_genes == 12
    assert row.strength_group == pytest.approx(row.strength_reference, abs=0.03)
    assert row.pvalue > 0.01


def equal_modules(seed, n_rows=120):
    adata, rng = noise(n_rows, 100, seed)
    for start in range(0, 80, 20):
        add_factor(adata, range(start, start + 20), rng.normal(size=n_rows))
    return adata, rng


@pytest.mark.calibration
def test_equal_conditions_seldom_show_a_change(monkeypatch):
    alarms, pvalues, of_pairs, of_searches = np.zeros(3), [], [], []

    def recording(statistics):
        of_searches.append((found := search_pvalues(statistics)).min())
        return found

    monkeypatch.setattr("dnpn.modules.changed.search_pvalues", recording)
    for seed in range(40):
        adata, _ = equal_modules(seed)
        table, pairs = run(adata, n_permutations=199), dnpn.get.module_pairs(adata)
        is_searched = table["found_by"] != "pooled"
        alarms += [
            (table["qvalue"] <= 0.1).any(),
            (pairs["qvalue"] <= 0.1).any(),
            (table["qvalue"][is_searched] <= 0.1).any(),
        ]
        pvalues += list(table["pvalue"][~is_searched])
        of_pairs += list(pairs["pvalue"])
    assert (alarms <= stats.binom.ppf(0.999, 40, [0.1, 0.1, 0.05])).all()
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
    # Each run has three: one for the search in one condition, and two for the subsets.
    assert len(of_searches) == 120
    for own in pvalues, of_pairs, *np.reshape(of_searches, (40, 3)).T:
        assert_not_too_small(own)


@pytest.mark.calibration
def test_what_differs_between_donors_is_no_difference_of_conditions():
    """Each donor has its own strength of the module, which most pairs of genes do not show."""
    pvalues = []
    for seed in range(20):
        adata, rng = noise(1600, 100, seed)
        adata.obs["donor"] = donor = np.arange(1600) // 200
        add_factor(adata, range(20), rng.normal(size=1600) * rng.uniform(0.3, 0.8, 8)[donor])
        table = run(adata, batch_key="donor", sample_key="donor", n_permutations=199)
        pvalues.append(table["pvalue"][table["found_by"] == "pooled"].min())
    assert_not_too_small(pvalues)
    assert np.sum(np.array(pvalues) <= 0.05) <= stats.binom.ppf(0.999, 20, 0.05)


def test_batches_in_other_shares_make_no_difference():
    adata, rng = noise(2000, 30)
    is_tight = rng.random(2000) < np.where(in_case(adata), 0.85, 0.15)
    adata.obs["batch"] = is_tight
    add_factor(adata, range(12), rng.normal(size=2000) * np.where(is_tight, 2.0, 0.7))
    assert run(adata)["pvalue"].min() < 0.002
    assert run(adata, batch_key="batch")["pvalue"].min() > 0.01


def test_swapping_the_conditions_mirrors_the_result(found):
    swapped = found.copy()
    run(swapped, reference="case")
    for get, prefix in (dnpn.get.modules, "strength"), (dnpn.get.module_pairs, "corr"):
        for side, other in itertools.permutations(["reference", "group"]):
            values = get(found)[f"{prefix}_{side}"], get(swapped)[f"{prefix}_{other}"]
            np.testing.assert_allclose(*map(np.sort, values), atol=1e-4)
    assert list(dnpn.get.modules(swapped, fdr=0.01)["change"]) == ["stronger"]


def test_a_searchs_pvalues_allow_for_its_choice():
    """The best of 50 null candidates has a uniform p-value."""
    draws = np.random.default_rng(0).normal(size=(300, 50, 100))
    best = np.array([search_pvalues(own).min() for own in draws])
    assert 15 <= np.count_nonzero(best <= 0.1) <= 45
