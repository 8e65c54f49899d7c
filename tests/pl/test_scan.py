"""The plot of a scan's table."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import dnpn

from .drawn import ODD_GENES, by_gid, faults, labels, simulated, words

SETS = [f"REACTOME_{'A_LONG_NAME_' * (k % 6)}{k}" for k in range(2000)]
CELL_TYPES = ["B cells", "CD14+ Monocytes", "NK"]


def scanned(**levels):
    """Like a scan's table, in no order. Every seventh row stands out, and one was not tested."""
    table = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    score = np.random.default_rng(0).normal(size=len(table)) + 6 * (table.index % 7 == 0)
    table["score"], table["pvalue"] = score, stats.norm.sf(score)
    table["qvalue"] = stats.false_discovery_control(table["pvalue"])
    table["leading_genes"] = "STAT1,PSMB9,UBE2L6,JAK2"
    table.loc[1, "score":] = np.nan
    return table


def test_groups_are_ranked():
    table = scanned(group=[*ODD_GENES, *range(19)], gene_set=["all"])
    expected = table.dropna().sort_values("pvalue")
    ax = dnpn.pl.scan(table)
    assert labels(ax.get_yticklabels()) == list(map(str, expected.group))
    np.testing.assert_array_equal(by_gid(ax, "scores").get_offsets()[:, 0], expected.score)
    n_found = (table.qvalue <= 0.1).sum()
    assert ax.get_title() == f"gene_set: all\n{n_found} of 24 tests at q ≤ 0.1; 1 not tested"
    assert words(ax).count("STAT1, PSMB9, UBE2L6\n") == n_found
    assert faults(ax.figure) == []


def test_of_many_sets_the_first_are_shown():
    ax = dnpn.pl.scan(scanned(group=["stim"], gene_set=SETS))
    assert len(set(labels(ax.get_yticklabels()))) == 25
    assert ax.get_title().endswith("The first 25 are shown")
    assert faults(ax.figure) == []


def test_a_grid_holds_each_test_in_its_place():
    table = scanned(cell_type=CELL_TYPES, group=["TNF", "IFN"], gene_set=ODD_GENES)
    ax = Figure((8, 6)).add_subplot()
    assert dnpn.pl.scan(table, ax=ax) is ax
    rows, columns = labels(ax.get_yticklabels()), labels(ax.get_xticklabels())
    x = (table.cell_type + " · " + table.group).map(columns.index)
    y = table.gene_set.map(rows.index)
    assert columns == sorted(columns)
    assert rows[0] == table.gene_set[table.pvalue.idxmin()]
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan)[y, x], table.score)
    for gid, chosen in ("significant", table.qvalue <= 0.1), ("untested", table.qvalue.isna()):
        assert sorted(by_gid(ax, gid).get_offsets().tolist()) == sorted(
            np.c_[x, y][chosen].tolist()
        )
    assert not pyplot.get_fignums()


def test_a_large_grid_keeps_the_strongest_test():
    table = scanned(cell_type=CELL_TYPES, group=range(12), gene_set=SETS[:60])
    ax = dnpn.pl.scan(table)
    assert ax.images[0].get_array().max() == table.score.max()
    assert ax.get_title().endswith("The strongest 25 of 60 rows and 25 of 36 columns")
    assert faults(ax.figure) == []


def test_a_real_scan_with_a_set_that_is_too_small():
    sets = {"many": [f"G{k}" for k in range(1, 21)], "one": ["G1"]}
    options = {"reference": "control", "by": "source", "n_permutations": 99}
    with pytest.warns(UserWarning, match="could not be tested"):
        table = dnpn.tl.scan(simulated(), "condition", gene_sets=sets, **options)
    assert dnpn.pl.scan(table).get_title() == "group: case\n3 of 3 tests at q ≤ 0.1; 3 not tested"
    ax = dnpn.pl.scan(table[table.gene_set == "many"])
    assert labels(ax.get_yticklabels()) == list(table.source[:3])
    assert ", ".join(table.leading_genes[0].split(", ")[:3]) in words(ax)


def test_a_table_without_tests_says_so():
    table = scanned(group=["a", "b"], gene_set=["all"])
    assert words(dnpn.pl.scan(table[:0])) == "0 of 0 tests at q ≤ 0.1"
    assert words(dnpn.pl.scan(table[1:])).endswith("1 not tested")


def test_bad_tables_leave_no_figure(untested):
    table = scanned(group=["a", "b"], gene_set=["all"])
    for bad, error, message in (
        (untested, TypeError, "that dnpn.tl.scan returns, not AnnData"),
        (table.drop(columns="score"), ValueError, "lacks the columns 'score'"),
        (pd.concat([table, table]), ValueError, "one scan at a time"),
    ):
        with pytest.raises(error, match=message):
            dnpn.pl.scan(bad)
    with pytest.raises(ValueError, match="max_rows must be"):
        dnpn.pl.scan(table, max_rows=0)
    assert not pyplot.get_fignums()
