"""The plots of modules and axes show the numbers of the tables."""

from pathlib import Path

import anndata
import numpy as np
import pytest
from matplotlib import pyplot

import dnpn
from tests.pl.drawn import by_gid, faults, hexes, labels, words

from .studies import in_case, noise, run, three_modules

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def mixed():
    """Four of six modules follow a kind of row that is rare in the controls. The others couple."""
    adata, rng = noise(600, 70)
    factors = rng.normal(size=(600, 6))
    is_rare = rng.random(600) < np.where(in_case(adata), 0.5, 0.04)
    factors[:, :4] += np.outer(is_rare, [3, 3, -3, -3])
    factors[:, 5] = np.where(in_case(adata), -0.3, 0.3) * factors[:, 4] + 0.95 * factors[:, 5]
    adata.X[:, :60] += factors.repeat(10, axis=1)
    adata.obs["kind"] = np.where(is_rare, "rare", "common")
    adata.obs["age"] = rng.normal(size=600)
    with pytest.warns(UserWarning):  # the checks notice the mix
        run(adata, n_permutations=199)
    return adata


def row_names(ax):
    return [label.split()[0] for label in labels(ax.get_yticklabels())]


def notes(panel):
    return labels(panel.child_axes[0].get_yticklabels())


def rows_drawn(panel):
    """The points of each lane."""
    return [np.asarray(points.get_offsets()) for points in panel.collections]


def test_each_strength_stands_at_its_value_and_only_significant_ones_are_marked(mixed):
    for fdr in 0.1, 1e-100:
        ax = dnpn.pl.modules(mixed, fdr=fdr)
        table, panel = dnpn.get.modules(mixed).set_index("module"), by_gid(ax, "strengths")
        table = table.loc[row_names(ax)]
        for side in "reference", "group":
            points = by_gid(panel, side)
            expected = np.c_[table[f"strength_{side}"], range(len(table))]
            np.testing.assert_array_equal(points.get_offsets(), expected)
            is_filled = np.array(hexes(points.get_facecolors())) != "#ffffff"
            np.testing.assert_array_equal(is_filled, table["qvalue"] <= fdr)
        changes = table["change"].where(is_filled, "")
        assert [note.split(";")[0] for note in notes(panel)] == changes.tolist()
        assert not faults(ax.figure)
    assert "No pair of modules changes" in words(ax)


def test_an_axis_runs_from_its_high_modules_to_its_low_ones(mixed):
    ax, axis = dnpn.pl.modules(mixed), dnpn.get.axes(mixed).iloc[0]
    bars = by_gid(ax, "axis_1").containers[0].datavalues
    names, high, low = row_names(ax), axis["high"].split(", "), axis["low"].split(", ")
    assert names[:4] == high + low[::-1] and np.sign(bars[:4]).tolist() == [1, 1, -1, -1]
    rows = mixed[in_case(mixed)]
    scores, places = rows.obsm["dnpn_modules"][names], rows.obsm["dnpn_modules_axes"]["axis_1"]
    np.testing.assert_allclose(bars[:4], scores.corrwith(places)[:4], atol=0.2)
    n_pairs = np.sum(dnpn.get.module_pairs(mixed)["axis"] == "axis_1")
    for text in f"{axis.ratio:.1f}", "as much in case", "kind explains", f"{n_pairs} pairs":
        assert text in words(ax)


def test_only_the_pairs_that_the_axes_leave_are_listed(mixed):
    panel, pairs = by_gid(dnpn.pl.modules(mixed), "pairs"), dnpn.get.module_pairs(mixed, fdr=0.1)
    left = pairs[pairs["axis"] == ""]
    assert 0 < len(left) < len(pairs)
    drawn = [name.split(" \N{EN DASH} ") for name in labels(panel.get_yticklabels())]
    assert drawn == left[["module_a", "module_b"]].to_numpy().tolist()
    assert [note.split(";")[0] for note in notes(panel)] == left["change"].tolist()
    for side in "reference", "group":
        assert by_gid(panel, side).get_offsets()[:, 0].tolist() == left[f"corr_{side}"].tolist()


def test_each_row_is_at_its_place_in_the_lane_of_the_column_that_explains(mixed):
    ax, places = dnpn.pl.axes(mixed), mixed.obsm["dnpn_modules_axes"]["axis_1"]
    panels = [by_gid(ax, f"axis_1 {side}") for side in ("reference", "group")]
    assert panels[0].get_xlim() == panels[1].get_xlim()
    for panel, rows in zip(panels, (~in_case(mixed), in_case(mixed)), strict=True):
        kinds = labels(panel.get_yticklabels())
        assert kinds == ["common", "rare"]
        for lane, (kind, points) in enumerate(zip(kinds, rows_drawn(panel), strict=True)):
            assert points[:, 0].tolist() == sorted(places[rows & (mixed.obs["kind"] == kind)])
            assert np.abs(points[:, 1] - lane).max() < 0.5
    axis, ends = dnpn.get.axes(mixed).iloc[0], panels[1].texts[-2:]
    for text, x, end in zip(ends, (0, 1), ("low", "high"), strict=True):
        assert text.xy[0] == x and text.get_text().split("\n")[1:] == axis[end].split(", ")
    assert not faults(ax.figure)


def test_axes_against_numbers_with_gaps_and_against_many_labels(mixed):
    adata = mixed.copy()
    adata.obs.loc[adata.obs_names[-5:], "age"] = np.nan
    ax, rows = dnpn.pl.axes(adata, color="age"), adata[300:-5]
    expected = np.c_[rows.obsm["dnpn_modules_axes"]["axis_1"], rows.obs["age"]]
    (points,) = rows_drawn(by_gid(ax, "axis_1 group"))
    assert sorted(points.tolist()) == sorted(expected.tolist())
    assert "case (295 of 300 rows)" in words(ax) and not faults(ax.figure)
    adata.obs["plate"] = [rf"_$\no${k % 40}" for k in range(600)]
    panel = by_gid(dnpn.pl.axes(adata, color="plate"), "axis_1 group")
    assert "29 others" in words(panel) and sum(map(len, rows_drawn(panel))) == 300
    del adata.obs["kind"]
    assert len(rows_drawn(by_gid(dnpn.pl.axes(adata), "axis_1 group"))[0]) == 300


def test_axes_that_cannot_be_drawn(mixed):
    old = anndata.read_h5ad(next(FIXTURES.glob("format_3*.h5ad")))
    assert "dnpn 0.3" in words(dnpn.pl.axes(old))
    with pytest.raises(KeyError, match="nope"):
        dnpn.pl.axes(mixed, color="nope")
    adata = mixed.copy()
    adata.obs["age"] = np.nan
    with pytest.raises(ValueError, match="is empty"):
        dnpn.pl.axes(adata, color="age")
    adata.obs["condition"] = "other"
    with pytest.raises(ValueError, match="No row has 'case'"):
        dnpn.pl.axes(adata)
    del adata.obsm["dnpn_modules_axes"]
    with pytest.raises(ValueError, match="no longer holds"):
        dnpn.pl.axes(adata)


def test_one_module_shows_its_genes_correlations(found):
    name = dnpn.get.modules(found)["module"][0]
    ax = dnpn.pl.module(found, name)
    genes = labels(ax.get_yticklabels())
    assert len(genes) == 15 and set(genes[-2:]) == {"G13", "G14"}
    for side, rows in ("reference", ~in_case(found)), ("group", in_case(found)):
        drawn = by_gid(ax, side).get_array()
        assert np.ma.max(np.abs(drawn - np.corrcoef(found[rows, genes].X.T))) < 0.03
    assert "weaker in case" in ax.get_title() and not faults(ax.figure)
    assert len(dnpn.pl.module(found, name, n_genes=4).get_yticklabels()) == 4


def test_names_that_look_like_markup_in_a_given_axes():
    adata = three_modules()
    adata.var_names = r"$\oops{$" + adata.var_names
    adata.obs["condition"] = adata.obs["condition"].replace("case", r"_$\no$")
    name = run(adata)["module"][0]
    first, second = pyplot.subplots(2, figsize=(8, 10))[1]
    assert dnpn.pl.modules(adata, ax=first) is first
    assert dnpn.pl.module(adata, name, ax=second) is second
    assert name in words(first)


def test_no_modules_and_bad_arguments(found):
    adata, _ = noise()
    with pytest.warns(UserWarning, match="No modules"):
        run(adata)
    assert words(dnpn.pl.modules(adata)) == "No modules were found"
    assert words(dnpn.pl.axes(adata)) == "No axis stands out"
    name = dnpn.get.modules(found)["module"][0]
    with pytest.raises(KeyError, match=f"no module 'T cells'.*'{name}'"):
        dnpn.pl.module(found, "T cells")
    with pytest.raises(ValueError, match="at most 30"):
        dnpn.pl.module(found, name, n_genes=31)
    with pytest.raises(ValueError, match="fdr must be"):
        dnpn.pl.modules(found, fdr=5)
