"""Public gene sets, on small stand-ins for their files, and the names that sets give."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.cli import main
from dnpn.datasets import _gene_sets
from dnpn.modules.module import Module
from dnpn.tl._gene_sets import name_modules
from tests.effects.studies import SETS, study

HUMAN = [f"G{k}" for k in range(60)]
NAMES = {
    "human": HUMAN,
    "mouse": [f"Ms{k}" for k in range(60)],
    "human IDs": [f"ENSG{k:011}" for k in range(60)],
    "versions": [f"ENSG{k:011}.{k % 13}" for k in range(60)],
    "mouse IDs": [f"ENSMUSG{k:011}.1" for k in range(60)],
    "symbols with IDs": [f"G{k}_ENSG{k:011}" if k % 2 else f"G{k}" for k in range(60)],
}


@pytest.fixture
def public(tmp_path, monkeypatch):
    """The mouse's first gene has two orthologues, and the last two human IDs lack own symbols."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DNPN_DATA", str(tmp_path))
    mouse = {"id": [name[:-2] for name in NAMES["mouse IDs"]], "gene_name": NAMES["mouse"]}
    human = {"id": NAMES["human IDs"], "gene_name": [*HUMAN[:58], "G57", ""]}
    in_r = {
        _gene_sets._HUMAN: pd.DataFrame(human),
        _gene_sets._MOUSE: pd.DataFrame(mouse | {"human_homolog": ["OTHER,G0", *HUMAN[1:]]}),
        _gene_sets._PATHWAYS: {"KEGG": {}, "REACTOME": {"Cell Cycle": np.array(SETS["a"])}},
    }
    monkeypatch.setattr(_gene_sets, "read_r", in_r.get)
    monkeypatch.setattr(_gene_sets, "_table", _gene_sets._table.__wrapped__)
    lines = ("\t".join([f"HALLMARK_{name}", "about", *genes]) for name, genes in SETS.items())
    (tmp_path / "h.gmt").write_bytes(content := "\n".join(lines).encode())
    own = replace(_gene_sets._HALLMARK, path="h.gmt", sha256=hashlib.sha256(content).hexdigest())
    monkeypatch.setattr(_gene_sets, "_HALLMARK", own)


def members(adata):
    table = dnpn.get.module_genes(adata, "dnpn_effects")
    return table.groupby("module")["gene"].agg(set).to_dict()


@pytest.mark.parametrize("kind", NAMES)
def test_sets_name_and_give_modules_under_every_kind_of_name(public, kind):
    adata, _ = study(100)
    adata.var_names = names = NAMES[kind]
    sets = dnpn.datasets.gene_sets(genes=adata.var_names)
    expected = {name: set(names[10 * k : 10 * k + 10]) for k, name in enumerate("abc")}
    dnpn.tl.effects(adata, None, modules=sets, n_permutations=99)
    assert members(adata) == expected
    dnpn.tl.effects(adata, None, gene_sets=sets, n_permutations=99)
    assert all(own <= members(adata)[name] for name, own in expected.items())


def test_ids_of_any_version_find_genes_that_are_named_by_symbols():
    adata, _ = study(100)
    adata.var["symbol"], adata.var_names = HUMAN, NAMES["versions"]
    modules = {"a": [f"{name}.99" for name in NAMES["human IDs"][:10]]}
    dnpn.tl.effects(adata, None, modules=modules, gene_symbols="symbol", n_permutations=99)
    assert members(adata) == {"a": set(SETS["a"])}


def test_an_id_that_fits_two_genes_is_matched_to_neither():
    adata, _ = study(100)
    adata.var_names = [*NAMES["versions"][:59], "ENSG00000000000.7"]
    dnpn.tl.effects(adata, None, modules={"a": NAMES["human IDs"][:10]}, n_permutations=99)
    assert members(adata) == {"a": set(NAMES["versions"][1:10])}


def test_symbols_of_ids(public):
    assert dnpn.datasets.gene_symbols(NAMES["mouse IDs"]) == NAMES["mouse"]
    with pytest.warns(UserWarning, match="Kept 2 IDs"):
        assert dnpn.datasets.gene_symbols(NAMES["versions"]) == HUMAN[:58] + NAMES["versions"][58:]
    with pytest.raises(ValueError, match="not Ensembl IDs"):
        dnpn.datasets.gene_symbols(HUMAN)


def test_the_collections(public):
    assert dnpn.datasets.gene_sets() == SETS
    assert dnpn.datasets.gene_sets("reactome") == {"Cell Cycle": SETS["a"]}
    with pytest.raises(ValueError, match="'hallmark', 'reactome'"):
        dnpn.datasets.gene_sets("kegg")
    with pytest.raises(ValueError, match="another species"):
        dnpn.datasets.gene_sets(genes=["ENSDARG00000000001"])


@pytest.mark.parametrize("flag", ["--gene-sets", "--modules"])
def test_the_command_line_takes_a_collection_and_looks_up_symbols(public, flag):
    adata, _ = study(100)
    adata.var_names = NAMES["mouse IDs"]
    adata.write_h5ad("in.h5ad")
    options = "--ensembl-symbols --n-permutations 99 --gene-table g.csv"
    assert main(f"effects in.h5ad --design age {flag} hallmark {options}".split()) == 0
    assert set(pd.read_csv("g.csv").query("module == 'b'")["gene"]) >= set(NAMES["mouse"][10:20])


def test_a_second_cohort_looks_up_its_own_symbols(public):
    for seed in 0, 1:
        adata, _ = study(100, seed)
        adata.X[:, :10] += adata.obs[["age"]].to_numpy() / 10
        adata.var_names = NAMES["mouse IDs"]
        adata.write_h5ad(f"{seed}.h5ad")
    options = "--ensembl-symbols --n-permutations 99"
    assert main(f"effects 0.h5ad --design age {options} --out first.h5ad".split()) == 0
    assert main(f"replicate first.h5ad 1.h5ad {options} --table t.csv".split()) == 0
    assert pd.read_csv("t.csv")["replicates"].any()


def test_offline_the_error_says_where_to_put_the_file(tmp_path, monkeypatch):
    def offline(*_, **__):
        raise OSError("no network")

    monkeypatch.setenv("DNPN_DATA", str(tmp_path))
    monkeypatch.setattr("pooch.retrieve", offline)
    with pytest.raises(OSError, match=r"GSEA_R/.*gmt and put it in") as error:
        dnpn.datasets.gene_sets()
    assert str(tmp_path) in str(error.value)


@pytest.mark.parametrize(
    ("held", "name"),
    [(range(13, 63), "set"), (range(14, 64), "G0_G1"), ([0, 19, 40, 50, 60, 70], "set")],
)
def test_a_set_names_a_module_only_if_it_holds_a_third_of_the_leading_genes(held, name):
    genes = pd.Index([f"G{k}" for k in range(2000)])
    module = Module(np.arange(100), np.linspace(0.9, 0.5, 100))
    sets = {"set": list(genes[list(held)])}
    assert name_modules([module], genes, np.ones(2000, bool), sets) == [name]


def test_a_name_that_is_no_stored_key_is_told_how_to_become_modules():
    with pytest.raises(KeyError, match=r"dnpn\.datasets\.gene_sets"):
        dnpn.tl.effects(study(100)[0], "age", modules="hallmark")
