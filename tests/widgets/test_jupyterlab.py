"""The explorer in a real JupyterLab, driven by mouse and keyboard."""

import shutil

import pytest
from playwright.sync_api import expect

import dnpn

from ..pl.drawn import ODD_CONDITIONS, ODD_GENES, fitted, simulated
from .lab import open_notebook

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
    adata.var_names = [*ODD_GENES, *adata.var_names[len(ODD_GENES) :]]
    adata.obs["condition"] = adata.obs["condition"].map(ODD_CONDITIONS)
    dnpn.tl.significance(fitted(adata, ODD_CONDITIONS["control"]), n_permutations=19)
    return adata


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def page(adata, folder):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    adata.write_h5ad(folder / "data.h5ad")
    with open_notebook(folder, CELL, chromium) as page:
        page.locator(".dnpn-table, .jp-OutputArea-output[data-mime-type$=stderr]").first.wait_for()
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


def picture(page):
    """As on screen. The kernel sends it before the table."""
    image = page.locator("img.widget-image").first
    image.evaluate("image => image.decode()")
    return image.screenshot()


def go_back(page):
    page.get_by_role("button", name="Back to the selected penalty").click()
    expect(readout(page)).to_contain_text("(selected)")


def test_slider_search_and_picker(page, adata):
    rows, images = page.locator(".dnpn-table tbody tr"), page.locator("img.widget-image")
    go_back(page)
    expect(rows).to_have_count(len(dnpn.get.edges(adata)))
    expect(readout(page)).to_contain_text("{case} against {control}".format(**ODD_CONDITIONS))
    first = picture(page)

    end = dnpn.get.result(adata).path.lambdas[-1]
    table = dnpn.get.edges(adata, lam=end)
    drag_to_the_end(page)
    expect(readout(page)).to_contain_text(f"{len(table)} edges at penalty {end:.4g}")
    expect(rows.locator("td:first-child")).to_have_text(list(table.gene_a))
    moved = picture(page)

    gene = ODD_GENES[0]
    page.get_by_placeholder("Find a gene").fill(gene)
    n_own = [*table.gene_a, *table.gene_b].count(gene)
    expect(page.locator("tr.sought")).to_have_count(n_own)
    assert len({first, moved, picture(page)}) == 3

    rewired = dnpn.get.genes(adata, fdr=0.1).index.drop(gene, errors="ignore")[0]
    page.locator(".widget-select").get_by_text(rewired, exact=True).click()
    expect(page.get_by_placeholder("Find a gene")).to_have_value(rewired)
    expect(page.locator("tr.sought").first.get_by_text(rewired, exact=True)).to_be_visible()

    page.locator(".widget-dropdown select").first.select_option(index=1)
    expect(images.last).to_be_visible()
    explorer = page.locator(".jp-OutputArea-output")
    expect(explorer.locator("b, i, u, mjx-container, img:not(.widget-image)")).to_have_count(0)
    assert explorer.evaluate("element => element.scrollWidth <= element.clientWidth")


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
