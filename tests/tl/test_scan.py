from concurrent.futures import ThreadPoolExecutor

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dnpn
from benchmarks import real
from dnpn.data import reading


@pytest.fixture
def adata():
    """G0 and G1 are linked in the group "b" of the type "x" alone."""
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"group": np.tile(list("abc"), 200), "type": np.repeat(["x", "y"], 300)})
    X = rng.normal(size=(600, 30))
    is_linked = (obs["group"] == "b") & (obs["type"] == "x")
    X[is_linked, 1] += 2 * X[is_linked, 0]
    var = pd.DataFrame(index=[f"G{k}" for k in range(30)])
    return anndata.AnnData(X, obs.rename(index=str), var)


SETS = {f"set {k}": [f"G{j}" for j in range(10 * k, 10 * k + 10)] for k in range(3)}


def scan(adata, **options):
    defaults = {"reference": "a", "gene_sets": SETS, "by": "type", "n_permutations": 99}
    return dnpn.tl.scan(adata, "group", **defaults | options)


def test_the_rewired_set_group_and_stratum_come_first(adata, monkeypatch):
    reads, read = [], reading.chunk_handles
    monkeypatch.setattr(reading, "chunk_handles", lambda *a, **k: reads.append(1) or read(*a, **k))
    before = repr(adata)
    table = scan(adata)
    assert (len(reads), repr(adata), len(table)) == (1, before, 12)
    assert list(table.columns[:4]) == ["type", "group", "gene_set", "n_genes"]
    assert list(table.iloc[0, :4]) == ["x", "b", "set 0", 10]
    assert set(table["leading_genes"][0].split(", ")[:2]) == {"G0", "G1"}
    assert table["qvalue"][0] < 0.02
    np.testing.assert_allclose(table["qvalue"], stats.false_discovery_control(table["pvalue"]))


def test_groups_the_rest_and_the_default_set(adata):
    assert set(scan(adata, group="c")["group"]) == {"c"}
    assert scan(adata, group=["b", "c"]).equals(scan(adata))
    table = scan(adata, reference="rest", gene_sets=None, by=None, mask_var=SETS["set 0"])
    assert list(table.iloc[0, :3]) == ["b", "all genes", 10]
    assert set(table["group"]) == set("abc")


def test_what_is_too_small_is_listed(adata):
    adata.obs.iloc[:6, 1] = "rare"
    with pytest.warns(UserWarning, match="12 of 24 rows could not be tested"):
        table = scan(adata, gene_sets=SETS | {"tiny": ["G1", "absent"]})
    assert table["pvalue"].isna().tolist() == [False] * 12 + [True] * 12
    assert (table["note"][:12] == "").all()
    assert table.query("type == 'rare'")["note"].str.contains("too few rows").all()


def test_the_note_accounts_for_every_gene_that_was_not_tested(adata):
    adata.X[:, 3] = 1.0
    sets = {"some": iter(["G0", "G1", "G2", "G3", "G29", "absent"]), "all": ["G4", "G5"]}
    table = scan(adata, gene_sets=sets, by=None, group="b", mask_var=adata.var_names[:20])
    notes = table.set_index("gene_set")["note"]
    assert notes["all"] == ""
    assert notes["some"] == (
        "Tested 3 of 6 genes: 2 not in the data or not in mask_var; "
        "1 hardly expressed or constant in a condition ('G3')."
    )


def test_a_check_is_named_in_the_rows_that_it_concerns(adata):
    copied = np.flatnonzero(adata.obs["type"] == "y")
    adata.X[copied[150:]] = adata.X[copied[:150]]
    with pytest.warns(UserWarning, match="For 'b in y', 'c in y': ") as caught:
        table = scan(adata)
    assert len(caught) == 1
    assert table.groupby("type")["checks"].agg(set).to_dict() == {
        "x": {""},
        "y": {"dependent_rows"},
    }


def test_threads_executors_and_backed_files_agree(adata, tmp_path):
    expected = scan(adata, n_jobs=1)
    with ThreadPoolExecutor(3) as pool:
        assert scan(adata, executor=pool).equals(expected)
    adata.write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    assert scan(backed).equals(expected)
    backed.file.close()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "kind"}, "by='kind' is not a column"),
        ({"group": ["b", "z"]}, "group='z' labels no row"),
        ({"gene_sets": {"set": ["g1", "g2"]}}, "letter case"),
        ({"gene_sets": "sets.gmt"}, "read_gmt"),
        ({"n_permutations": 5}, "at least 99"),
        ({"covariates": ["age"]}, "covariates='age' is not a column"),
        ({"covariates": ["group"]}, "'group' is the condition itself"),
        ({"by": "group"}, "one role"),
        ({"method": "counts"}, "not counts"),
    ],
)
def test_bad_arguments(adata, options, message):
    with pytest.raises((ValueError, KeyError, TypeError), match=message):
        scan(adata, **options)


@pytest.mark.calibration
def test_the_screens_interferon_targets_come_first_and_controls_give_nothing(read_shared):
    screen = read_shared("papalexi")
    options = {"batch_key": "replicate", "n_permutations": 99, **real.studies().COUNTS}
    options["mask_var"] = real.studies().most_expressed(screen, 100).var_names
    table = dnpn.tl.scan(screen, "target", reference="non-targeting", **options)
    assert {"IFNGR1", "IFNGR2", "JAK2", "STAT1"} <= set(table["group"][:6])
    controls = screen[screen.obs["target"] == "non-targeting"]
    assert dnpn.tl.scan(controls, "guide", reference="rest", **options)["qvalue"].min() > 0.1
