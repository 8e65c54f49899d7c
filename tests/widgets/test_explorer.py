import base64
import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from dnpn.widgets import PathExplorer
from IPython.core.formatters import DisplayFormatter
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import dnpn

from ..pl.drawn import (
    ODD_CONDITIONS,
    ODD_GENES,
    by_gid,
    faults,
    fitted,
    oddly_named,
    of_format_1,
    simulated,
)


class Page(HTMLParser):
    """What a browser would make of a widget's HTML."""

    def __init__(self, widget):
        super().__init__()
        self.tags, self.texts, self.rows, self.classes = set(), [], [], []
        self.feed(widget.value)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "tr" and "tbody" in self.tags:
            self.rows.append([])
            self.classes.append(dict(attributes)["class"].split())

    def handle_data(self, text):
        (self.rows[-1] if self.rows else self.texts).append(text)


def said(widget):
    return "".join(Page(widget).texts[-1:])


def pixels(image):
    return np.asarray(Image.open(io.BytesIO(image)).convert("RGB"), float)


def count_yellow(image):
    return np.count_nonzero(np.abs(image - [0xF0, 0xE4, 0x42]).max(axis=2) < 25)


@pytest.fixture(scope="module")
def original():
    return fitted(simulated())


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
        rows = [[e.gene_a, e.gene_b, f"{e.delta:.3f}"] for e in table.itertuples()]
        assert [row[:3] for row in Page(controls.table).rows] == rows
        assert controls.count.value == len(table) == len(controls.picker.options) - 1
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
    assert said(controls.table) == "No edges at penalty 10"


def test_edge_count_box(adata, explorer, controls):
    controls.count.value = 25
    pd.testing.assert_frame_equal(explorer.edges, dnpn.get.edges(adata, n_edges=25))
    for bad, message in ((999, "larger max_edges"), (-1, "at least 0")):
        controls.count.value = bad
        assert message in said(controls.message)
        assert controls.count.value == len(explorer.edges) == 25


def test_genes_stay_in_place(explorer, controls):
    seen = {}
    for n_edges in (3, 12, 50):
        controls.count.value = n_edges
        ax = explorer._frames._drawing.right
        gene_pairs = ax.transData.transform(np.vstack(by_gid(ax, "edges").get_segments())).tolist()
        for gene, end in zip(
            explorer.edges[["gene_a", "gene_b"]].values.flat, gene_pairs, strict=True
        ):
            assert seen.setdefault(gene, end) == pytest.approx(end, abs=0.01)
        controls.search.value = gene
    assert len({tuple(place) for place in seen.values()}) == len(seen)


def test_a_frame_equals_a_whole_drawing(explorer, controls):
    controls.count.value = 50
    controls.search.value = "G2"
    controls.count.value = 9
    frame, figure = pixels(controls.picture.value), explorer._frames._drawing.figure
    for artist in figure.findobj(Artist.get_animated):
        artist.set_animated(False)
    figure.savefig(whole := io.BytesIO(), format="png", dpi=figure.dpi)
    # The blur forgives compression, and names that are moved to whole pixels.
    assert np.abs(ndimage.uniform_filter(frame - pixels(whole.getvalue()), (9, 9, 1))).max() < 30
    assert faults(figure) == []


def test_search_highlights_the_gene_everywhere(explorer, controls):
    table, gene = explorer.edges, explorer.edges.gene_b.iloc[-1]
    own = table[(table.gene_a == gene) | (table.gene_b == gene)][["gene_a", "gene_b"]]
    controls.search.value = f" {gene.lower()} "
    page, image = Page(controls.table), pixels(controls.picture.value)
    assert [row[:2] for row in page.rows[: len(own)]] == own.to_numpy().tolist()
    assert page.classes == [["sought"]] * len(own) + [[]] * (len(table) - len(own))
    assert gene in controls.picker.options[1][1]
    assert all(count_yellow(half) > 100 for half in np.hsplit(image, [image.shape[1] * 2 // 5]))
    controls.search.value = "G"
    assert said(controls.message).startswith("No fitted gene is named 'G'. Similar names: 'G1'")
    assert count_yellow(pixels(controls.picture.value)) == 0


def test_picker_shows_the_edge_plot_and_keeps_its_edge(adata, explorer, controls):
    controls.picker.index = 2
    edge = tuple(explorer.edges.loc[1, ["gene_a", "gene_b"]])
    figure = pyplot.figure(figsize=(4.8, 3.3), layout="constrained")
    dnpn.pl.edge(adata, *edge, ax=figure.add_subplot())
    figure.savefig(expected := io.BytesIO(), dpi=130)
    pyplot.close(figure)
    np.testing.assert_array_equal(pixels(controls.evidence.value), pixels(expected.getvalue()))
    controls.count.value = 1
    assert (controls.picker.value, controls.evidence.layout.display) == (edge, "block")
    adata.X = adata.X[::-1].copy()
    controls.picker.index = 1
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
    assert ["significant" in names for names in Page(controls.table).classes] == list(
        is_significant
    )
    assert f"{is_significant.sum()} edges with q ≤ 0.1" in said(controls.readout)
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
    assert genes[0] in Page(controls.table).rows[0]
    assert count_yellow(pixels(controls.picture.value)) > 100
    controls.search.value = genes[1].lower()
    controls.count.value = 20
    assert controls.rewired.value == genes[1]
    controls.rewired.index = 0
    assert count_yellow(pixels(controls.picture.value)) == 0


def test_a_result_of_format_1_has_no_list_of_genes():
    controls = PathExplorer(of_format_1("_counts"))._controls
    assert "Test for any difference" in said(controls.readout)
    assert controls.gene_list.layout.display == "none"


def test_a_new_fit_is_never_overwritten(adata, explorer, controls):
    controls.count.value = 30
    fitted(adata, n_edges=2, batch_key=None)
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
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "edges.csv"), saved, check_dtype=False)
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


def test_display_leaves_a_static_picture(explorer):
    bundle, _ = DisplayFormatter().format(explorer)
    assert bundle["application/vnd.jupyter.widget-view+json"]["model_id"] == explorer.model_id
    assert pixels(base64.b64decode(bundle["image/png"])).std() > 10
    assert bundle["text/plain"].startswith(f"PathExplorer({len(explorer.edges)} edges at penalty")


def test_names_stay_text(tmp_path):
    controls = PathExplorer(oddly_named())._controls
    controls.slider.value = controls.slider.max
    controls.search.value = "<b>"
    assert controls.search.options == (r"$\oops{$", "=1+1", "_under")
    table = Page(controls.table)
    assert {gene for row in table.rows for gene in row[:2]} == set(ODD_GENES)
    assert f"Corr. in {ODD_CONDITIONS['case']}" in table.texts
    assert table.tags == {"table", "thead", "tbody", "tr", "th", "td"}
    assert "{case} against {control}".format(**ODD_CONDITIONS) in said(controls.readout)
    assert said(controls.message).endswith("'<b>'. Similar names: '<b>bold</b>'.")
    controls.file_name.value = str(tmp_path / "odd")
    controls.export.click()
    assert "'=1+1" in pd.read_csv(tmp_path / "odd.csv")[["gene_a", "gene_b"]].to_numpy()


def test_a_path_without_edges():
    adata = simulated()
    adata.X[adata.n_obs // 2 :] = adata.X[: adata.n_obs // 2]
    explorer = PathExplorer(fitted(adata, lam=0.1))
    explorer._controls.search.value = "G1"
    assert said(explorer._controls.message) == "G1 has no edge on the whole path."
    assert said(explorer._controls.table) == "No edges at penalty 0.1"
