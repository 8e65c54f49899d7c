"""`dnpn effects`, and `dnpn show` and `dnpn replicate` on what it wrote."""

import re
import shlex
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.cli import main
from tests.effects.studies import SETS, study

from .test_cli import assert_written, files

FEW = {"n_permutations": 99}


def run(command):
    return main([*shlex.split(command), "--n-permutations", "99"])


def cohort(seed):
    """Module a rises with age, and on fat."""
    adata, _ = study(120, seed)
    adata.X[:, :10] += (adata.obs["age"] / 10 + 2 * (adata.obs["diet"] == "fat")).values[:, None]
    return adata


@pytest.fixture
def adata():
    (adata := cohort(0)).write_h5ad("in.h5ad")
    lines = ("\t".join([name, "about", *genes]) for name, genes in SETS.items())
    Path("sets.gmt").write_text("\n".join(lines))
    return adata


def test_every_output_equals_the_librarys(adata, capsys):
    adata.to_df().T.to_csv("values.csv")
    adata.obs.to_csv("sheet.csv")
    design = "--design '~ genotype * diet + age' --reference genotype=wild diet=fat"
    tables = "--table t.csv --profiles p.csv --preservation k.csv --gene-table g.csv --scores s.csv"
    data = "values.csv --samples sheet.csv --modules sets.gmt"
    assert run(f"effects {data} {design} {tables} --figure f.svg --out o.h5ad") == 0
    reference = {"genotype": "wild", "diet": "fat"}
    dnpn.tl.effects(adata, "~ genotype * diet + age", modules=SETS, reference=reference, **FEW)
    assert_written("t.csv", dnpn.get.effects(adata))
    assert_written("p.csv", dnpn.get.profiles(adata).astype({"at": str}))
    assert_written("k.csv", dnpn.get.preservation(adata))
    assert_written("g.csv", dnpn.get.module_genes(adata, "dnpn_effects"))
    np.testing.assert_allclose(pd.read_csv("s.csv", index_col="row"), adata.obsm["dnpn_effects"])
    assert "genotype" in Path("f.svg").read_text("utf-8")
    assert "pass --sample-key" in " ".join((summary := capsys.readouterr().out).split())
    assert main(["show", "o.h5ad"]) == 0
    assert capsys.readouterr().out == f"dnpn_effects: {summary}"


def test_modules_from_a_stored_key_or_their_table(adata, capsys):
    assert run("effects in.h5ad --design age diet --gene-table g.csv --out o.h5ad") == 0
    first = anndata.read_h5ad("o.h5ad")
    dnpn.tl.effects(first, "stage", modules="dnpn_effects", reference="B", **FEW)
    for modules in "dnpn_effects", "g.csv":
        options = f"--design stage --reference B --modules {modules} --profiles p.csv"
        assert run(f"effects o.h5ad {options}") == 0
        assert_written("p.csv", dnpn.get.profiles(first))
    capsys.readouterr()
    assert run("effects in.h5ad --modules g.csv") == 0
    assert re.search(r"(?s)preserved +3 of 3.*strength +expected", capsys.readouterr().out)


def test_effects_replicate_alone_or_beside_modules(adata, capsys):
    dnpn.tl.effects(adata, "~ age + diet", modules=SETS, **FEW)
    adata.write_h5ad("first.h5ad")
    del (other := cohort(1)).obs["age"]
    other.write_h5ad("other.h5ad")
    assert run("replicate first.h5ad other.h5ad") == 2
    assert "Pass --design with" in capsys.readouterr().err
    command = "replicate first.h5ad other.h5ad --design diet --table t.csv --figure f.png"
    assert run(command) == 0
    assert_written("t.csv", table := dnpn.tl.replicate(adata, other, design="diet", **FEW))
    assert table["replicates"].any()
    dnpn.tl.modules(adata, "diet", reference="chow", **FEW)
    adata.write_h5ad("first.h5ad")
    assert run(f"{command} --groupby diet") == 0
    assert pd.read_csv("t.csv").query("kind == 'level'")["replicates"].any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --design, or else --modules"),
        ("--modules sets.gmt", "--table needs --design"),
        ("--design age --preservation k.csv", "--preservation needs --modules"),
        ("--design agee", "not a column of obs. The nearest are: 'age'"),
        ("--design '~ 1'", "leave --design out"),
        ("--design diet stage --reference fat B", "COLUMN=LABEL for each factor"),
        ("--design age --modules set.gmt", "set.gmt does not exist"),
        ("--design age --modules sets.gmt --n-modules 2", "--n-modules and --gene-sets are for"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_nothing(adata, flags, message, capsys):
    before = files()
    assert run(f"effects in.h5ad {flags} --table t.csv") == 2
    assert message in capsys.readouterr().err
    assert files() == before
