"""The two plots of modules show the numbers of the tables."""

import numpy as np
import pytest
from matplotlib import pyplot

import dnpn
from tests.pl.drawn import by_gid, faults, labels, words

from .studies import in_case, noise, run, three_modules


def test_each_strength_stands_at_its_value_on_the_scale(found):
    ax, table = dnpn.pl.modules(found), dnpn.get.modules(found).set_index("module")
    table = table.loc[[label.split()[0] for label in labels(ax.get_yticklabels())]]
    scale = ax.child_axes[0]
    ticks = scale.get_xticks(), [float(text) for text in labels(scale.get_xticklabels())]
    for side in "reference", "group":
        x, y = by_gid(ax, side).get_offsets().T
        np.testing.assert_allclose(np.interp(x, *ticks), table[f"strength_{side}"])
        assert y.tolist() == [0, 1, 2]
    assert not faults(ax.figure)


def test_only_significant_changes_are_marked(found):
    ax = dnpn.pl.modules(found, fdr=0.01)
    names = labels(ax.get_xticklabels())
    (module,) = dnpn.get.modules(found, fdr=0.01).itertuples()
    assert by_gid(ax, "strengths weaker").get_offsets()[:, 1].tolist() == [
        names.index(module.module)
    ]
    (pair,) = dnpn.get.module_pairs(found, fdr=0.01).itertuples()
    place = sorted(map(names.index, (pair.module_a, pair.module_b)))
    assert by_gid(ax, "pairs reversed").get_offsets().tolist() == [place]
    halves = by_gid(ax, "correlations")
    assert halves.get_array().tolist() == [pair.corr_reference, pair.corr_group]
    of_reference, of_group = (path.vertices[:3].mean(axis=0) for path in halves.get_paths())
    assert (of_reference < place[::-1]).all() and (of_group > place[::-1]).all()
    assert "No pair of modules changes" in words(dnpn.pl.modules(found, fdr=1e-100))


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
    name = dnpn.get.modules(found)["module"][0]
    with pytest.raises(KeyError, match=f"no module 'T cells'.*'{name}'"):
        dnpn.pl.module(found, "T cells")
    with pytest.raises(ValueError, match="at most 30"):
        dnpn.pl.module(found, name, n_genes=31)
    with pytest.raises(ValueError, match="fdr must be"):
        dnpn.pl.modules(found, fdr=5)
