"""Reports in a real browser, with the network off."""

import io
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn import get
from tests.reporting.studies import with_programmes

CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"


def tables_of(adata):
    """What `dnpn.get` gives, by the names of the tables on the page."""
    (key,) = (key for key in adata.uns if key.startswith("dnpn"))
    if key == "dnpn":
        return {"dnpn-edges": get.edges(adata), "dnpn-genes": get.genes(adata).reset_index()}
    tables = {"genes": get.module_genes(adata, key)}
    if key == "dnpn_effects":
        effects = get.effects(adata).sort_values("qvalue", kind="stable")
        tables |= dict(list(effects.groupby("term")))
    else:
        tables |= {"strengths": get.modules(adata), "pairs": get.module_pairs(adata)}
        tables |= {"axes": axes} if len(axes := get.axes(adata)) else {}
    return {f"{key}-{name}": table for name, table in tables.items()}


def saved(page, button):
    with page.expect_download() as download:
        button.press("Enter")
    return Path(download.value.path()).read_text("utf-8-sig")


def shown(table):
    columns = table.locator("th").evaluate_all("cells => cells.map(c => c.dataset.column)")
    return pd.DataFrame(table.locator("tbody tr").evaluate_all(CELLS), columns=columns)


def assert_equal(texts, expected, rtol, atol=0.0):
    """A table of texts holds the values of `expected`."""
    for name, column in texts.items():
        if expected[name].dtype.kind in "iuf":
            numbers = pd.to_numeric(column.str.replace(r"[,*]", "", regex=True))
            slack = 0 if name in ("pvalue", "qvalue") else atol
            np.testing.assert_allclose(numbers, expected[name], rtol, slack, err_msg=name)
        else:
            assert list(column) == list(map(str, expected[name]))


@pytest.mark.parametrize(
    ("study", "headline"),
    [
        ("modules", r"Between ER\+ and ER-, \d+ of \d+ gene modules"),
        ("effects", r"change with er \(\d+ effects\) and with age"),
        ("cells", "stim"),
        ("ovarian", "No difference was found between sensitive and resistant"),
        ("null", "No difference was found between B and A"),
    ],
)
def test_a_report_has_the_numbers_of_get_and_its_controls_work(study, headline, reported, visit):
    adata, path = reported(study)
    page, expected = visit(path), tables_of(adata)
    assert re.search(headline, page.locator(".headline").inner_text())
    assert path.stat().st_size < 2e6
    assert page.locator(".part .table").count() == len(expected)
    for name, frame in expected.items():
        table = page.locator(f'.part [data-name="{name}"]')
        assert_equal(texts := shown(table), frame[:500], rtol=0.05, atol=0.005)
        if "qvalue" in frame:
            assert list(texts["qvalue"].str.endswith("*")) == list(frame["qvalue"][:500] <= 0.1)
        csv = saved(page, table.locator(".save-csv"))
        texts = pd.read_csv(io.StringIO(csv), dtype=str, keep_default_na=False)
        assert list(texts) == list(frame)
        assert_equal(texts, frame, rtol=1e-5)

    page.get_by_label("Choose a finding").select_option(index=1)
    assert page.locator(".finding:visible").count() == 1
    assert page.locator(".finding").nth(1).is_visible()
    svg = ElementTree.fromstring(saved(page, page.locator(".save-svg").first))
    assert svg.tag.endswith("svg") and len(svg.findall(".//{*}text")) > 5
    decoded = "images => images.every(image => image.loading == 'lazy' || image.naturalWidth)"
    assert page.locator("img").evaluate_all(decoded)

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    page.emulate_media(media="print")
    assert not page.locator("nav:visible, .controls button:visible").count()


def test_the_answer_counts_what_get_finds(reported, visit):
    adata, path = reported("modules")
    answer, pairs = visit(path).locator("#answer").inner_text(), get.module_pairs(adata, fdr=0.1)
    assert f"{len(pairs)} of {len(get.module_pairs(adata))} pairs" in answer
    first = get.modules(adata).iloc[0]
    assert f"{first.strength_reference:.2f} in ER+ and {first.strength_group:.2f} in ER-" in answer
    assert "'subtype' explains" in answer


def test_a_null_result_says_what_it_could_have_seen(reported, visit):
    adata, path = reported("null")
    summary = " ".join(repr(get.result(adata)).split())
    sentence = re.search(r"In a typical module.*?in five\.", summary)[0]
    assert sentence in visit(path).locator("#answer").inner_text()


def test_sorting_and_folding_by_keyboard(reported, visit):
    adata, path = reported("modules")
    table = visit(path).locator('[data-name="dnpn_modules-pairs"]')
    pairs, rows = get.module_pairs(adata), table.locator("tbody tr:visible")
    for ascending in True, False:
        table.locator("[data-column=corr_group] button").press("Enter")
        expected = pairs.sort_values("corr_group", ascending=ascending)
        assert_equal(shown(table)[["module_a", "module_b"]], expected, 0)
    table.locator("[data-column=change] button").press("Space")
    assert list(shown(table)["change"]) == sorted(pairs["change"])
    assert table.locator("[aria-sort]").get_attribute("data-column") == "change"
    for n_rows in len(pairs), 10:
        table.locator(".more").press("Enter")
        assert rows.count() == n_rows


def test_from_a_gene_to_its_module_and_the_clipboard(reported, visit):
    adata, path = reported("modules")
    page, genes = visit(path), get.module_genes(adata)
    module, gene, _ = genes.drop_duplicates("gene", keep=False).iloc[-1]
    search, found = page.get_by_label("Search for a gene"), page.locator("#found")
    search.fill(gene.lower())
    search.press("Enter")
    finding = page.locator(".finding:visible", has=page.locator(f"h4:text-is('{module}')"))
    assert finding.locator(".marked").inner_text() == gene
    finding.get_by_text("Copy the genes").press("Enter")
    finding.get_by_text("Copied.").wait_for()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied.split("\n") == list(genes.loc[genes["module"] == module, "gene"])

    search.fill(get.result(adata).genes.difference(genes["gene"])[0])
    assert "in no module" in found.locator("li").first.inner_text()
    search.fill("no such gene")
    assert found.inner_text() == "No analysed gene has this name."

    page.locator('[data-name="dnpn_modules-pairs"] a').first.press("Enter")
    a, b = get.module_pairs(adata).iloc[0, :2]
    pair = page.locator(".finding:visible", has=page.locator(f"h4:text-is('{a} with {b}')"))
    width = pair.locator("img").bounding_box()["width"]
    pair.get_by_text("Enlarge").press("Enter")
    assert pair.locator("img").bounding_box()["width"] > width
    page.get_by_text("Copy the paragraph").press("Enter")
    page.locator(".methods + p").get_by_text("Copied.").wait_for()
    assert "600 genes" in page.evaluate("navigator.clipboard.readText()")


def test_odd_names_stay_text(tmp_path, visit):
    odd = ["</script><b>", "{{7*7}}", "=1+1", '"a,b"', "$x_^$", "<!--", "基因"]
    adata = with_programmes(labels=odd[:2])
    adata.var_names = [*odd, *adata.var_names[len(odd) :]]
    dnpn.tl.modules(adata, "condition", reference=odd[0], n_permutations=99)
    page = visit(dnpn.report(adata, tmp_path / "odd.html", title=" ".join(odd)))
    assert page.title() == page.locator("h1").inner_text() == " ".join(odd)
    assert not page.locator("b").count()
    assert f"Between {odd[0]} and {odd[1]}" in page.locator(".headline").inner_text()
    assert set(odd) <= set(page.locator(".genes li").all_text_contents())
    csv = saved(page, page.locator('[data-name="dnpn_modules-genes"] .save-csv'))
    assert {*odd, "'=1+1"} - set(pd.read_csv(io.StringIO(csv))["gene"]) == {"=1+1"}
    for name in odd:
        page.get_by_label("Search for a gene").fill(name)
        assert page.locator("#found li").first.inner_text().startswith(f"{name} is in ")
