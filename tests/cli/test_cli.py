import inspect
import io
import os
import re
import subprocess
import sys
import tempfile
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.cli import _fit, _parser, main
from tests.helpers import assert_same, fit, small

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding")
FIT = "fit in.h5ad --groupby condition --reference control --batch-key source"


@pytest.fixture
def adata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = small(n_rows=200)
    adata.write_h5ad("in.h5ad")
    return adata


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_demo_prints_the_edges_against_the_truth():
    run = subprocess.run([sys.executable, "-m", "dnpn", "demo"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    n_true, n_found = map(int, re.search(r"(\d+) of these (\d+) edges", run.stdout).groups())
    assert n_true >= 15
    assert run.stdout.count("no change") == n_found - n_true


@pytest.mark.parametrize(("source", "out"), [("in.h5ad", "out.zarr"), ("in.zarr", "out.h5ad")])
def test_every_output_equals_the_librarys(adata, source, out):
    adata.write_zarr("in.zarr")
    Path("sets.gmt").write_text("a\t\tG1\tG2\tG3\nb\t\tG4\tG9\n")
    outputs = f"--out {out} --edges e.tsv --graphml g.graphml --figure f.png --enrichment s.csv"
    options = "--gene-sets sets.gmt --n-permutations 19 --fdr 0.2 --rng 5 --ties a --max-edges 66"
    for _ in range(2):  # the second run replaces the first's files
        assert main(f"{FIT.replace('in.h5ad', source)} {options} {outputs}".split()) == 0
    fit(adata, n_edges=None, max_edges=66, rng=5, ties="a")
    dnpn.tl.significance(adata, n_permutations=19, rng=5)
    written = getattr(anndata, f"read_{out[4:]}")(out)
    assert_same(dnpn.get.result(written), dnpn.get.result(adata))
    np.testing.assert_array_equal(written.X, adata.X)
    edges = dnpn.get.edges(adata, fdr=0.2)
    pd.testing.assert_frame_equal(pd.read_csv("e.tsv", sep="\t"), edges, check_dtype=False)
    graph = nx.read_graphml("g.graphml")
    assert [graph.edges[a, b]["qvalue"] for a, b in edges.iloc[:, :2].to_numpy()] == list(
        edges["qvalue"]
    )
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    enrichment = dnpn.tl.enrichment(adata, dnpn.read_gmt("sets.gmt"), fdr=0.2)
    np.testing.assert_allclose(pd.read_csv("s.csv")["pvalue"], enrichment["pvalue"])
    assert not list(Path().glob(".*"))


def test_every_argument_of_the_library_has_a_flag():
    flags = {flag[2:].replace("-", "_") for group in _parser._FIT.values() for flag, *_ in group}
    functions = dnpn.tl.differential_network, dnpn.tl.significance
    arguments = {name for f in functions for name in inspect.signature(f).parameters}
    assert arguments - flags == {"adata", "copy", "executor", "key"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit in.h5ad", "required: --groupby, --reference"),
        (f"{FIT} --n-edges many", "invalid int"),
        (f"{FIT} --sample-key id", "--sample-key 'id' is not a column"),
        (f"{FIT} --reference x", "'control', 'case'"),
        (f"{FIT} --fdr 5", "--fdr must be"),
        (f"{FIT} --n-permutations 0", "--n-permutations must be"),
        (FIT.replace("in.h5ad", "none.h5ad"), "none.h5ad does not exist"),
        (FIT.replace("in.h5ad", "genes.csv"), "cannot be read"),
        (FIT.replace("in.h5ad", "folder.zarr"), "cannot be read"),
        (f"{FIT} --samples genes.csv", "--samples is for a table"),
        (f"{FIT} --out in.h5ad", "overwrite an input"),
        (f"{FIT} --out link.h5ad", "overwrite an input"),
        (f"{FIT} --genes genes.csv --edges genes.csv", "overwrite an input"),
        (f"{FIT} --out a.zarr --edges a.zarr/e.csv", "overwrite --out"),
        (f"{FIT} --out folder.zarr", "not a zarr store"),
        (f"{FIT} --edges none/e.csv", "cannot be written"),
        (f"{FIT} --figure f.bmp", "must end in"),
        (f"{FIT} --enrichment e.csv", "needs --gene-sets"),
        (f"{FIT} --genes genes.csv", "Only the letter case differs"),
        (f"{FIT} --gene-sets genes.csv", "No gene set has a fitted gene"),
        (f"{FIT} --lam 0 --max-edges 2 --edges e.csv", "larger --max-edges"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_nothing(adata, command, message, capsys):
    Path("genes.csv").write_text("g1\ng2\n")
    Path("folder.zarr").mkdir()
    Path("link.h5ad").symlink_to("in.h5ad")
    before = files()
    with pytest.raises(SystemExit) as exit:
        sys.exit(main(command.split()))
    assert exit.value.code == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert files() == before


def test_a_failed_output_stays_as_it_was_and_costs_no_other(adata, monkeypatch, capsys):
    def fail(_, path):
        path.write_text("half")
        raise RuntimeError("No space left")

    Path("g.graphml").write_text("old")
    monkeypatch.setattr(_fit, "_write_graphml", fail)
    assert main(f"{FIT} --n-edges 3 --out o.h5ad --edges e.csv --graphml g.graphml".split()) == 2
    out, err = capsys.readouterr()
    assert "g.graphml was not written (No space left). Written: 'e.csv', 'o.h5ad'." in err
    assert "3 edges" in out
    assert Path("g.graphml").read_text() == "old"
    assert len(pd.read_csv("e.csv")) == len(dnpn.get.edges(anndata.read_h5ad("o.h5ad"))) == 3
    assert not list(Path().glob(".*"))


def test_an_unwritable_folder_is_tried_once(adata, monkeypatch, capsys):
    """As on Windows, where such a folder passes for writable, and mkdtemp keeps trying."""
    attempts = []

    def refuse(path, *_):
        attempts.append(path)
        assert len(attempts) == 1
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    assert main(f"{FIT} --edges e.csv".split()) == 2
    assert "cannot be written (Access is denied)" in capsys.readouterr().err


def test_the_graphs_attributes_come_before_its_nodes_and_edges(adata):
    assert main(f"{FIT} --n-edges 3 --graphml g.graphml".split()) == 0
    graph = ElementTree.parse("g.graphml").find("{*}graph")
    tags = [child.tag.partition("}")[2] for child in graph]
    assert [tag for tag, _ in groupby(tags)] == ["data", "node", "edge"]


def test_a_label_that_the_console_cannot_show_is_escaped(adata, monkeypatch):
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories({"case": "IFN-\u03b2"})
    adata.write_h5ad("in.h5ad")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(f"{FIT} --n-edges 3".split()) == 0
    assert rb"IFN-\u03b2" in console.buffer.getvalue()


def test_a_table_of_genes_is_read_by_ids_or_by_symbols(adata, capsys):
    adata.var["symbol"] = adata.var_names.str.replace("G", "S")
    adata.write_h5ad("in.h5ad")
    Path("both.csv").write_text("gene_id,gene_name\nG1,S1\nG2,S2\nG3,S3\n")
    for flag, letter in ("", "G"), ("--gene-symbols symbol", "S"):
        options = f"--genes both.csv --gene-sets both.csv --n-edges 3 --edges e.csv {flag}"
        assert main(f"{FIT} {options}".split()) == 0
        assert set(pd.read_csv("e.csv").iloc[:, :2].stack()) == {letter + k for k in "123"}
    Path("symbols.txt").write_text("S1\nS2\n")
    assert main(f"{FIT} --genes symbols.txt".split()) == 2
    assert "pass --gene-symbols 'symbol'" in capsys.readouterr().err


def test_names_stay_text_and_absent_genes_are_reported(adata, capsys):
    adata.var_names = ["=1+1", "+a", "-b", "@c", *adata.var_names[4:]]
    adata.write_h5ad("in.h5ad")
    Path("genes.txt").write_text("\n".join([*adata.var_names[:4], "TP53"]))
    assert main(f"{FIT} --genes genes.txt --n-edges 6 --edges e.csv".split()) == 0
    assert "1 gene not in the data: 'TP53'" in capsys.readouterr().err
    edges = pd.read_csv("e.csv")
    assert {*edges["gene_a"], *edges["gene_b"]} == {"'=1+1", "'+a", "'-b", "'@c"}
    assert edges["delta"].min() < 0
