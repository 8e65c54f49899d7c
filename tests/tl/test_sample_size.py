"""Plans from a pilot, against textbook formulas and against the power of fresh studies."""

import re
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import dnpn
from dnpn.cli import main
from tests.modules.studies import noise, run, three_modules

SETS = {name: [str(6 * k + gene) for gene in range(6)] for k, name in enumerate("abc")}
QUICK = {"n_permutations": 99, "n_jobs": 1}
FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:The pilot is too small to tell")


def bulk(sizes, seed=0, change=0.0):
    """Three modules of strength 0.5. That of the first changes in the second group."""
    rng, side = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    strength = 0.5 + np.outer(side == 1, [change, 0, 0]).repeat(6, axis=1)
    factors, own = rng.normal(size=(len(side), 3)).repeat(6, 1), rng.normal(size=strength.shape)
    adata = anndata.AnnData(np.sqrt(strength) * factors + np.sqrt(1 - strength) * own)
    adata.obs["group"] = np.array(list("xyz"))[side]
    return adata


def cells(n_donors, n_cells, spread=0.3, paired=False):
    """Each donor moves all genes by an amount of its own, with this standard deviation."""
    adata = bulk([n_donors * n_cells] * 2)
    donor = np.arange(adata.n_obs) // n_cells % (n_donors if paired else adata.n_obs)
    adata.X += (
        spread * stats.zscore(np.random.default_rng(1).normal(size=donor.max() + 1))[donor, None]
    )
    adata.obs["donor"] = donor.astype(str)
    return analysed(adata, sample_key="donor")


def analysed(adata, design="group", **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # checks of the data
        dnpn.tl.effects(adata, design, modules=SETS, **QUICK, **options)
    return adata


def summary(adata, key="dnpn_effects"):
    return " ".join(str(dnpn.get.result(adata, key)).split())


def power(adata, aspect, change, **plan):
    table = dnpn.tl.sample_size(adata, change={aspect: change}, **plan)
    return table.groupby(["n_cells", "n_samples"], dropna=False)["power"].mean().to_numpy()


def t_power(z, df, level=0.1 / 3):
    critical = stats.t.isf(level / 2, df)
    return stats.nct.sf(critical, df, z) + stats.nct.sf(critical, df, -z)


@pytest.fixture(scope="module")
def pilot():
    return analysed(bulk([1500, 500]))


@pytest.fixture(scope="module")
def donors():
    return cells(24, 50)


LEVEL_SD = np.sqrt(0.5 + 0.5 / 6)  # of the mean of six genes


@pytest.mark.parametrize("sizes", [(8, 8), (60, 60), (120, 30)])
def test_a_level_has_the_power_of_a_t_test(pilot, sizes):
    expected = t_power(0.4 / LEVEL_SD / np.sqrt(np.sum(1 / np.array(sizes))), sum(sizes) - 2)
    found = power(pilot, "level", 0.4, n_samples=dict(zip("xy", sizes, strict=True)))
    assert found == pytest.approx([expected], abs=0.04)


def test_a_coupling_has_the_power_of_fishers_z(pilot):
    expected = t_power(np.arctanh(0.2) * np.sqrt(297 / 2), 598)
    assert power(pilot, "coupling", 0.2, n_samples=300) == pytest.approx([expected], abs=0.06)


def test_a_trait_and_a_factor_of_three_levels():
    adata = bulk([900, 600, 300])
    adata.obs["age"] = np.random.default_rng(1).normal(50, 10, adata.n_obs)
    table = dnpn.tl.sample_size(
        analysed(adata, "~ age + group"), n_samples=50, change={"level": 0.03}
    )
    found = table.groupby("term")["power"].mean()
    assert found["age"] == pytest.approx(t_power(0.3 / LEVEL_SD * np.sqrt(50), 48), abs=0.05)
    assert "+0.03 per unit of age" in table.attrs["sentence"]
    table = dnpn.tl.sample_size(adata, n_samples=50, change={"level": 0.5}).query("term == 'group'")
    expected = stats.ncf.sf(stats.f.isf(0.1 / 3, 2, 147), 2, 147, 0.5**2 / LEVEL_SD**2 * 25)
    assert table["power"].mean() == pytest.approx(expected, abs=0.05)


def test_an_interaction_is_a_difference_of_differences():
    adata = bulk([1000, 600])
    adata.obs["sex"] = np.random.default_rng(1).choice(["f", "m"], adata.n_obs, p=[0.7, 0.3])
    table = dnpn.tl.sample_size(
        analysed(adata, "~ group * sex"), n_samples=60, change={"level": 0.4}
    )
    expected = t_power(0.4 / LEVEL_SD * np.sqrt(60 / 4), 236)
    assert table.query("term == 'group:sex'")["power"].mean() == pytest.approx(expected, abs=0.05)
    assert "per unit" not in table.attrs["sentence"]


def test_donors_and_cells_count_apart(donors):
    found = power(donors, "level", 0.45, n_samples=[4, 12], n_cells=[5, 2000])
    expected = [
        t_power(0.45 / np.sqrt((0.3**2 + LEVEL_SD**2 / m) / (1 + 0.3**2) * 2 / n), 2 * n - 2)
        for m in (5, 2000)
        for n in (4, 12)
    ]
    assert found == pytest.approx(expected, abs=0.07)
    sentence = dnpn.tl.sample_size(donors, n_samples=4, change={"level": 0.45}).attrs["sentence"]
    assert "With 4 samples no number of cells is enough" in sentence


def test_pairing_takes_the_donors_differences_out():
    paired = cells(200, 50, paired=True)
    expected = t_power(0.2 / np.sqrt(LEVEL_SD**2 / 50 / (1 + 0.3**2) * 2 / 6), 5)
    assert power(paired, "level", 0.2, n_samples=6) == pytest.approx([expected], abs=0.12)
    with pytest.raises(ValueError, match="two groups of separate samples"):
        dnpn.tl.sample_size(paired, n_samples={"x": 4, "y": 8})


def test_batches_take_their_differences_out():
    adata = bulk([600, 600])
    adata.obs["plate"] = (plate := np.arange(1200) % 4).astype(str)
    adata.X += 3 * plate[:, None]
    found = power(analysed(adata, batch_key="plate"), "level", 0.4, n_samples=40)
    assert found == pytest.approx([t_power(0.4 / LEVEL_SD * np.sqrt(20), 78)], abs=0.05)


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::UserWarning")  # with so few genes, the change trips checks
def test_a_null_result_says_what_would_have_been_found():
    def modules(seed, change):
        dnpn.tl.modules(adata := bulk([100, 100], seed, change), "group", reference="x", **QUICK)
        return adata

    summaries = (summary(modules(seed, 0), "dnpn_modules") for seed in range(100, 110))
    text = next(text for text in summaries if "could see" in text)
    change = float(re.search(r"a change of strength of (\S+) .* four times in five", text)[1])
    found = [len(dnpn.get.modules(modules(seed, -change), fdr=0.1)) > 0 for seed in range(1, 41)]
    assert 0.62 < np.mean(found) < 0.95  # 0.8, within the error of 40 studies


def test_only_a_summary_without_findings_says_what_it_could_see():
    studies = [analysed(bulk([60, 60], s, change)) for s, change in enumerate([0, 0, 0, -0.45])]
    are_null = [dnpn.get.effects(adata, fdr=0.1).empty for adata in studies]
    assert ["could see" in summary(adata) for adata in studies] == are_null
    assert set(are_null) == {True, False}
    tiny = summary(analysed(bulk([6, 6])))
    assert re.search("too small to find any change of .*coupling", tiny)


def test_a_fit_says_so_only_where_rows_alone_give_the_noise():
    def tested(seed, **options):
        adata, _ = noise(400, 10, seed)
        adata.obs["donor"] = (np.arange(400) // 4).astype(str)
        dnpn.tl.differential_network(adata, "condition", reference="control", n_edges=1, **options)
        dnpn.tl.significance(adata, **QUICK)
        return summary(adata, "dnpn")

    def first_null(**options):
        texts = (tested(seed, **options) for seed in range(10))
        return next(text for text in texts if text.count("? 0 of") == 3)

    end = float(re.search(r"One pair whose correlation went from \S+ to (\S+)", first_null())[1])
    expected = t_power(2 * np.arctanh(end) * np.sqrt(197 / 2), 398, 0.1 / 45)
    assert expected == pytest.approx(0.8, abs=0.07)
    assert "could see" not in first_null(sample_key="donor")


def test_chance_changes_are_shrunk_away_and_clear_ones_are_kept():
    plans = [dnpn.tl.sample_size(analysed(bulk([30, 30], s)), n_samples=300) for s in range(6)]
    assert pd.concat(plans)["power"].mean() < 0.15  # at their face value it is over 0.5
    run(adata := three_modules(), **QUICK)
    table = dnpn.tl.sample_size(adata, n_samples=200).set_index(["module", "partner"])
    module = dnpn.get.modules(adata).iloc[0]
    seen = module["strength_group"] - module["strength_reference"]
    assert 0.85 < table.loc[(module["module"], ""), "change"] / seen < 1
    assert table.loc[(module["module"], ""), "power"] > 0.95


def test_a_module_chosen_for_its_change_is_shrunk_most():
    run(adata := three_modules(), **QUICK)
    stored = adata.uns["dnpn_modules"]["modules"]
    stored["pvalue"] = np.full(3, 0.01)
    pooled = dnpn.tl.sample_size(adata, n_samples=200)["change"][:3].abs()
    stored["found_by"] = stored["found_by"].replace("pooled", "subset")
    chosen = dnpn.tl.sample_size(adata, n_samples=200)["change"][:3].abs()
    assert chosen.max() < 0.6 * pooled.max()


def test_a_plan_reads_no_values_and_survives_a_file(donors, tmp_path):
    anndata.AnnData(uns=donors.uns).write_h5ad(tmp_path / "pilot.h5ad")
    table = dnpn.tl.sample_size(anndata.read_h5ad(tmp_path / "pilot.h5ad"), change=0.1)
    pd.testing.assert_frame_equal(table, dnpn.tl.sample_size(donors, change=0.1))
    assert " ".join(table.columns[:7]) == "aspect module partner change n_samples n_cells power"
    assert (table["lower"] < table["upper"]).any()


@pytest.mark.parametrize("method", ["kendall", "counts"])
def test_modules_of_the_last_release_plan_from_their_data(method):
    adata = anndata.read_h5ad(FIXTURES / f"format_3_{method}.h5ad")
    assert dnpn.tl.sample_size(adata, change=0.1)["power"].between(0, 1).all()
    shuffled = adata.copy()
    shuffled.X = np.random.default_rng(0).permuted(adata.to_df().to_numpy(), axis=0)
    for changed in anndata.AnnData(uns=adata.uns), adata[20:].copy(), shuffled:
        with pytest.raises(ValueError, match=r"Run dnpn\.tl\.modules again"):
            dnpn.tl.sample_size(changed)


MISTAKES = [
    ({"change": 2.5}, "No strength or coupling of the pilot can change by 2.5"),
    ({"change": {"strength": -0.9}}, "can change by -0.9"),
    *(({"change": x}, "change must be a number other than 0") for x in (0, np.nan, "big", [0.1])),
    ({"change": {"power": 0.1}}, "A key of change must be one of"),
    ({"change": {}}, "names no aspect"),
    ({"n_samples": 4}, "n_samples must be a whole number, at least 6"),
    ({"n_samples": [30.5]}, "n_samples must be a whole number"),
    ({"n_samples": []}, "n_samples is empty"),
    ({"n_samples": {"x": 30}}, "must be 'x', 'y'"),
    ({"n_samples": {"x": [30, 40], "y": [10, 20, 30]}}, "as many sizes"),
    ({"n_cells": 100}, "Analyse it with sample_key"),
    ({"fdr": 5}, "fdr must be a number between 0 and 1"),
]


@pytest.mark.parametrize(("arguments", "message"), MISTAKES)
def test_a_mistake_is_named(pilot, arguments, message):
    with pytest.raises(ValueError, match=message):
        dnpn.tl.sample_size(pilot, **arguments)


def test_a_change_that_only_some_can_make_is_named(pilot):
    with pytest.warns(UserWarning, match="cannot change 3 strengths by 0.7"):
        table = dnpn.tl.sample_size(pilot, change=0.7)
    assert table["power"].isna().equals(table["aspect"] == "strength")


def test_a_small_pilot_says_so_or_is_refused():
    with pytest.raises(ValueError, match=r"only 2 samples .* at least 3 in each"):
        dnpn.tl.sample_size(cells(2, 50))
    with pytest.warns(UserWarning, match=r"too small to tell the power .* may be from \d+% to"):
        dnpn.tl.sample_size(cells(3, 50), change={"level": 0.4})
    with pytest.raises(ValueError, match="no tests of modules"):
        dnpn.tl.sample_size(analysed(bulk([20, 20]), None))


def test_the_plot_draws_the_tables_power(donors):
    table = dnpn.tl.sample_size(donors, change=0.1, n_samples=[4, 8, 16], n_cells=[50, 500])
    panels = dnpn.pl.sample_size(table).child_axes
    drawn = [line.get_ydata() for p in panels for line in p.lines if line.get_gid() == "power"]
    medians = table.groupby(["aspect", "n_cells", "n_samples"], sort=False)["power"].median()
    np.testing.assert_allclose(np.ravel(drawn), medians)
    (panel, *_) = dnpn.pl.sample_size(table[table["n_samples"] == 8]).child_axes
    assert panel.get_xticks().tolist() == [50, 500]
    with pytest.raises(ValueError, match="one plan at a time"):
        dnpn.pl.sample_size(pd.concat([table, table]))
    pyplot.close("all")


def test_the_command_equals_the_library(donors, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    donors.write_h5ad("pilot.h5ad")
    command = "sample-size pilot.h5ad --n-samples x=8 y=4 y=8 --n-cells 80 --change"
    assert main(f"{command} strength=-0.1 --table t.csv --figure f.png".split()) == 0
    sizes = {"n_samples": {"x": 8, "y": [4, 8]}, "n_cells": 80}
    table = dnpn.tl.sample_size(donors, **sizes, change={"strength": -0.1})
    np.testing.assert_allclose(pd.read_csv("t.csv")["power"], table["power"])
    assert capsys.readouterr().out.split() == table.attrs["sentence"].split()
    assert main(f"{command} -0.1".split()) == 0
    for wrong in "0.1 0.2", "big", "0.1 level=1":
        assert main(f"{command} {wrong}".split()) == 2
        assert "--change takes" in capsys.readouterr().err
