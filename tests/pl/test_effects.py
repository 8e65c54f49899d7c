"""The plots of effects show the numbers of the tables."""

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rcParams
from matplotlib.colors import to_hex

import dnpn
from tests.effects.studies import loosen, run, study, with_donors

from .drawn import BLUE, ORANGE, by_gid, faults, labels, words


def planted(seed=0):
    """Module a rises in stage C, b falls with age, and fat couples b with c."""
    adata, rng = study(seed=seed)
    obs = adata.obs
    adata.X[:, :10] += 2 * (obs[["stage"]] == "C").to_numpy()
    adata.X[:, 10:20] -= (obs[["age"]].to_numpy() - 60) / 15
    adata.X[:, 10:30] += 2 * rng.normal(size=(300, 1)) * (obs[["diet"]] == "fat").to_numpy()
    loosen(adata, 0.5 * (obs["diet"] == "fat"), rng)
    return adata


@pytest.fixture(scope="module")
def found():
    """The result, without the expression values."""
    run(adata := planted(), "~ stage * diet + age * diet")
    return anndata.AnnData(obs=adata.obs, uns=adata.uns, obsm=adata.obsm)


def cells(ax, aspect, term):
    """Each module's text in one column, and the colours of the filled cells."""
    gid, names = f"{aspect} {term}", labels(ax.get_yticklabels())
    texts = {names[t.get_position()[1]]: t.get_text() for t in ax.texts if t.get_gid() == gid}
    boxes = [box for box in ax.patches if box.get_gid() == gid]
    return texts, {names[round(box.get_center()[1])]: to_hex(box.get_fc()) for box in boxes}


@pytest.mark.parametrize("fdr", [0.1, 1e-6])
def test_each_cell_has_its_estimate_and_is_filled_if_significant(found, fdr):
    ax, table = dnpn.pl.effects(found, fdr=fdr), dnpn.get.effects(found)
    for (aspect, term), own in table.groupby(["aspect", "term"]):
        (texts, fills), significant = cells(ax, aspect, term), own[own["qvalue"] <= fdr]
        ends = [*significant["module"], *significant["partner"]]
        assert set(fills) == set(ends) - {""}
        if aspect == "coupling":
            assert texts == {name: str(ends.count(name)) for name in "abc"}
            continue
        for row in own.itertuples():
            number = texts[row.module].split()[0].replace("\N{MINUS SIGN}", "-")
            assert float(number) == round(row.estimate, len(number.split(".")[1]))
            assert (number[0] in "+-") == ("stage" not in term)
    assert not faults(ax.figure)


def test_a_sign_has_a_hue_and_a_range_names_its_top(found):
    ax = dnpn.pl.effects(found)
    assert cells(ax, "level", "age")[1]["b"] == BLUE
    assert cells(ax, "strength", "diet")[1]["c"] == ORANGE
    texts, fills = cells(ax, "level", "stage")
    assert texts["a"].endswith(" C") and fills["a"] not in (BLUE, ORANGE)
    assert labels(ax.child_axes[0].get_yticklabels())[labels(ax.get_yticklabels()).index("b")] == (
        "c (diet)"
    )
    texts, _ = cells(dnpn.pl.effects(found, terms="diet:stage", fdr=1), "level", "stage:diet")
    assert " " not in "".join(texts.values())


def test_a_part_of_the_table_says_so(found):
    ax = dnpn.pl.effects(found, terms=["age"], max_rows=1)
    assert labels(ax.get_yticklabels()) == ["b"] and labels(ax.get_xticklabels()) == ["age"] * 3
    assert "1 of 3 modules" in words(ax)
    assert "No effect has q ≤ 1e-200" in words(dnpn.pl.effects(found, fdr=1e-200))


@pytest.mark.parametrize(
    ("aspect", "partner"), [("level", ""), ("strength", ""), ("coupling", "c")]
)
@pytest.mark.parametrize("term", ["stage:diet", "age:diet"])
def test_one_effect_shows_its_profile(found, term, aspect, partner):
    ax = dnpn.pl.effect(found, "b", term, partner=partner, aspect=aspect)
    chosen = "aspect == @aspect and module == 'b' and partner == @partner and term == @term"
    profile, (row,) = (
        dnpn.get.profiles(found).query(chosen),
        dnpn.get.effects(found).query(chosen).itertuples(),
    )
    if term == "age:diet":
        values = np.concatenate(
            [by_gid(ax, f"line {diet}").get_ydata() for diet in ("chow", "fat")]
        )
        edges = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in ax.collections[:2]])
        assert set(edges) == {*profile["lower"], *profile["upper"]}
    else:
        values = by_gid(ax, "values").get_offsets()[:, 1]
        ends = np.array(by_gid(ax, "intervals").get_segments())[..., 1]
        np.testing.assert_array_equal(ends, profile[["lower", "upper"]])
        assert [text.replace("\n", "") for text in labels(ax.get_xticklabels())] == [*profile["at"]]
    np.testing.assert_array_equal(values, profile["value"])
    drawn = [
        c.get_offsets() for c in ax.collections if str(c.get_gid())[:6] in ("points", "beyond")
    ]
    y, (low, high) = np.concatenate(drawn)[:, 1], ax.get_ylim()
    assert len(y) == 300 and low < y.min() and y.max() < high
    assert f"q = {row.qvalue:.2g}" in words(ax) and "300 rows" in words(ax)
    assert not faults(ax.figure)


def test_the_points_of_a_level_are_the_rows_scores(found):
    x, y = by_gid(dnpn.pl.effect(found, "b", "age"), "points 0").get_offsets().T
    np.testing.assert_allclose(x, found.obs["age"])
    np.testing.assert_allclose(y, found.obsm["dnpn_effects"]["b"], atol=1e-4)


def test_one_module_has_one_matrix():
    adata, _ = study()
    run(adata, "age")
    ax = dnpn.pl.module(adata, "b")
    expected = np.corrcoef(adata[:, labels(ax.get_yticklabels())].X.T)
    assert np.ma.max(np.abs(by_gid(ax, "all").get_array() - expected)) < 0.03
    assert len(ax.images) == 1 and not faults(ax.figure)


def test_replication_has_a_panel_for_each_aspect_and_term():
    run(adata := planted(), ["stage", "age", "diet"])
    table = dnpn.tl.replicate(adata, planted(1), n_permutations=99, n_jobs=1)
    lacking = table.assign(term="sex", pvalue=np.nan)
    of_modules = table[:1].drop(columns="term").assign(kind="module")
    ax = dnpn.pl.replication(pd.concat([table, lacking, of_modules]))
    groups = table.groupby(["kind", "term"], sort=False)
    assert ax.child_axes[0].get_title().startswith("Modules\n") and len(groups) >= 4
    for panel, ((kind, term), own) in zip(ax.child_axes[1:], groups, strict=True):
        assert panel.get_title().lower().startswith(f"{kind}s, by {term}\n")
        expected = own.loc[own["replicates"], ["effect", "effect_other"]]
        np.testing.assert_array_equal(by_gid(panel, "replicates").get_offsets(), expected)
    assert "Not tested in the other cohort: 'sex'" in words(ax) and not faults(ax.figure)


def test_it_says_what_a_point_is():
    adata, _ = with_donors(6, 40)
    run(adata, ["age", "treated"], sample_key="donor")
    assert "6 samples of 80 rows" in words(dnpn.pl.effect(adata, "a", "age"))
    assert "12 pools of 40 rows, from 6 samples" in words(dnpn.pl.effect(adata, "a", "treated"))
    run(adata, "treated")
    assert "400 rows of 480" in words(dnpn.pl.effect(adata, "a", "treated"))


def test_only_levels_with_odd_names_in_given_axes():
    adata, before = study(6)[0], dict(rcParams)
    adata.obs["diet"] = adata.obs["diet"].replace("fat", r"_$\no$")
    name = r"$\oops{$"
    with pytest.warns(UserWarning, match="only levels"):
        run(adata, "diet", modules={name: [f"G{k}" for k in range(10)]})
    first, second = pyplot.subplots(2, figsize=(6, 8), layout="constrained")[1]
    assert dnpn.pl.effects(adata, ax=first) is first
    assert dnpn.pl.effect(adata, name, "diet", ax=second) is second
    assert name in words(first) and "Strength" not in words(first) and dict(rcParams) == before
    with pytest.raises(ValueError, match=r"strength of .* was not tested"):
        dnpn.pl.effect(adata, name, "diet", aspect="strength")
    run(adata, None)
    assert words(dnpn.pl.effects(adata)) == "No effects were tested"


def test_bad_arguments_open_no_figure(found):
    for call, error, message in [
        (lambda: dnpn.pl.effects(found, terms=["sex"]), KeyError, "no term 'sex'"),
        (lambda: dnpn.pl.effects(found, fdr=2), ValueError, "fdr must be"),
        (lambda: dnpn.pl.effect(found, "z", "age"), KeyError, "no module 'z'"),
        (lambda: dnpn.pl.effect(found, "a", "age", aspect="size"), ValueError, "aspect"),
        (lambda: dnpn.pl.effect(found, "a", "age", aspect="coupling"), ValueError, "partner="),
        (lambda: dnpn.pl.effect(found, "a", "age", partner="a"), ValueError, "not tested"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert not pyplot.get_fignums()
