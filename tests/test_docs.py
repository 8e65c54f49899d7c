"""The manual's examples run, its links lead somewhere, and it names every stored part."""

import gzip
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import dnpn
from tests.cli.studies import with_modules, write_series_matrix
from tests.effects.studies import SETS, study
from tests.helpers import fit, small
from tests.modules.studies import three_modules

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text_of(name):
    return PAGES[name].read_text("utf-8")


def code_in(name, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.M | re.S))


@pytest.mark.parametrize("name", [n for n in PAGES if code_in(n, "python") and n != "r.md"])
def test_python_examples(name, tmp_path, monkeypatch):
    """Warnings are errors here. The examples of r.md run with the bridge's tests."""
    monkeypatch.chdir(tmp_path)
    if name == "README.md":
        adata = with_modules()
        adata.obs = adata.obs.rename(columns={"condition": "group"})
        write_series_matrix(adata, plain := Path("plain.txt"))
        Path("GSE1234_series_matrix.txt.gz").write_bytes(gzip.compress(plain.read_bytes()))
    names = {}
    exec(code_in(name, "python"), names)
    pyplot.close("all")
    assert names["dnpn"] is dnpn


def test_command_line_examples(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["sh", "-ec", code_in("cli.md", "sh")]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, text=True)
    assert done.returncode == 0
    assert {"scan.csv", "enrichment.csv", "fit.h5ad"} <= {file.name for file in tmp_path.iterdir()}


def anchors(page):
    """As GitHub and Sphinx make them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.M)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target in re.findall(r'(?<!")\]\((?!http)([^)]+)\)', text_of(name)):
        file, _, anchor = target.partition("#")
        linked = PAGES[name].parent / (file or name)
        assert linked.exists(), target
        if anchor:
            assert anchor in anchors(linked), target


def test_the_architecture_names_files_that_exist():
    folders = "dnpn", "widgets", "r_bridge", "tests", "benchmarks"
    files = [file.as_posix() for folder in folders for file in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", text_of("architecture.md"))
    assert named
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


def test_the_format_names_every_stored_part():
    adata = small(n_rows=300)
    fit(adata, n_edges=None, max_edges=66)
    dnpn.tl.significance(adata, n_permutations=1)
    dnpn.tl.condition_networks(adata)
    dnpn.tl.modules(other := three_modules(), "condition", reference="control", n_permutations=99)
    dnpn.tl.effects(third := study()[0], "age", modules=SETS, n_permutations=99)
    named = set(re.split(r"[`/]", text_of("format.md")))

    def parts(stored):
        for name, value in stored.items():
            yield from [name, *(parts(value) if isinstance(value, dict) else ())]

    stored = adata.uns["dnpn"]
    assert {
        *parts(stored),
        *parts(other.uns["dnpn_modules"]),
        *(name for name in parts(third.uns["dnpn_effects"]) if not name.isdigit()),
        *json.loads(stored["fit"]["settings"]),
    } <= named
    for result in stored, other.uns["dnpn_modules"], third.uns["dnpn_effects"]:
        row = '| `kind`, `format_version` | `"{kind}"`, and {format_version}. |'.format(**result)
        assert row in text_of("format.md")
