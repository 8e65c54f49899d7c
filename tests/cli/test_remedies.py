"""What the library advises reads as flags, and following those flags works."""

import re
import shlex

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse

import dnpn
from dnpn.cli import main
from dnpn.cli._respell import as_flags
from tests.helpers import assert_same, fit, small

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2|.*autosharding")
DESIGN = "--groupby condition --reference control --n-edges 5 --max-edges 30"
IS_CASE = np.arange(240) >= 120


def failed_rows(rng):
    X = rng.normal(24, 1.5, 40) + rng.normal(0, 0.6, (240, 40))
    X[[130, 150, 170, 190, 210, 230]] = 0
    return X


def composition(rng):
    X = np.exp(rng.normal(0, 0.3, (240, 40)))
    X[:, 0] *= np.where(IS_CASE, rng.uniform(10, 90, 240), 1)
    return X / X.sum(axis=1, keepdims=True)


def noise(rng):
    X = rng.normal(size=(240, 8)) @ rng.normal(size=(8, 40)) + rng.normal(size=(240, 40))
    return X + IS_CASE[:, None] * X.std(axis=0) * rng.normal(size=X.shape)


def dependent_rows(rng):
    return signal.lfilter([1], [1, -0.6], rng.normal(size=(240, 40)), axis=0)


@pytest.mark.parametrize(
    ("cause", "flags"),
    [
        (failed_rows, ""),
        (failed_rows, "--use-raw"),
        (composition, ""),
        (composition, "--use-raw"),
        (noise, ""),
        (dependent_rows, ""),
    ],
)
def test_a_checks_remedy_is_a_flag_that_silences_it(cause, flags, capsys):
    obs = pd.DataFrame({"condition": np.where(IS_CASE, "case", "control")}).rename(index=str)
    adata = anndata.AnnData(cause(np.random.default_rng(0)), obs)
    if flags:
        adata.raw, adata.X = adata[:, ::-1].copy(), None
    adata.write_h5ad("in.h5ad")
    command = f"fit in.h5ad {DESIGN} {flags} --checks checks.csv"
    assert main(command.split()) == 0
    assert not re.search(r"adata|dnpn\.pp", "".join(capsys.readouterr()))
    remedy = pd.read_csv("checks.csv", index_col="check").at[cause.__name__, "remedy"]
    flag = re.search(r"Pass (--.*?)\.(?: |$)", remedy)[1]
    assert main(shlex.split(f"{command} {flag} --out out.h5ad")) == 0
    assert cause.__name__ not in set(pd.read_csv("checks.csv")["check"])
    dnpn.tl.significance(
        anndata.read_h5ad("out.h5ad"), n_permutations=1
    )  # it holds what was fitted


@pytest.mark.parametrize("store", ["h5ad", "zarr"])
def test_rows_are_chosen_from_every_matrix_on_disk(store):
    adata = small()
    adata.raw, adata.obsm["map"] = adata.copy(), adata.X[:, :2]
    adata.layers["sparse"] = sparse.csc_matrix(adata.X)
    getattr(adata, f"write_{store}")(f"in.{store}")
    rows = f"--where source=source_1 source=source_3 --exclude {adata.obs_names[0]}"
    assert main(f"fit in.{store} {DESIGN} --batch-key source {rows} --out o.h5ad".split()) == 0
    kept = adata[1:][adata.obs["source"][1:] != "source_2"].copy()
    written = anndata.read_h5ad("o.h5ad")
    assert_same(dnpn.get.result(written), fit(kept))
    for matrix in written.X, written.raw.X, written.layers["sparse"].toarray():
        np.testing.assert_array_equal(matrix, kept.X)
    np.testing.assert_array_equal(written.obsm["map"], kept.X[:, :2])


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@pytest.mark.parametrize("flags", ["", "--use-raw"])
def test_repeated_names_in_a_stored_object(flags, capsys):
    adata = small()
    adata.var_names = ["G2", *adata.var_names[1:]]
    adata.raw = adata.copy()
    adata.write_h5ad("in.h5ad")
    command = f"fit in.h5ad {DESIGN} --batch-key source {flags}"
    assert main(command.split()) == 2
    assert "Add --rename-duplicates" in capsys.readouterr().err
    assert main(f"{command} --rename-duplicates --out o.h5ad".split()) == 0
    assert list(dnpn.get.result(anndata.read_h5ad("o.h5ad")).genes[:2]) == ["G2", "G2-1"]


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        (
            "Pass method='counts' and layer='n_edges'.",
            "Pass --method 'counts' and --layer 'n_edges'.",
        ),
        ("Pass one with samples=. Or use_raw=True.", "Pass one with --samples. Or --use-raw."),
        ("The cells' depth_key is 'lam'.", "The cells' --depth-key is 'lam'."),
        ("use dnpn.get.edges(adata, n_edges=10).", "use --n-edges 10."),
        ("adata.obs['adata'] and n_jobs.csv", "obs['adata'] and n_jobs.csv"),
        ("In Python, use f(n_jobs=1).", "In Python, use f(n_jobs=1)."),
        (
            "Set adata.obs['block'] = dnpn.pp.blocks(adata, by=['a'], position='time (h)'), and "
            "pass sample_key='block'.",
            "Pass --blocks 'time (h)'.",
        ),
    ],
)
def test_respelling(python, flags):
    assert as_flags(python) == flags
