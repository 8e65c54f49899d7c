from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.cli import main
from tests.helpers import small

SCAN = "scan in.h5ad --groupby condition --reference control --n-permutations 99"
SETS = {"first": ["G1", "G2", "G3", "G4"], "=rest": [f"G{k}" for k in range(5, 13)]}


@pytest.fixture
def adata():
    adata = small(n_rows=150, n_sources=2)
    labels = np.resize(["a", "b", "c"], adata.n_obs)
    adata.obs["condition"] = np.where(adata.obs["condition"] == "case", labels, "control")
    adata.write_h5ad("in.h5ad")
    Path("sets.gmt").write_text("\n".join("\t".join([name, "", *SETS[name]]) for name in SETS))
    return adata


def test_the_table_equals_the_librarys(adata, capsys):
    options = "--by source --group a c --gene-sets sets.gmt --rng 3 --table t.tsv"
    assert main(f"{SCAN} {options}".split()) == 0
    arguments = {"by": "source", "group": ["a", "c"], "n_permutations": 99, "rng": 3}
    table = dnpn.tl.scan(adata, "condition", reference="control", gene_sets=SETS, **arguments)
    written = pd.read_csv("t.tsv", sep="\t", keep_default_na=False)
    pd.testing.assert_frame_equal(written, table.replace("=rest", "'=rest"), check_dtype=False)
    assert f"in {(table['qvalue'] <= 0.1).sum()} of 8 tests" in capsys.readouterr().out


def test_the_figure_shows_the_sets(adata):
    assert main(f"{SCAN} --group a --gene-sets sets.gmt --figure f.svg".split()) == 0
    assert all(name in Path("f.svg").read_text("utf-8") for name in SETS)


def test_a_table_and_its_sheet_are_scanned_and_the_first_rows_printed(adata, capsys):
    adata.to_df().T.to_csv("values.csv")
    adata.obs.to_csv("samples.csv")
    command = SCAN.replace("in.h5ad", "values.csv --samples samples.csv")
    assert main(f"{command} --by source --gene-sets sets.gmt".split()) == 0
    out = capsys.readouterr().out
    assert "leading_genes" in out
    assert out.endswith("... and 2 more; --table FILE writes them all.\n")


def test_what_was_not_tested_is_said_in_flags(adata, capsys):
    command = f"{SCAN} --group a --batch-key condition"
    assert main(command.split()) == 0
    out = capsys.readouterr().out
    assert "1 not tested" in out
    assert "pass --no-batch-replicates" in out
    assert main(f"{command} --no-batch-replicates".split()) == 0
    assert "of 1 test," in capsys.readouterr().out
