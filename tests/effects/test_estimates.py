"""Effects are what they claim to be, by SciPy, limma and simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dnpn
from dnpn.inference import bins
from tests.modules.studies import members

from .studies import SETS, as_counts, loosen, run, study, with_donors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def normal_scores(X):
    Z = stats.norm.ppf((stats.rankdata(X, axis=0) - 0.375) / (len(X) + 0.25))
    return Z / Z.std(axis=0)


def test_a_level_is_the_regression_of_the_mean_normal_score():
    adata, _ = study()
    adata.X[:, :10] += 0.05 * adata.obs[["age"]].to_numpy()
    adata.X[:, 9] *= -1
    table = run(adata, "~ age + diet")
    score = normal_scores(adata.X[:, :10]) @ np.r_[np.ones(9), -1] / 10
    np.testing.assert_allclose(adata.obsm["dnpn_effects"]["a"], score, atol=1e-5)
    X = np.c_[np.ones(300), adata.obs["age"], adata.obs["diet"] == "fat"]
    inverse = np.linalg.pinv(X)
    squares = (score - X @ inverse @ score) ** 2 / (1 - np.diag(X @ inverse))
    found = table.loc["level", "a", ""].loc[["age", "diet"]]
    np.testing.assert_allclose(found["estimate"], (inverse @ score)[1:], rtol=1e-3)
    np.testing.assert_allclose(found["error"], np.sqrt(inverse**2 @ squares)[1:], rtol=1e-3)
    assert found.loc["age", "pvalue"] < 1e-3


def test_a_factors_estimate_is_its_range_and_its_profile_the_groups_means():
    adata, _ = study()
    adata.X[:, :10] += adata.obs["stage"].map({"A": 0, "B": 1, "C": -1}).to_numpy(float)[:, None]
    table = run(adata, "stage", reference="B")
    means = adata.obsm["dnpn_effects"]["a"].groupby(adata.obs["stage"]).mean()
    profile = dnpn.get.profiles(adata).query("aspect == 'level' and module == 'a'").set_index("at")
    np.testing.assert_allclose(profile["value"], means, atol=1e-5)
    assert table.loc[("level", "a", "", "stage"), "estimate"] == pytest.approx(np.ptp(means), 1e-4)
    assert list(profile["pvalue"].isna()) == [False, True, False]
    assert profile["pvalue"].max() < 0.01


def test_a_factor_that_leans_on_another_term_has_the_power_of_the_f_test():
    adata, rng = study(600)
    is_early = adata.obs["stage"] == "A"
    adata.obs["stage"] += np.where(rng.random(600) < 0.5, "1", "2")
    adata.obs["sign"] = is_early ^ (rng.random(600) < 0.03)
    adata.X[:, :10] += 1.2 * is_early.to_numpy()[:, None]
    found = run(adata, "~ stage + sign", n_permutations=999).loc[
        ("level", "a", "", "stage"), "pvalue"
    ]
    score, designs = adata.obsm["dnpn_effects"]["a"], (["sign"], ["sign", "stage"])
    columns = (pd.get_dummies(adata.obs[own]).assign(one=1).to_numpy(float) for own in designs)
    less, more = (np.var(score - X @ np.linalg.pinv(X) @ score) for X in columns)
    assert stats.f.sf((less / more - 1) * 593 / 5, 5, 593) < 0.001 and found < 0.005


def test_strengths_and_couplings_in_each_group_are_its_correlations():
    adata, rng = study(1200)
    is_fat = (adata.obs["diet"] == "fat").to_numpy()
    loosen(adata, 0.6 * is_fat, rng)
    adata.X[is_fat, 10:20] = 0.8 * adata.X[is_fat, 10:20] + 0.6 * adata.X[is_fat, 20:30]
    table = run(adata, "diet")
    profiles = dnpn.get.profiles(adata).set_index(["aspect", "module", "partner", "at"])["value"]
    for at, rows in ("chow", ~is_fat), ("fat", is_fat):
        X = adata.X[rows]
        strength = np.corrcoef(X[:, :10].T)[np.triu_indices(10, 1)].mean()
        coupling = np.corrcoef(X[:, 10:20].mean(axis=1), X[:, 20:30].mean(axis=1))[0, 1]
        assert profiles["strength", "a", "", at] == pytest.approx(strength, abs=0.01)
        assert profiles["coupling", "b", "c", at] == pytest.approx(coupling, abs=0.02)
    found = table[table["qvalue"] <= 0.01].index.droplevel("term")
    assert set(found) == {("strength", "a", ""), ("coupling", "b", "c")}


def test_an_interaction_is_a_difference_of_differences():
    adata, rng = study(1600)
    loosen(adata, 0.8 * ((adata.obs["genotype"] == "mutant") & (adata.obs["diet"] == "fat")), rng)
    row = run(adata, "~ genotype * diet", reference="wild").loc[
        "strength", "a", "", "genotype:diet"
    ]
    assert row["pvalue"] < 1e-3
    assert abs(row["estimate"] + 0.4) < 3 * row["error"] < 0.15
    profile = dnpn.get.profiles(adata, term="diet:genotype").query("aspect == 'strength'")
    value = profile[profile["module"] == "a"].set_index("at")["value"]
    expected = value["mutant:fat"] - value["mutant:chow"] - value["wild:fat"] + value["wild:chow"]
    assert row["estimate"] == pytest.approx(expected, abs=1e-4)


def test_a_trait_that_interacts_has_a_line_for_each_group():
    adata, _ = study()
    age, is_fat = adata.obs["age"], adata.obs["diet"] == "fat"
    adata.X[:, :10] += (0.1 * (age - 60) * is_fat).to_numpy()[:, None]
    row = run(adata, "~ diet * age").loc["level", "a", "", "diet:age"]
    score = adata.obsm["dnpn_effects"]["a"]
    chow, fat = (stats.linregress(age[rows], score[rows]) for rows in (~is_fat, is_fat))
    assert row["estimate"] == pytest.approx(fat.slope - chow.slope, rel=1e-3)
    profile = dnpn.get.profiles(adata, term="diet:age").query("aspect == 'level' and module == 'a'")
    for at, value in zip(profile["at"], profile["value"], strict=True):
        diet, years = at.split(":")
        line = fat if diet == "fat" else chow
        assert value == pytest.approx(line.intercept + line.slope * float(years), abs=1e-3)


@pytest.mark.parametrize("n_groups", [2, 4])
def test_three_samples_a_group_get_the_f_test_of_their_levels(n_groups):
    adata, _ = study(3 * n_groups)
    adata.obs["group"] = np.repeat(list("wxyz")[:n_groups], 3)
    with pytest.warns(UserWarning, match="too small for strengths and couplings"):
        table = run(adata, "group")
    assert set(table.index.get_level_values("aspect")) == {"level"}
    expected = stats.f_oneway(*np.split(adata.obsm["dnpn_effects"].to_numpy(float), n_groups))
    np.testing.assert_allclose(table["pvalue"], expected.pvalue, rtol=1e-3)
    assert "only levels are tested" in " ".join(repr(dnpn.get.result(adata)).split())
    with pytest.raises(ValueError, match="pass gene sets"):
        dnpn.tl.effects(adata, "group")


@pytest.mark.parametrize("batch_key", [None, "donor"])
def test_one_formula_holds_terms_within_and_between_donors(batch_key):
    adata, _ = with_donors(8, 30)
    table = run(adata, "~ treated + age", sample_key="donor", batch_key=batch_key)
    means = (
        adata.obsm["dnpn_effects"]["b"].groupby([adata.obs["donor"], adata.obs["treated"]]).mean()
    )
    means, age = means.unstack(), adata.obs.groupby("donor")["age"].first()
    expected = stats.ttest_rel(means[True], means[False]), stats.linregress(age, means.mean(axis=1))
    found = table.loc["level", "b", ""].loc[["treated", "age"], "pvalue"]
    np.testing.assert_allclose(found, [test.pvalue for test in expected], rtol=1e-3)
    assert dnpn.get.profiles(adata)["value"].notna().all()


def test_an_interaction_of_a_donors_group_and_a_treatment_compares_their_differences():
    adata, _ = with_donors(8, 30)
    adata.obs["sex"] = np.where(adata.obs["donor"] < 4, "f", "m")
    row = run(adata, "~ sex * treated", sample_key="donor").loc["level", "a", "", "sex:treated"]
    means = (
        adata.obsm["dnpn_effects"]["a"].groupby([adata.obs["donor"], adata.obs["treated"]]).mean()
    )
    change = means.unstack().diff(axis=1)[True].to_numpy(float)
    assert row["pvalue"] == pytest.approx(stats.ttest_ind(change[:4], change[4:]).pvalue, rel=1e-3)
    profile = dnpn.get.profiles(adata, term="sex:treated").query(
        "aspect == 'level' and module == 'a'"
    )
    cells = means.unstack().groupby(np.arange(8) // 4).mean()
    np.testing.assert_allclose(profile["value"], cells.to_numpy().ravel(), atol=1e-4)


def test_a_column_of_a_list_is_tested_alone_on_its_own_rows():
    adata, _ = study()
    adata.obs.loc[adata.obs_names[:40], "age"] = np.nan
    together = run(adata, ["age", "stage"])
    assert "40 rows without a value" in " ".join(repr(dnpn.get.result(adata)).split())
    assert adata.obsm["dnpn_effects"].notna().all(axis=None)
    alone = pd.concat([run(adata, "age"), run(adata, "stage")]).sort_index()
    pd.testing.assert_frame_equal(together, alone)


def test_a_covariate_or_a_batch_takes_its_effect_with_it():
    adata, rng = study(600)
    adata.obs["site"] = rng.random(600) < np.where(adata.obs["diet"] == "fat", 0.8, 0.2)
    adata.X[:, :10] += 1.5 * adata.obs[["site"]].to_numpy()
    test = "level", "a", "", "diet"
    assert run(adata, "diet").loc[test, "pvalue"] < 1e-4
    for argument in "covariates", "batch_key":
        assert run(adata, "diet", **{argument: "site"}).loc[test, "pvalue"] > 0.01


def test_merging_rows_into_bins_changes_little(monkeypatch):
    adata, rng = study(3000)
    loosen(adata, 0.3 * stats.norm.cdf(adata.obs["age"], 60, 10), rng)
    merged = run(adata, "~ age + stage").xs("age", level="term")
    monkeypatch.setattr(bins, "_MOST_BINS", 3000)
    whole = run(adata, "~ age + stage").xs("age", level="term")
    assert (abs(merged["estimate"] - whole["estimate"]) < 0.2 * whole["error"]).all()
    np.testing.assert_allclose(merged["error"], whole["error"], rtol=0.15)


def test_modules_are_found_in_what_the_design_leaves():
    adata, _ = study()
    adata.X[:, 40:50] += np.square(adata.obs[["age"]].to_numpy() - 60) / 100
    dnpn.tl.effects(adata, "age")
    genes = dnpn.get.module_genes(adata, "dnpn_effects").groupby("module")["gene"]
    assert {frozenset(own) for _, own in genes} == set(map(frozenset, SETS.values()))


def test_genes_that_one_group_alone_expresses_count_towards_a_level():
    adata, rng = study(600)
    is_off = (adata.obs["diet"] == "chow").to_numpy()[:, None] & (np.arange(60) < 10)
    counts = as_counts(adata, rng, np.where(is_off, 0.002, 1))
    with pytest.warns(UserWarning, match="no strength or coupling .*'a'"):
        table = run(adata, "diet", **counts)
    assert table.loc[("level", "a", "", "diet"), "estimate"] > 1
    assert list(table.loc["strength"].index.get_level_values("module")) == ["b", "c"]
    dnpn.tl.effects(adata, "diet", **counts)
    assert frozenset(SETS["a"]) in members(adata, "dnpn_effects").values()


def test_levels_agree_with_limma_and_the_biology(read_shared):
    adata = read_shared("scanb")
    dnpn.tl.effects(adata, "~ subtype + age", n_top_genes=2000, n_permutations=99)
    genes = dnpn.get.module_genes(adata).set_index("gene")["module"]
    profile = dnpn.get.profiles(adata, term="subtype").query("aspect == 'level'")
    proliferation = profile[profile["module"] == genes["UBE2C"]].set_index("at")["value"]
    assert proliferation.idxmin() in ("LumA", "Normal")
    assert proliferation["Basal"] > proliferation["LumA"] + 1
    # limma's coefficients are those of least squares.
    X = pd.get_dummies(adata.obs[["age", "subtype"]]).to_numpy(float)
    expected = np.linalg.lstsq(X, adata.obsm["dnpn_effects"], rcond=None)[0][0]
    found = dnpn.get.effects(adata, aspect="level").query("term == 'age'").set_index("module")
    np.testing.assert_allclose(
        found.loc[adata.obsm["dnpn_effects"].columns, "estimate"], expected, atol=1e-6
    )
