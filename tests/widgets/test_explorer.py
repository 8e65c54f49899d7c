import base64
import io
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from dnpn.widgets import PathExplorer, _explorer
from IPython.core.formatters import DisplayFormatter
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

import dnpn

from ..pl.drawn import (
    CHANGE_HEXES,
    ODD_CONDITIONS,
    fitted,
    oddly_named,
    of_format_1,
    sign_hexes,
    simulated,
)


class Text(HTMLParser):
    """What a browser would make of a widget's HTML."""

    def __init__(self, widget):
        super().__init__()
        self.text = ""
        self.feed(widget.value)

    def handle_data(self, text):
        self.text += text


def said(widget):
    return Text(widget).text


def frame(view):
    return json.loads(view.frame)


def listed(controls):
    """The explorer's table, with each row's classes."""
    shown = frame(controls.table)
    table = pd.DataFrame(shown["rows"], columns=["gene_a", "gene_b", *shown["headings"][2:]])
    return table.assign(classes=pd.Series(shown["classes"], dtype=object))


def pairs(table):
    return table[["gene_a", "gene_b"]].to_numpy().tolist()


def drawn_pairs(controls):
    network = frame(controls.network)
    return [[network["genes"]["name"][end] for end in ends] for ends in network["edges"]["ends"]]


def click(view, **message):
    view._handle_custom_msg(message, [])


def pixels(image):
    return np.asarray(Image.open(io.BytesIO(image)).convert("RGB"), float)


def path_pixels(controls):
    return pixels(base64.b64decode(json.loads(controls.path.picture)["image"].partition(",")[2]))


def count_yellow(image):
    return np.count_nonzero(np.abs(image - [0xF0, 0xE4, 0x42]).max(axis=2) < 25)


@pytest.fixture(scope="module")
def original():
    return fitted(simulated())


@pytest.fixture(scope="module")
def tested(original):
    adata = original.copy()
    dnpn.tl.significance(adata, n_permutations=19)
    return adata


@pytest.fixture
def adata(original):
    return original.copy()


@pytest.fixture
def explorer(adata):
    return PathExplorer(adata)


@pytest.fixture
def controls(explorer):
    return explorer._controls


def test_slider_steps_through_the_knots_without_the_data(adata, explorer, controls):
    result = dnpn.get.result(adata)
    assert explorer.lam == result.selected_lambda
    adata.X = None
    assert controls.slider.max == len(result.path.lambdas) - 1
    for knot in [*range(0, controls.slider.max, 7), controls.slider.max]:
        controls.slider.value = knot
        table = dnpn.get.edges(adata, lam=result.path.lambdas[knot])
        pd.testing.assert_frame_equal(explorer.edges, table)
        assert pairs(listed(controls)) == drawn_pairs(controls) == pairs(table)
        np.testing.assert_allclose(listed(controls)["Δ"].astype(float), table.delta, rtol=0.05)
        colours = [colour.lower() for colour in frame(controls.network)["edges"]["colour"]]
        assert colours == sign_hexes(table.delta)
        assert controls.count.value == len(table)
        assert frame(controls.path) == explorer.lam
        assert f"at penalty {explorer.lam:.4g}" in said(controls.readout)
    assert not pyplot.get_fignums()


def test_lam_can_be_set_anywhere_on_the_path(adata, explorer, controls):
    knots = dnpn.get.result(adata).path.lambdas
    explorer.lam = lam = 0.9 * knots[20] + 0.1 * knots[21]
    assert (explorer.lam, controls.slider.value) == (lam, 20)
    for bad, message in (
        (knots[-1] / 2, "below the end"),
        (None, "lam must"),
        (np.nan, "lam must"),
    ):
        with pytest.raises(ValueError, match=message):
            explorer.lam = bad
    pd.testing.assert_frame_equal(explorer.edges, dnpn.get.edges(adata, lam=lam))
    explorer.lam = 10
    assert frame(controls.table)["caption"] == "No edges at penalty 10"
    with pytest.raises(ValueError, match=r"Run dnpn.tl.significance"):
        explorer.fdr = 0.1
    assert controls.rate.layout.display == "none"


def test_edge_count_box(adata, explorer, controls):
    controls.count.value = 25
    pd.testing.assert_frame_equal(explorer.edges, dnpn.get.edges(adata, n_edges=25))
    for bad, message in ((999, "larger max_edges"), (-1, "at least 0")):
        controls.count.value = bad
        assert message in said(controls.message)
        assert controls.count.value == len(explorer.edges) == 25


def test_genes_stay_in_place(controls):
    seen = {}
    for n_edges in (3, 12, 50):
        controls.count.value = n_edges
        genes = frame(controls.network)["genes"]
        for gene, point in zip(genes["name"], genes["point"], strict=True):
            assert seen.setdefault(gene, point) == point
    assert len({tuple(place) for place in seen.values()}) == len(seen)


def test_it_opens_on_the_significant_edges_and_says_how_they_change(tested, tmp_path):
    explorer = PathExplorer(tested)
    controls = explorer._controls
    assert explorer.fdr == controls.rate.value == 0.1
    pd.testing.assert_frame_equal(explorer.edges, dnpn.get.edges(tested))  # as released
    for fdr in 0.1, 1e-300, 1.0:
        explorer.fdr = fdr
        table, edges = dnpn.get.edges(tested, fdr=fdr), frame(controls.network)["edges"]
        assert pairs(listed(controls)) == drawn_pairs(controls) == pairs(table)
        assert list(listed(controls)["Change"]) == list(table.change)
        assert [x.lower() for x in edges["colour"]] == [CHANGE_HEXES[x] for x in table.change]
        assert edges["isDashed"] == list(table.change == "reversed")
        assert listed(controls)["Δ"].astype(float).all()
        assert (controls.rate.value, frame(controls.path)) == (fdr, None)
    with pytest.raises(ValueError, match="fdr must be"):
        explorer.fdr = 2

    controls.rate.value = 0.01
    controls.file_name.value = str(tmp_path / "edges")
    controls.export.click()
    assert pairs(pd.read_csv(tmp_path / "edges.csv")) == pairs(dnpn.get.edges(tested, fdr=0.01))
    assert controls.keep.disabled
    controls.slider.value = 5
    assert (explorer.fdr, controls.rate.index, controls.keep.disabled) == (None, 0, False)
    assert drawn_pairs(controls) == pairs(explorer.edges)


def test_genes_take_the_colours_of_their_modules():
    adata, rng = simulated(), np.random.default_rng(0)
    for genes in slice(0, 7), slice(7, 14):
        adata.X[:, genes] = stats.zscore(adata.X[:, genes]) + rng.normal(size=(adata.n_obs, 1))
    fitted(adata, n_edges=40)
    dnpn.tl.modules(adata, "condition", reference="control", batch_key="source", n_permutations=99)
    modules = dnpn.get.module_genes(adata).drop_duplicates("gene").set_index("gene").module
    controls = PathExplorer(adata)._controls
    network = frame(controls.network)
    legend = {entry["label"]: entry["dot"] for entry in network["legend"][1][1:]}
    expected = [legend.get(modules.get(gene), "white") for gene in network["genes"]["name"]]
    assert network["genes"]["fill"] == expected
    assert len(set(legend.values())) == len(legend) >= 2
    controls.modules.value = ""
    assert not set(frame(controls.network)["genes"]["fill"]) & set(legend.values())


def test_a_click_on_the_path_sets_the_penalty(adata, explorer, controls):
    knots = dnpn.get.result(adata).path.lambdas
    click(controls.path, lam=knots[7])
    assert (explorer.lam, controls.slider.value) == (knots[7], 7)
    click(controls.path, lam=0.999 * knots[-1])  # on the border
    assert explorer.lam == knots[-1]


def test_search_highlights_the_gene_everywhere(explorer, controls):
    table, gene = explorer.edges, explorer.edges.gene_b.iloc[-1]
    is_own = (table.gene_a == gene) | (table.gene_b == gene)
    controls.search.value = f" {gene.lower()} "
    shown = listed(controls)
    assert pairs(shown) == pairs(table[is_own]) + pairs(table[~is_own])
    assert list(shown.classes) == [["sought"]] * is_own.sum() + [[]] * (~is_own).sum()
    assert frame(controls.network)["edges"]["isHighlighted"] == list(is_own)
    assert said(controls.message).startswith(f"{gene} has {is_own.sum()} edge")
    assert count_yellow(path_pixels(controls)) > 100
    controls.search.value = "G"
    assert said(controls.message).startswith("Names with 'G': 'G1'")  # half a name is no error
    assert count_yellow(path_pixels(controls)) == 0
    controls.search.value = "Gx"
    assert said(controls.message) == "No fitted gene has 'Gx' in its name."


def test_the_message_follows_the_edges_on_show(tested):
    explorer = PathExplorer(tested)
    controls, gene = explorer._controls, explorer.edges.gene_a[0]
    controls.count.value = 999
    explorer.lam = 10
    assert said(controls.message).startswith("Click a gene")
    controls.search.value = gene
    assert said(controls.message) == f"{gene} has no edge among those shown."
    explorer.fdr = 1.0
    count = np.sum(np.array(pairs(dnpn.get.edges(tested, fdr=1.0))) == gene)
    assert said(controls.message).startswith(f"{gene} has {count} edge")


def test_a_click_on_an_edge_shows_its_plot(adata, explorer, controls):
    first, second = pairs(explorer.edges)[:2]
    assert controls.evidence.layout.display == "none"
    click(controls.network, edge=second)
    figure = Figure((4.8, 3.3), layout="constrained")
    dnpn.pl.edge(adata, *second, ax=figure.add_subplot())
    figure.savefig(expected := io.BytesIO(), dpi=150)
    np.testing.assert_array_equal(pixels(controls.evidence.value), pixels(expected.getvalue()))
    assert list(listed(controls).classes[:2]) == [[], ["picked"]]
    controls.count.value = 2
    assert controls.evidence.layout.display is None
    controls.count.value = 1  # the picked edge has gone
    assert controls.evidence.layout.display == "none"
    click(controls.table, edge=first)
    assert controls.evidence.layout.display is None
    adata.X = adata.X[::-1].copy()
    click(controls.table, edge=first)
    assert "no longer the data that was fitted" in said(controls.message)
    assert controls.evidence.layout.display == "none"


def test_back_and_keep(original, adata, explorer, controls):
    selected = explorer.lam
    controls.count.value = 30
    assert dnpn.get.result(adata).selected_lambda == selected
    controls.back.click()
    assert explorer.lam == selected
    controls.count.value = 30
    controls.keep.click()
    kept, delta = explorer.lam, dnpn.get.result(original).path.delta(explorer.lam)
    pd.testing.assert_frame_equal(dnpn.get.edges(adata), dnpn.get.edges(original, n_edges=30))
    np.testing.assert_array_equal(adata.varp["dnpn"].toarray(), delta.toarray())
    assert adata.var["dnpn_degree"].sum() == 60
    controls.slider.value = 0
    controls.back.click()
    assert explorer.lam == kept
    ax = dnpn.pl.stability(adata, ax=Figure().add_subplot())
    assert [line.get_xdata()[0] for line in ax.lines[2:]] == [selected, kept]


def test_a_later_test_is_shown_and_survives_keep(adata, explorer, controls):
    assert "Not tested" in said(controls.readout)
    dnpn.tl.significance(adata, n_permutations=19)
    controls.count.value = 20
    controls.keep.click()
    is_significant = dnpn.get.edges(adata).qvalue <= 0.1
    assert ["significant" in names for names in listed(controls).classes] == list(is_significant)
    assert frame(controls.network)["edges"]["isOutlined"] == list(is_significant)
    assert controls.rate.layout.display is None
    assert said(controls.readout).endswith("p = 0.05")


def test_picking_a_rewired_gene_highlights_it(adata, explorer, controls):
    assert controls.gene_list.layout.display == "none"
    dnpn.tl.significance(adata, n_permutations=19)
    controls.back.click()
    genes = list(dnpn.get.genes(adata, fdr=0.1).index)
    assert controls.gene_list.layout.display is None
    assert [gene for _, gene in controls.rewired.options[1:]] == genes
    assert said(controls.rewired_title) == f"{len(genes)} rewired genes, q ≤ 0.1"
    controls.rewired.index = 1
    assert controls.search.value == genes[0]
    assert genes[0] in pairs(listed(controls))[0]
    click(controls.network, gene=genes[1])
    controls.count.value = 20
    assert controls.rewired.value == genes[1]
    controls.rewired.index = 0
    assert frame(controls.network)["highlighted"] is None


def test_a_result_of_format_1_has_no_list_of_genes():
    controls = PathExplorer(of_format_1("_counts"))._controls
    assert "Test for any difference" in said(controls.readout)
    assert controls.gene_list.layout.display == "none"
    assert "Change" not in listed(controls)


def test_a_new_fit_is_never_overwritten(adata, explorer, controls):
    controls.count.value = 30
    fitted(adata, n_edges=2, method="normal_scores")
    controls.keep.click()
    assert "Make a new PathExplorer" in said(controls.message)
    assert len(dnpn.get.edges(adata)) == 2


def test_export_never_overwrites(explorer, controls, tmp_path):
    controls.file_name.value = str(tmp_path / "edges.csv")
    controls.export.click()
    saved = explorer.edges
    controls.count.value = 3
    controls.export.click()
    assert "exists, and was left as it is" in said(controls.exported)
    written = pd.read_csv(tmp_path / "edges.csv", dtype={"change": object}).fillna({"change": ""})
    pd.testing.assert_frame_equal(written, saved, check_dtype=False)
    for name, message in ((tmp_path / "no" / "folder", "Cannot write"), (" ", "Give a file name")):
        controls.file_name.value = str(name)
        controls.export.click()
        assert message in said(controls.exported)
    controls.file_name.value = str(tmp_path / "figure")
    for suffix, start in {"pdf": b"%PDF", "png": b"\x89PNG", "svg": b"<?xml"}.items():
        controls.format.value = suffix
        controls.export.click()
        assert (tmp_path / f"figure.{suffix}").read_bytes().startswith(start)
    assert "3 edges at penalty" in (tmp_path / "figure.svg").read_text()


def test_the_exported_table_has_the_delta_on_show(tmp_path):
    explorer = PathExplorer(of_format_1("_counts"))
    controls, explorer.fdr = explorer._controls, 1.0
    controls.file_name.value = str(tmp_path / "edges")
    controls.export.click()
    written = pd.read_csv(tmp_path / "edges.csv").delta
    assert [f"{delta:.2g}" for delta in written] == list(listed(controls)["Δ"]) != []


def test_the_exported_figure_marks_the_picked_edge(explorer, controls, tmp_path):
    click(controls.table, edge=pairs(explorer.edges)[0])
    controls.file_name.value, controls.format.value = str(tmp_path / "figure"), "svg"
    controls.export.click()
    glows = ElementTree.parse(tmp_path / "figure.svg").findall(".//*[@id='highlight']/{*}path")
    assert len(glows) == 1


def test_display_leaves_a_static_picture(explorer, monkeypatch):
    outputs = []
    monkeypatch.setattr(_explorer, "publish_display_data", outputs.append)
    DisplayFormatter().format(explorer)
    bundle, picture = outputs
    assert bundle["application/vnd.jupyter.widget-view+json"]["model_id"] == explorer.model_id
    assert pixels(base64.b64decode(picture["image/png"])).std() > 10
    assert bundle["text/plain"].startswith(f"PathExplorer({len(explorer.edges)} edges at penalty")


def test_names_stay_text(tmp_path):
    controls = PathExplorer(oddly_named())._controls
    controls.slider.value = controls.slider.max
    controls.search.value = "<b>"
    assert controls.search.options == (r"$\oops{$", "=1+1", "_under")
    assert "{case} against {control}".format(**ODD_CONDITIONS) in said(controls.readout)
    assert said(controls.message) == "Names with '<b>': '<b>bold</b>'."
    controls.file_name.value = str(tmp_path / "odd")
    controls.export.click()
    assert "'=1+1" in pd.read_csv(tmp_path / "odd.csv")[["gene_a", "gene_b"]].to_numpy()


def test_a_path_without_edges():
    adata = simulated()
    adata.X[adata.n_obs // 2 :] = adata.X[: adata.n_obs // 2]
    explorer = PathExplorer(fitted(adata, lam=0.1))
    explorer._controls.search.value = "G1"
    assert said(explorer._controls.message) == "G1 has no edge among those shown."
    assert frame(explorer._controls.table)["caption"] == "No edges at penalty 0.1"
