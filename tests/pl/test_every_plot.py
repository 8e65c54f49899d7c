"""What holds for all plots."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import dnpn

from .drawn import (
    ODD_CONDITIONS,
    ODD_GENES,
    faults,
    fitted,
    oddly_named,
    of_format_1,
    simulated,
    words,
)

WITH_EDGES = ["path", "network", "heatmap", "sources", "intervals"]
OF_A_RESULT = [*WITH_EDGES, "correlations", "edge", "genes", "null", "stability"]


def plot(name, adata, **arguments):
    genes = adata.var_names[1:3] if name == "edge" else []
    return getattr(dnpn.pl, name)(adata, *genes, **arguments)


@pytest.fixture(scope="module")
def odd():
    return oddly_named()


@pytest.fixture(scope="module")
def long_named():
    adata = simulated()
    adata.var_names = [f"ENSG{number:011}" for number in range(adata.n_vars)]
    adata.obs["condition"] = "CD14+ monocytes after six hours, " + adata.obs["condition"].astype(
        str
    )
    fitted(adata, adata.obs["condition"].iloc[0], n_edges=5)
    dnpn.tl.significance(adata, n_permutations=1)
    return adata


@pytest.fixture(scope="module")
def ovarian(read_shared):
    adata = read_shared("ovarian")
    design = {"reference": "sensitive", "batch_key": "platform", "sample_key": "patient"}
    dnpn.tl.differential_network(adata, "response", **design, n_edges=77)
    dnpn.tl.significance(adata, n_permutations=1)
    return adata


@pytest.mark.parametrize("name", OF_A_RESULT)
def test_draws_into_the_given_axes_and_nowhere_else(name, tested):
    ax, other = Figure((12, 5)).subplots(1, 2)
    settings, position = dict(matplotlib.rcParams), other.get_position().bounds
    assert plot(name, tested, ax=ax) is ax
    assert ax.get_title()
    assert ax.figure.axes == [ax, other]
    assert other.get_position().bounds == position
    assert not pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize("name", OF_A_RESULT)
def test_names_stay_text(name, odd):
    ax = plot(name, odd)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.BytesIO(), format="svg")
    text = "\n".join(ElementTree.fromstring(svg.getvalue()).itertext())
    if name in ("stability", "null"):
        assert ax.get_title() in text
    else:
        assert all(condition in text for condition in ODD_CONDITIONS.values())
        assert all(gene in text for gene in ODD_GENES[1:3])
    if name in ("edge", "sources"):
        assert {"_one", r"$\two$"} <= set(text.splitlines())


@pytest.mark.parametrize("name", OF_A_RESULT)
def test_counts_are_plotted_without_overlap(name, counts):
    assert faults(plot(name, counts).figure) == []


@pytest.mark.parametrize("name", [*WITH_EDGES, "edge", "genes", "correlations"])
def test_long_names_fit(name, long_named):
    assert faults(plot(name, long_named).figure) == []


@pytest.mark.parametrize("n_edges", [77, 500])
@pytest.mark.parametrize("name", WITH_EDGES)
def test_real_data_is_plotted_without_overlap(name, n_edges, ovarian):
    ax = plot(name, ovarian, n_edges=n_edges)
    assert ax.get_title().startswith(f"{n_edges} edges")
    assert faults(ax.figure) == []


@pytest.mark.parametrize("name", WITH_EDGES)
def test_an_empty_network_says_so(name, tested):
    assert "No edges at penalty 5" in words(plot(name, tested, lam=5))


@pytest.mark.parametrize("fixture", ["_counts", "_gaps"])
def test_a_result_of_format_1_has_all_plots_but_those_of_genes(fixture):
    adata = of_format_1(fixture)
    for name in [*WITH_EDGES, "edge", "null"]:
        assert plot(name, adata).get_title()
    for name in "genes", "correlations":
        with pytest.raises(ValueError, match=r"tested by dnpn 0.1.*significance\(adata\) again"):
            plot(name, adata)
    genes = dnpn.get.result(adata).genes[:3]
    assert plot("correlations", adata, genes=genes).get_title() == "3 genes"


def test_a_path_without_edges_says_so():
    adata = simulated()
    adata.X[adata.n_obs // 2 :] = adata.X[: adata.n_obs // 2]
    fitted(adata, lam=0.1)
    assert words(dnpn.pl.path(adata)) == "No edge enters the path"


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        *((name, {"lam": 1e-9}, ValueError, "below the end of the path") for name in WITH_EDGES),
        *((name, {"key": "other"}, KeyError, "no result 'other'") for name in OF_A_RESULT),
        *((name, {"max_rows": 0}, ValueError, "max_rows must be") for name in WITH_EDGES[2:]),
        *((name, {"max_labels": -1}, ValueError, "max_labels must be") for name in WITH_EDGES[:2]),
        ("genes", {"max_rows": 0}, ValueError, "max_rows must be"),
        ("genes", {"fdr": 2}, ValueError, "fdr must be"),
        ("correlations", {"max_rows": 1}, ValueError, "max_rows must be .* at least 2"),
        ("correlations", {"genes": "G1"}, ValueError, "at least two different genes"),
        ("correlations", {"genes": ["G1", "g2"]}, KeyError, "Did you mean 'G2'"),
        ("network", {"fdr": 0.1, "n_edges": 3}, ValueError, "Leave out lam and n_edges"),
        ("network", {"ax": np.empty(2)}, TypeError, "ax must be one matplotlib Axes"),
    ],
)
def test_bad_arguments_leave_no_figure(name, arguments, error, message, tested):
    with pytest.raises(error, match=message):
        plot(name, tested, **arguments)
    assert not pyplot.get_fignums()
