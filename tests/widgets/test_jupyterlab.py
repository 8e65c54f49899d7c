"""The explorer in a real JupyterLab, driven by mouse and keyboard."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from dnpn.widgets._frames import HEIGHT, WIDTH
from playwright.sync_api import expect

import dnpn

from ..pl.drawn import ODD_CONDITIONS, ODD_GENES, fitted, simulated
from .lab import find_chromium, open_notebook

MARKUP, LONG = (
    "<b>x</b>",
    "a_protein_whose_name_is_far_too_long_to_stand_beside_its_dot_" * 2 + "end",
)
ENSEMBL = "ENSMUSG00000059552.14"
NAMES = [MARKUP, LONG, ENSEMBL, *ODD_GENES[1:]]

# The kernel logs each slider value that reaches it, and stalls on it for as long as `hold` exists.
CELL = """
import pathlib, time, anndata, dnpn
explorer = dnpn.widgets.PathExplorer(anndata.read_h5ad("data.h5ad"))
def log(change):
    with open("moves", "a") as file:
        print(change.new, file=file)
    while pathlib.Path("hold").exists():
        time.sleep(0.01)
explorer._controls.slider.observe(log, "value")
explorer
"""


@pytest.fixture(scope="module")
def adata():
    adata = simulated()
    # The odd names go to the genes of the true edges, so that they are in the first view.
    hubs_first = np.argsort(-np.ravel((adata.varp["truth"] != 0).sum(axis=0)), kind="stable")
    names = adata.var_names.to_numpy(object, copy=True)
    names[hubs_first[: len(NAMES)]] = NAMES
    adata.var_names = names
    adata.obs["condition"] = adata.obs["condition"].map(ODD_CONDITIONS)
    dnpn.tl.significance(fitted(adata, ODD_CONDITIONS["control"]), n_permutations=19)
    return adata


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def page(adata, folder):
    if not (chromium := find_chromium()):
        pytest.skip("chromium is not on the PATH")
    adata.write_h5ad(folder / "data.h5ad")
    with open_notebook(folder, CELL, chromium, height=1200) as page:
        page.locator(
            ".dnpn-table th, .jp-OutputArea-output[data-mime-type$=stderr]"
        ).first.wait_for()
        assert page.locator(".dnpn-table").count(), page.locator(".jp-OutputArea").inner_text()
        yield page


def drag_to_the_end(page):
    """Press on the slider's handle, and pull it to the right in 40 steps."""
    page.locator(".noUi-handle, .ui-slider-handle").hover()
    track = page.locator(".slider-container").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] + 20, track["y"] + track["height"] / 2, steps=40)
    page.mouse.up()


def readout(page):
    return page.locator(".dnpn-text", has_text=" against ")


def middle(element):
    """Where on the screen the middle of an SVG element is."""
    box = element.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def name(page, text):
    return page.locator(".dnpn-network .names").get_by_text(text, exact=True)


def show_significant(page):
    page.get_by_label("False discovery rate").select_option(label="0.1")
    expect(page.locator(".dnpn-network .title")).to_contain_text("false discovery rate of 0.1")
    page.get_by_role("button", name="Reset", exact=True).click()


def assert_names_are_text(page):
    explorer = page.locator(".jp-OutputArea-output").first
    expect(explorer.locator("b, i:not(.fa), u, mjx-container, img[src=x]")).to_have_count(0)


def go_back(page):
    page.get_by_role("button", name="Back to the selected penalty").click()
    expect(readout(page)).to_contain_text("the selected penalty")


def test_hovering_and_clicking(page, adata):
    table, tooltip = dnpn.get.edges(adata, fdr=0.1), page.locator(".dnpn-tooltip")
    own = table[(table.gene_a == MARKUP) | (table.gene_b == MARKUP)]
    lines = page.locator(".dnpn-network .edge")
    show_significant(page)
    expect(lines).to_have_count(len(table))
    expect(readout(page)).to_contain_text("{case} against {control}".format(**ODD_CONDITIONS))

    page.mouse.move(*middle(name(page, MARKUP)))
    expect(tooltip).to_contain_text(f"{MARKUP}Edges: {len(own)}")
    page.mouse.click(*middle(name(page, MARKUP)))
    expect(page.get_by_placeholder("Find a gene")).to_have_value(MARKUP)
    expect(page.locator("tr.sought")).to_have_count(len(own))
    expect(page.locator(".glows line")).to_have_count(len(own))

    edge = own.iloc[0]
    page.mouse.move(*middle(lines.nth(edge.name)))
    expect(tooltip).to_contain_text(f"{edge.gene_a} \N{EN DASH} {edge.gene_b}")
    expect(tooltip).to_contain_text(f"Change: {edge.change}q: {edge.qvalue:.2g}")
    assert_names_are_text(page)
    page.mouse.click(*middle(lines.nth(edge.name)))
    expect(page.locator("tr.picked td").first).to_have_text(edge.gene_a)
    expect(page.locator("img.widget-image")).to_be_visible()
    page.locator(".dnpn-table tbody tr").last.click()
    expect(page.locator(".dnpn-table tbody tr").last).to_have_class(re.compile("picked"))

    # A long name is shortened, and the tooltip has all of it.
    page.mouse.move(*middle(name(page, re.compile("^a_pro.*….*_end$"))))
    expect(tooltip).to_contain_text(LONG)
    explorer = page.locator(".jp-OutputArea-output").first
    assert explorer.evaluate("element => element.scrollWidth <= element.clientWidth")


def test_identifiers_and_columns_are_whole(page):
    show_significant(page)
    page.locator(".dnpn-table tbody tr").first.click()
    expect(page.locator("img.widget-image")).to_be_visible()
    search = page.get_by_placeholder("Find a gene")
    search.fill(ENSEMBL)
    expect(name(page, ENSEMBL)).to_be_visible()
    cell = page.locator(".dnpn-table td", has_text=ENSEMBL).first
    for element in search, cell, page.locator(".dnpn-scroller"):
        assert element.evaluate("element => element.scrollWidth <= element.clientWidth")
    assert page.locator("select[size]").bounding_box()["width"] > cell.bounding_box()["width"]


def test_zooming_panning_and_saving(page):
    show_significant(page)
    first, second = (page.locator(".dnpn-network .edge").nth(k) for k in (0, 1))
    pointer, apart = middle(first), middle(second) - middle(first)
    page.mouse.move(*pointer)
    page.keyboard.down("Control")
    with page.expect_event("console", lambda message: message.text == "wheel"):
        page.evaluate("addEventListener('wheel', () => console.log('wheel'), {once: true})")
        page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    np.testing.assert_allclose(middle(first), pointer, atol=2)
    assert np.linalg.norm(middle(second) - pointer) > 1.3 * np.linalg.norm(apart)

    page.mouse.down()
    page.mouse.move(*(dragged := np.add(pointer, [30, 20])), steps=2)
    page.mouse.up()
    np.testing.assert_allclose(middle(first), dragged, atol=2)

    with page.expect_download() as download:
        page.get_by_role("button", name="Save SVG").click()
    saved = ElementTree.parse(download.value.path())
    line = saved.find(".//{*}line[@class='edge']")
    assert line.get("x1") == first.get_attribute("x1")  # the view as it is, zoomed and panned
    texts = [text.text for text in saved.findall(".//{*}text")]
    assert MARKUP in texts
    assert "{case} against {control}:".format(**ODD_CONDITIONS) in texts

    page.get_by_role("button", name="Reset", exact=True).click()
    np.testing.assert_allclose(middle(second), pointer + apart, atol=2)


def test_export_draws_the_part_on_show(page, folder):
    show_significant(page)
    for _ in range(2):
        page.get_by_role("button", name="+", exact=True).click()
    dots = page.locator(".dnpn-network .genes circle").evaluate_all(
        "dots => dots.map(dot => [dot.cx.baseVal.value, dot.cy.baseVal.value])"
    )
    inside = np.array([(x, y) for x, y in dots if 0 < x < WIDTH and 0 < y < HEIGHT])
    assert 0 < len(inside) < len(dots)
    page.locator("select", has_text="Table").select_option(value="Figure (.svg)")
    page.get_by_role("button", name="Export").click()
    expect(page.locator(".dnpn-text", has_text="Saved")).to_be_visible()
    saved = ElementTree.parse(folder / "dnpn.svg").findall(".//*[@id='genes']/{*}path")
    assert len(saved) == len(inside)


def test_the_slider_and_the_path(page, adata):
    page.get_by_placeholder("Find a gene").fill("")
    end = dnpn.get.result(adata).path.lambdas[-1]
    table, rows = dnpn.get.edges(adata, lam=end), page.locator(".dnpn-table tbody tr")
    drag_to_the_end(page)
    expect(readout(page)).to_contain_text(f"{len(table)} edges at penalty {end:.4g}")
    expect(page.locator(".dnpn-network .edge")).to_have_count(len(table))
    while (n_rows := rows.count()) < len(table):  # rows are added as the table is scrolled
        page.locator(".dnpn-scroller").evaluate("box => box.scrollTo(0, box.scrollHeight)")
        expect(rows).not_to_have_count(n_rows)
    expect(rows.locator("td:first-child")).to_have_text(list(table.gene_a))
    assert_names_are_text(page)

    x, y = middle(page.locator(".dnpn-axes"))
    page.mouse.click(x, y)
    expect(readout(page)).not_to_contain_text(f"{end:.4g}")
    assert page.locator(".dnpn-beyond").bounding_box()["x"] == pytest.approx(x, abs=2)


def test_dragging_queues_no_backlog(page, adata, folder):
    knots = dnpn.get.result(adata).path.lambdas
    go_back(page)
    (folder / "moves").write_text("")
    (folder / "hold").touch()
    drag_to_the_end(page)
    (folder / "hold").unlink()
    expect(readout(page)).to_contain_text(f"at penalty {knots[-1]:.4g}")
    go_back(page)  # runs after every move that was sent

    # The move that the kernel was busy with, the latest one, and the way back.
    moves = (folder / "moves").read_text().split()
    assert len(moves) <= 3
    assert moves[1] == str(len(knots) - 1)


def test_a_saved_notebook_shows_a_picture(page, folder):
    picture = page.get_by_alt_text("The path and the network")
    expect(picture).to_have_count(1)
    expect(picture).to_be_hidden()
    with page.expect_response(
        lambda response: response.request.method == "PUT" and "/contents/" in response.url
    ):
        page.locator("[data-command='docmanager:save']").first.click()

    # A copy has no kernel that knows the widget, as on a colleague's machine.
    shutil.copy(folder / "explore.ipynb", folder / "copy.ipynb")
    page.locator("[data-command='filebrowser:refresh']").click()
    page.locator(".jp-DirListing-item", has_text="copy.ipynb").dblclick()
    page.locator(".lm-TabBar-tab", has_text="explore.ipynb").click(button="middle")
    expect(picture).to_be_visible()
    assert picture.evaluate("image => image.naturalWidth") == 1000
