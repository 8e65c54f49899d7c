import io
import os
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
from dnpn.cli import _outputs, main
from tests.helpers import assert_same, fit, small

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding")
FIT = "fit in.h5ad --groupby condition --reference control --batch-key source"
SCAN = FIT.replace("fit", "scan")


@pytest.fixture
def adata():
    adata = small(n_rows=200)
    adata.write_h5ad("in.h5ad")
    return adata


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_written(name, table):
    assert len(table)
    written = pd.read_csv(name, sep="\t" if name.endswith(".tsv") else ",")
    text = dict.fromkeys(table.select_dtypes(exclude=["number", "bool"]), "")
    written = written.astype(dict.fromkeys(text, object)).fillna(text)
    pd.testing.assert_frame_equal(written, table, check_dtype=False)


@pytest.mark.parametrize(("source", "out"), [("in.h5ad", "out.zarr"), ("in.zarr", "out.h5ad")])
def test_every_output_equals_the_librarys(adata, source, out):
    adata.write_zarr("in.zarr")
    Path("sets.gmt").write_text("a\t\tG1\tG2\tG3\nb\t\tG4\tG9\n")
    outputs = f"--out {out} --edges e.tsv --graphml g.graphml --figure f.png --enrichment s.csv"
    outputs += " --gene-table genes.csv --pair-table pairs.csv"
    options = "--gene-sets sets.gmt --n-permutations 19 --fdr 0.2 --rng 5 --ties a --max-edges 66"
    for _ in range(2):  # the second run replaces the first's files
        assert main(f"{FIT.replace('in.h5ad', source)} {options} {outputs}".split()) == 0
    fit(adata, n_edges=None, max_edges=66, rng=5, ties="a")
    dnpn.tl.significance(adata, n_permutations=19, rng=5)
    written = getattr(anndata, f"read_{out[4:]}")(out)
    assert_same(dnpn.get.result(written), dnpn.get.result(adata))
    np.testing.assert_array_equal(written.X, adata.X)
    edges = dnpn.get.edges(adata, fdr=0.2)
    assert_written("e.tsv", edges)
    assert_written("genes.csv", dnpn.get.genes(adata, fdr=0.2).reset_index())
    assert_written("pairs.csv", dnpn.get.pairs(adata, fdr=0.2))
    graph = nx.read_graphml("g.graphml")
    assert [graph.edges[a, b]["qvalue"] for a, b in edges.iloc[:, :2].to_numpy()] == list(
        edges["qvalue"]
    )
    for *_, edge in graph.edges(data=True):
        assert edge["change"] in ("gained", "lost", "reversed", "stronger", "weaker")
        assert edge["weight"] == abs(edge["delta"]) > 0
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    enrichment = dnpn.tl.enrichment(adata, dnpn.read_gmt("sets.gmt"), fdr=0.2)
    np.testing.assert_allclose(pd.read_csv("s.csv")["pvalue"], enrichment["pvalue"])
    assert not list(Path().glob(".*"))


def test_a_table_of_tests_runs_them_on_the_design_that_was_asked_for(adata):
    adata.obs["age"], adata.obs["purity"] = np.random.default_rng(0).normal(size=(2, adata.n_obs))
    adata.write_h5ad("in.h5ad")
    options = "--covariates age purity --pooling balanced --n-edges 5 --max-edges 66 --out o.h5ad"
    assert main(f"{FIT} {options} --gene-table g.csv --pair-table p.csv".split()) == 0
    fit(adata, covariates=["age", "purity"], pooling="balanced", max_edges=66)
    dnpn.tl.significance(adata)
    assert repr(dnpn.get.result(anndata.read_h5ad("o.h5ad"))) == repr(dnpn.get.result(adata))
    assert_written("g.csv", dnpn.get.genes(adata).reset_index())
    assert_written("p.csv", dnpn.get.pairs(adata))


def test_top_genes_hidden_factors_and_the_conditions_own_networks(adata):
    options = "--n-top-genes 9 --n-edges 5 --max-edges 30 --n-permutations 19 --n-hidden 1"
    outputs = "--edges e.csv --networks n.csv --networks-figure n.svg"
    assert main(f"{FIT} {options} {outputs}".split()) == 0
    fit(adata, n_top_genes=9)
    dnpn.tl.significance(adata, n_permutations=19, n_hidden=1)
    dnpn.tl.condition_networks(adata)
    assert_written("e.csv", dnpn.get.edges(adata))
    assert_written("n.csv", dnpn.get.condition_networks(adata))
    assert all(label in Path("n.svg").read_text("utf-8") for label in ("control", "case"))


def test_batches_of_one_condition_need_not_be_the_replicates(adata, capsys):
    adata.obs["source"] = np.arange(adata.n_obs) // 50
    adata.write_h5ad("in.h5ad")
    for flag, is_by_batch in ("", True), ("--no-batch-replicates", False):
        assert main(f"{FIT} --n-edges 3 --n-permutations 9 {flag}".split()) == 0
        assert ("(--no-batch-replicates" in capsys.readouterr().out) == is_by_batch


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\nG1,G2,1\nG5,G3,-1\n",
        "G1\tG2\nG5\tG3\n",
        "G1 pp G2\nG5 pp G3\n",
        '"TF","gene"\n"1","G1","G2"\n"2","G5","G3"\n',
        "\ufeffMy regulons;;\r\nTF;score;gene\r\nG1;0,5;G2\r\nG5;1,5;G3\r\n",
        "source,target,source_symbol,target_symbol\nP1,P2,G1,G2\nP5,P3,G5,G3\n",
        "via,Source,Target\nG7,G1,G2\nG8,G5,G3\n",
    ],
    ids=["decoupler", "bare", "SIF", "R", "Excel", "IDs and symbols", "a third gene"],
)
def test_pairs_are_read_as_people_save_them(adata, text, capsys):
    Path("pairs.txt").write_bytes(text.encode())
    assert main(f"{FIT} --pairs pairs.txt --lam 0 --edges e.csv".split()) == 0
    edges = pd.read_csv("e.csv")
    assert set(edges["gene_a"] + edges["gene_b"]) == {"G1G2", "G3G5"}
    assert "Left out" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("G1,G2\n", 0, "among 1 given pair"),
        ("G1,TP53\nG1,G2\n", 0, "1 row with a gene that was not chosen ('TP53')"),
        ("a,b\ng1,g2\n", 2, "Only the letter case differs"),
        ("a,b\nG1,1\nG2,1\n", 2, "must have two columns of the data's genes"),
        ("a,b,c\nG1,G2,G3\n", 2, "genes in 3 columns"),
    ],
)
def test_what_is_made_of_pairs_is_reported(adata, text, status, message, capsys):
    Path("pairs.csv").write_text(text)
    assert main(f"{FIT} --pairs pairs.csv --lam 0".split()) == status
    assert message in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit in.h5ad", "required: --groupby, --reference"),
        (f"{FIT} --n-edges many", "invalid int"),
        (f"{FIT} --sample-key id", "--sample-key 'id' is not a column"),
        (f"{FIT} --reference x", "'control', 'case'"),
        (f"{FIT} --n-hidden -1", "--n-hidden must be"),
        (f"{FIT} --where source", "--where takes COLUMN=LABEL"),
        (f"{FIT} --where source=x", "'x' labels no row of obs['source']"),
        (f"{FIT} --exclude nobody", "no row is named 'nobody'"),
        (f"{FIT} --blocks --sample-key source", "either --blocks or --sample-key"),
        (f"{FIT} --blocks time", "--blocks 'time' is neither"),
        (f"{FIT} --add-noise case much", "a label and then a number"),
        (f"{FIT} --log-ratios", "pass --log-ratios logged"),
        ("replicate in.h5ad in.h5ad", "in.h5ad holds no result"),
        ("replicate genes.csv in.h5ad", "genes.csv holds no result"),
        (f"{FIT} --fdr 5", "--fdr must be"),
        (f"{FIT} --n-permutations 0", "--n-permutations must be"),
        (FIT.replace("in.h5ad", "none.h5ad"), "none.h5ad does not exist"),
        (FIT.replace("in.h5ad", "genes.csv"), "is not a table"),
        (FIT.replace("in.h5ad", "folder.zarr"), "cannot be read"),
        (f"{FIT} --samples genes.csv", "--samples is for a table"),
        (f"{FIT} --out in.h5ad", "overwrite an input"),
        (f"{FIT} --out link.h5ad", "overwrite an input"),
        (f"{FIT} --genes genes.csv --edges genes.csv", "overwrite an input"),
        (f"{FIT} --out a.zarr --edges a.zarr/e.csv", "overwrite --edges"),
        (f"{FIT} --out folder.zarr", "not a zarr store"),
        (f"{FIT} --edges none/e.csv", "cannot be written"),
        (f"{FIT} --figure f.bmp", "must end in"),
        (f"{FIT} --gene-table g.txt", "--gene-table g.txt must end in"),
        (f"{FIT} --gene-table t.csv --pair-table t.csv", "overwrite --gene-table"),
        (f"{FIT} --covariates age", "'age' is not a column"),
        (f"{FIT} --covariates condition", "is the condition itself"),
        (f"{FIT} --pooling equal", "invalid choice"),
        (f"{FIT} --pairs genes.csv", "is not a table"),
        (f"{SCAN} --by kind", "'kind' is not a column"),
        (f"{SCAN} --group case other", "'other'"),
        (f"{SCAN} --n-permutations 9", "--n-permutations must be a whole number, at least 99"),
        (f"{SCAN} --gene-sets genes.csv --table genes.csv", "overwrite an input"),
        (f"{SCAN} --gene-sets genes.csv --table t.csv", "Only the letter case differs"),
        (f"{SCAN} --n-edges 3", "unrecognized arguments"),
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
    monkeypatch.setattr(_outputs, "write_graphml", fail)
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
