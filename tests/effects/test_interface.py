"""What `tl.effects` takes, refuses and stores."""

from concurrent.futures import ThreadPoolExecutor

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn

from .studies import SETS, as_counts, loosen, run, study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def summary(adata):
    return " ".join(repr(dnpn.get.result(adata)).split())


def tables(adata):
    getters = dnpn.get.effects, dnpn.get.profiles, dnpn.get.preservation, dnpn.get.module_genes
    return [get(adata) for get in getters]


@pytest.fixture(scope="module")
def done():
    adata, rng = study()
    loosen(adata, 0.8 * (adata.obs["diet"] == "fat"), rng)
    adata.X[:, :10] += (
        0.05 * adata.obs[["age"]].to_numpy() + (adata.obs[["stage"]] == "C").to_numpy()
    )
    run(adata, "~ genotype * diet + age + stage", modules=SETS | {"few": ["G1", *"uvwxyz"]})
    return adata


def test_the_tables_have_their_columns(done):
    finding = ["aspect", "module", "partner", "term"]
    assert [list(table) for table in tables(done)[:3]] == [
        [*finding, "estimate", "error", "pvalue", "qvalue"],
        [*finding, "at", "value", "lower", "upper", "pvalue"],
        ["module", "n_genes", "strength", "expected", "pvalue", "qvalue"],
    ]
    table = dnpn.get.effects(done, fdr=0.01, aspect="strength")
    assert table[["module", "term"]].to_numpy().tolist() == [["a", "diet"]]
    assert list(dnpn.get.effects(done)["term"].unique()) == [
        *["genotype", "diet", "age", "stage"],
        "genotype:diet",
    ]
    assert dnpn.get.preservation(done).iloc[-1].tolist()[:2] == ["few", 1]
    assert "'few (1 of 7)'" in dnpn.get.checks(done, "dnpn_effects")["finding"].sum()
    assert dnpn.get.graph(done).size() == 3 * 45
    assert set(dnpn.get.hubs(done)["module"]) == {"a", "b", "c", "few"}


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_it_survives_a_file(done, kind, tmp_path):
    getattr(done.copy(), f"write_{kind}")(tmp_path / f"saved.{kind}")
    again = getattr(anndata, f"read_{kind}")(tmp_path / f"saved.{kind}")
    for table, expected in zip(tables(again), tables(done), strict=True):
        pd.testing.assert_frame_equal(table, expected)
    assert summary(again) == summary(done)


def test_a_damaged_or_newer_result_says_so(done):
    adata = done.copy()
    adata.uns["dnpn_effects"]["terms"]["0"]["families"]["1"]["error"] = np.ones(2)
    with pytest.raises(ValueError, match=r"damaged.*dnpn.tl.effects"):
        dnpn.get.effects(adata)
    adata.uns["dnpn_effects"]["format_version"] = 2
    with pytest.raises(ValueError, match="Upgrade dnpn"):
        dnpn.get.effects(adata)


@pytest.mark.parametrize("method", ["kendall", "normal_scores", "counts"])
def test_gaps_a_backed_file_and_an_executor_change_nothing(method, tmp_path):
    adata, rng = study(200)
    options = {"method": method} | (as_counts(adata, rng) if method == "counts" else {})
    adata.X[rng.random(adata.shape) < 0.1] = np.nan
    adata.obs["batch"] = np.arange(200) % 2
    adata.write_h5ad(tmp_path / "study.h5ad")
    options |= {"batch_key": "batch", "covariates": "diet", "modules": None}
    expected = run(adata, ["age", "stage"], **options)
    assert expected.notna().all(axis=None) and len(expected) == 18
    with ThreadPoolExecutor(2) as pool:
        backed = anndata.read_h5ad(tmp_path / "study.h5ad", backed="r")
        pd.testing.assert_frame_equal(
            run(backed, ["age", "stage"], executor=pool, **options), expected
        )
    backed.file.close()


def test_modules_come_from_a_key_a_table_or_another_species(done):
    adata = done.copy()
    dnpn.tl.modules(adata, "genotype", reference="wild")
    table = dnpn.get.module_genes(adata, "dnpn_modules")
    by_key = dnpn.tl.effects(adata, "age", modules="dnpn_modules", copy=True)
    with pytest.warns(UserWarning, match="letter case"):
        dnpn.tl.effects(adata, "age", modules=table.assign(gene=table["gene"].str.lower()))
    pd.testing.assert_frame_equal(dnpn.get.effects(adata), dnpn.get.effects(by_key))
    pd.testing.assert_frame_equal(dnpn.get.module_genes(adata, "dnpn_effects"), table)


def test_without_a_design_or_without_modules_the_tables_are_empty():
    adata, rng = study()
    assert run(adata, None).empty and dnpn.get.profiles(adata).empty
    assert (dnpn.get.preservation(adata)["qvalue"] < 0.05).all()
    adata.X = rng.normal(size=adata.shape)
    with pytest.warns(UserWarning, match="No modules"):
        assert run(adata, "age", modules=None).empty
    with pytest.raises(ValueError, match="found in this data"):
        dnpn.get.preservation(adata)


@pytest.mark.parametrize(
    ("design", "terms"),
    [
        ("age (years):ch1", ["age (years):ch1"]),
        ("~ age (years):ch1 + cell line", ["age (years):ch1", "cell line"]),
        ("~ log(`age (years):ch1`) + C(grade)", ["log(`age (years):ch1`)", "C(grade)"]),
        ("0 + genotype:diet", ["genotype", "diet", "genotype:diet"]),
    ],
)
def test_names_as_geo_has_them_work(design, terms):
    adata, _ = study(120)
    adata.obs["age (years):ch1"], adata.obs["cell line"] = adata.obs["age"], adata.obs["stage"]
    adata.obs["grade"] = np.arange(120) % 4 + 1
    run(adata, design)
    assert list(dnpn.get.effects(adata)["term"].unique()) == terms
    assert set(dnpn.get.profiles(adata, term=terms[0])["term"]) == {terms[0]}


def test_stages_coded_as_numbers_are_a_trait_and_the_summary_says_so():
    adata, _ = study(120)
    adata.obs["grade"] = np.arange(120) % 4 + 1
    run(adata, "grade")
    assert "read as a trait" in summary(adata) and "C(grade)" in summary(adata)
    assert len(repr(dnpn.get.result(adata)).splitlines()) <= 12
    run(adata, "~ C(grade)")
    assert set(dnpn.get.profiles(adata)["at"]) == set("1234") and "a trait" not in summary(adata)


MISTAKES = {
    "an unknown column": ("~ Agee + diet", {}, "'Agee' is not a column.*nearest are: 'age'"),
    "a batch that equals the group": (
        "diet",
        {"batch_key": "room"},
        "'diet' is determined by batch_key='room'",
    ),
    "a copy of a term": ("~ diet + room", {}, "'diet' is determined.*by 'room'"),
    "a covariate that is a copy": (
        "diet",
        {"covariates": "room"},
        "'diet' is determined.*by 'room'",
    ),
    "the term as a covariate": ("diet", {"covariates": "diet"}, "'diet' is both"),
    "an empty cell": ("~ diet * nested", {}, "none has diet = 'chow' and nested = 'y'"),
    "a level of one sample": ("rare", {}, "'rare' has only one sample of 'odd'"),
    "a level of one donor": ("room", {"sample_key": "diet"}, "'room' has only one sample"),
    "an identifier": ("id", {}, "'id' seems to be an identifier.*sample_key"),
    "an identifier as a covariate": ("age", {"covariates": "id"}, "'id' seems to be an identifier"),
    "a padded number": ("padded", {}, "'padded' holds numbers as text, such as '45 '.*to_numeric"),
    "a word for a gap": ("gappy", {}, "'gappy' holds numbers as text, such as 'n/a'"),
    "a decimal comma": ("commas", {}, "'commas' holds numbers as text, such as '3,5'"),
    "a constant": ("constant", {}, "'constant' has 1 value"),
    "an empty column": (["age", "empty"], {}, "'empty' has 0 values"),
    "a logarithm of zero": ("~ log(constant)", {}, "not finite"),
    "code": ("~ age + I(open('made', 'w'))", {}, "runs no code"),
    "code in braces": ("~ {open('made', 'w')}", {}, "runs no code"),
    "code in a function": ("~ log(open('made', 'w'))", {}, "runs no code"),
    "a response": ("G1 ~ age", {}, "nothing before"),
    "a random effect": ("~ age + (1 | diet)", {}, "sample_key"),
    "no term": ("~ 1", {}, "no term"),
    "a term twice": (["age", "age"], {}, "twice"),
    "an unknown baseline": ("diet", {"reference": "lean"}, "'chow', 'fat'"),
    "a baseline of a trait": ("age", {"reference": {"age": 60}}, "factors are: none"),
    "unknown genes": ("age", {"modules": {"x": ["no", "such"]}}, "too few of the modules' genes"),
    "an unknown result": ("age", {"modules": "mine"}, "'mine' is not the key of a stored result"),
    "a table without genes": ("age", {"modules": pd.DataFrame({"module": ["a"]})}, "'gene'"),
}


@pytest.mark.parametrize(("design", "options", "message"), MISTAKES.values(), ids=list(MISTAKES))
def test_a_mistake_is_named_and_changes_nothing(
    done, design, options, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    adata, row = done.copy(), np.arange(300)
    obs, is_fat = adata.obs, adata.obs["diet"] == "fat"
    obs["room"], obs["nested"] = (
        np.where(is_fat, "1a", "2b"),
        np.where(is_fat & (row < 99), "y", "x"),
    )
    obs["rare"], obs["id"] = np.where(row == 0, "odd", obs["stage"]), [f"P{k}" for k in row]
    for name, odd in ("padded", "45 "), ("gappy", "n/a"), ("commas", "3,5"):
        obs[name] = pd.Categorical(np.where(row == 0, odd, (30 + row % 40).astype(str)))
    obs["constant"], obs["empty"], stored = 0.0, np.nan, adata.uns["dnpn_effects"]
    with pytest.raises((ValueError, KeyError), match=message):
        run(adata, design, **options)
    assert adata.uns["dnpn_effects"] is stored and not any(tmp_path.iterdir())


def test_effects_replicate_in_their_own_direction(done):
    other, rng = study(seed=1)
    other.obs_names = [f"other {k}" for k in range(300)]
    loosen(other, 0.8 * (other.obs["diet"] == "fat"), rng)
    other.X[:, :10] += (
        -0.05 * other.obs[["age"]].to_numpy() + (other.obs[["stage"]] == "C").to_numpy()
    )
    other.obs["diet"] = pd.Categorical(other.obs["diet"], ["fat", "chow"])
    table = dnpn.tl.replicate(done, other, fdr=0.01).query("a == 'a'").set_index(["kind", "term"])
    assert table["replicates"].to_dict() == {
        ("level", "age"): False,
        ("level", "stage"): True,
        ("strength", "diet"): True,
    }
    assert table.loc[("level", "age"), "pvalue"] > 0.99
    del other.obs["stage"]
    with pytest.raises(KeyError, match="Pass design="):
        dnpn.tl.replicate(done, other)
    notes = dnpn.tl.replicate(done, other, design="~ age + diet", fdr=0.01).set_index("term")[
        "note"
    ]
    assert "lacks stage" in notes["stage"]


def test_a_stored_formula_runs_no_code(done, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = done.copy()
    adata.uns["dnpn_effects"]["design"] = """["~ I(open('made', 'w'))"]"""
    with pytest.raises(ValueError, match="runs no code"):
        dnpn.tl.replicate(adata, study(seed=1)[0])
    assert not any(tmp_path.iterdir())
