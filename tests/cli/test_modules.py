"""`dnpn modules`, and `dnpn replicate` on what it wrote."""

import re
import shlex
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.cli import main
from tests.modules.studies import with_mix

from .studies import CHANGED, with_modules, write_series_matrix
from .test_cli import assert_written

DESIGN = "--groupby condition --reference control --n-permutations 99"


@pytest.fixture
def adata():
    write_series_matrix(adata := with_modules(), "GSE1.txt")
    return adata


def test_one_command_from_a_geo_file_to_the_figure_and_tables(adata, capsys):
    outputs = "--figure f.svg --table t.csv --pair-table p.csv --gene-table g.csv --scores s.csv"
    assert main(f"modules GSE1.txt {DESIGN} {outputs} --checks c.csv --out o.h5ad".split()) == 0
    dnpn.tl.modules(adata, "condition", reference="control", n_permutations=99)
    assert_written("t.csv", table := dnpn.get.modules(adata))
    assert_written("p.csv", dnpn.get.module_pairs(adata))
    assert_written("g.csv", genes := dnpn.get.module_genes(adata))
    np.testing.assert_allclose(pd.read_csv("s.csv", index_col="row"), adata.obsm["dnpn_modules"])
    assert_written("t.csv", dnpn.get.modules(anndata.read_h5ad("o.h5ad")))
    assert list(pd.read_csv("c.csv")) == ["check", "finding", "remedy"]
    name, change = table.iloc[0][["module", "change"]]
    assert (set(genes["gene"][genes["module"] == name]), change) == (set(CHANGED), "lost")
    assert name in Path("f.svg").read_text("utf-8")
    assert name in capsys.readouterr().out


def test_the_axes_and_the_column_that_explains_them(capsys):
    adata, adata.obs["mix"] = with_mix()
    adata.obs["age"] = np.random.default_rng(0).normal(size=adata.n_obs)
    adata.write_h5ad("mixed.h5ad")
    outputs = "--axis-table a.csv --axis-scores s.csv --explain e.csv --out o.h5ad"
    assert main(f"modules mixed.h5ad {DESIGN} --covariates age {outputs}".split()) == 0
    assert "pass --covariates 'age' 'mix'." in " ".join(capsys.readouterr().out.split())
    back = anndata.read_h5ad("o.h5ad")
    assert_written("a.csv", dnpn.get.axes(back))
    assert_written("e.csv", dnpn.tl.explain(back))
    places = pd.read_csv("s.csv", index_col="row")
    np.testing.assert_allclose(places["axis_1"], back.obsm["dnpn_modules_axes"]["axis_1"])


def test_a_platforms_table_names_the_probes(adata, capsys):
    rows = [f"G{k}\t{'---' if k == 0 else f'S{k // 2}'}\n" for k in range(79)]
    top = "^Annotation\n!platform_table_begin\nID\tGene symbol\n"
    Path("GPL1.annot").write_text(top + "".join(rows[::-1]) + "!platform_table_end\n")
    command = f"modules GSE1.txt {DESIGN} --annotation GPL1.annot --gene-symbols 'Gene symbol'"
    assert main(shlex.split(command)) == 2
    assert re.search("(?s)lacks 1 gene.*'G79'.*Add --rename-duplicates", capsys.readouterr().err)
    assert main(shlex.split(f"{command} --rename-duplicates --gene-table g.csv")) == 0
    modules = pd.read_csv("g.csv").groupby("module")["gene"].agg(set)
    assert {"G0", "S0", *(f"S{k}{end}" for k in range(1, 10) for end in ("", "-1"))} in [*modules]


def test_the_command_that_a_broad_difference_suggests_runs(adata, capsys):
    Path("GSE1.txt").rename("my study.txt")
    command = f"fit 'my study.txt' {DESIGN} --exclude GSM0000 --n-edges 3 --max-edges 20"
    assert main(shlex.split(command)) == 0
    suggested = re.search(r"dnpn (modules .*)", out := capsys.readouterr().out)[1]
    assert "adata" not in out
    assert main([*shlex.split(suggested), "--n-permutations", "99"]) == 0
    assert "59 of control" in capsys.readouterr().out
    assert Path("modules.png").exists()


def test_both_results_are_replicated_in_a_cohort_with_other_labels(adata, capsys):
    adata.obs["site"] = np.resize(["x", "y"], adata.n_obs)
    design = {"groupby": "condition", "reference": "control", "batch_key": "site"}
    dnpn.tl.modules(adata, **design, n_permutations=99)
    dnpn.tl.differential_network(adata, **design, mask_var=CHANGED[:6], n_edges=3)
    dnpn.tl.significance(adata, n_permutations=99)
    adata.write_h5ad("first.h5ad")
    other = with_modules(seed=1)
    other.obs = pd.DataFrame({"sick": (other.obs["condition"] == "case").astype(int)})
    other.to_df().T.to_csv("values.csv")
    other.obs.to_csv("samples.csv")

    command = "replicate first.h5ad values.csv --samples samples.csv --groupby sick --reference 0"
    assert main(f"{command} --group 1".split()) == 2
    assert "--batch-key none" in capsys.readouterr().err
    options = "--group 1 --batch-key none --n-permutations 99 --table t.csv --figure f.png"
    assert main(f"{command} {options}".split()) == 0
    labels = {"groupby": "sick", "reference": 0, "group": 1, "batch_key": None}
    tables = [
        dnpn.tl.replicate(adata, other, key=key, **labels, n_permutations=99)
        for key in ("dnpn", "dnpn_modules")
    ]
    assert_written("t.csv", pd.concat(tables, ignore_index=True))
    assert re.search(r"(?s)15 of 15 pairs.*[1-9] of \d module", capsys.readouterr().out)
    assert Path("f.png").exists()


@pytest.mark.parametrize(
    "mistake", ["--covariates condition", "--covariates name", "--batch-key name"]
)
def test_a_mistake_in_the_design_fails_and_writes_nothing(mistake, capsys):
    adata = with_modules()
    adata.obs["name"] = adata.obs_names
    adata.write_h5ad("in.h5ad")
    assert main(f"modules in.h5ad {DESIGN} {mistake} --table t.csv --out o.h5ad".split()) == 2
    assert re.search(f"error: .*'{mistake.split()[1]}'", capsys.readouterr().err)
    assert [path.name for path in Path().iterdir()] == ["in.h5ad"]


@pytest.mark.parametrize("header", ["", "Gene name\tMouse gene name\n"])
def test_a_table_of_orthologues_matches_the_second_cohorts_genes(adata, header, capsys):
    assert main(f"modules GSE1.txt {DESIGN} --key-added own --out first.h5ad".split()) == 0
    other = with_modules(seed=1)
    first = anndata.read_h5ad("first.h5ad")
    with pytest.warns(UserWarning, match="G79"):
        expected = dnpn.tl.replicate(first, other[:, :-1], n_permutations=99)
    other.var_names = [f"m{80 - k}" for k in range(80)]
    other.write_h5ad("mouse.h5ad")
    command = "replicate first.h5ad mouse.h5ad --n-permutations 99 --table t.csv"
    assert main(command.split()) == 2
    assert "--orthologues" in capsys.readouterr().err
    rows = "".join(f"G{k}\tm{80 - k}\n" for k in range(79))
    Path("mart.txt").write_text(f"{header}{rows}G79\t\nG0\tNA\n")
    assert main(f"{command} --orthologues mart.txt".split()) == 0
    assert expected["replicates"].any()
    assert_written("t.csv", expected)


def test_the_first_cohorts_choice_of_replicates_is_kept_unless_a_flag_is_given():
    first, other = with_modules(), with_modules(seed=1)
    other.X = np.random.default_rng(0).permutation(other.X)  # so that no p-value is the least
    for name, cohort in ("in", first), ("other", other):
        cohort.obs["plate"] = np.repeat(list("abcdefghij"), 12)
        cohort.write_h5ad(f"{name}.h5ad")
    options = "--batch-key plate --no-batch-replicates --out first.h5ad"
    assert main(f"modules in.h5ad {DESIGN} {options}".split()) == 0
    first, pvalues = anndata.read_h5ad("first.h5ad"), set()
    for flag, by_batch in ("", False), ("--batch-replicates", True):
        command = f"replicate first.h5ad other.h5ad --n-permutations 99 {flag} --table t.csv"
        assert main(command.split()) == 0
        with warnings.catch_warnings(action="ignore"):
            table = dnpn.tl.replicate(first, other, n_permutations=99, batch_replicates=by_batch)
        assert_written("t.csv", table)
        pvalues.add(tuple(table["pvalue"]))
    assert len(pvalues) == 2


def test_a_result_that_cannot_be_tested_costs_no_other_its_findings(adata, capsys):
    design = {"groupby": "condition", "reference": "control"}
    dnpn.tl.modules(adata, **design, n_permutations=99)
    dnpn.tl.differential_network(adata, **design, mask_var=[*CHANGED[:3], "G70", "G71"], n_edges=3)
    dnpn.tl.significance(adata, n_permutations=99)
    adata.write_h5ad("first.h5ad")
    with_modules(seed=1)[:, 3:].copy().write_h5ad("other.h5ad")
    command = "replicate first.h5ad other.h5ad --n-permutations 99 --table t.csv"
    assert main(f"{command} --key dnpn".split()) == 2
    assert main(command.split()) == 0
    assert "Left out the result 'dnpn'" in capsys.readouterr().err
    assert pd.read_csv("t.csv").query("kind == 'module'")["replicates"].any()
