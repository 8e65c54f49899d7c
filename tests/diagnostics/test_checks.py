"""Each check names its cause and spares sound data, and its remedy makes the study null."""

import re
from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pytest

import dnpn
from benchmarks import scenarios
from benchmarks.checking import HALVES, fired, follow, run_tests
from tests.diagnostics import studies
from tests.helpers import fit, small

FLAWS = {
    "log-normalised": (studies.log_normalised, {}, "depth", "log-normalised.*layer='counts'"),
    "logged": (studies.logged_counts, {}, "depth", "logarithms of raw counts"),
    "globin": (studies.with_globin, {"mask_var": "chosen"}, "composition", "in 'b' than.*'HBB'"),
    "failed": (studies.with_failed_rows, {}, "failed_rows", "10 rows: 'row230'"),
    "floor": (studies.floored, {}, "failed_rows", "limit in 10 rows: 'row230'"),
    "chosen": (studies.chosen_genes, {}, "chosen_genes", "n_top_genes"),
    "plates": (partial(studies.plates, n_shifts=6), {}, "dependent_rows", "order of the rows"),
    "draws": (studies.imputed, {}, "imputed", r"genes: 'G[0-5]', 'G[0-5]'"),
    "limit": (partial(studies.imputed, fill="limit"), {}, "imputed", "6 genes"),
    "gaps": (partial(studies.imputed, fill="gaps"), {}, "imputed", "6 genes"),
    "noise": (studies.noisier, {}, "noise", r"in 'b' are about 0\.[3-6]\d times"),
    "time": (studies.time_series, {}, "dependent_rows", r"order of the rows.*r = 0\.[45]"),
    "slides": (studies.slides, {}, "dependent_rows", "Neighbours in 'spatial'"),
    "copies": (studies.copies, {}, "dependent_rows", "near copies"),
    "metacells": (studies.metacells, {}, "dependent_rows", "overlapping metacells"),
}
# What the remedies say that are not code.
MENDS = {
    "log-normalised": {"method": "counts", "layer": "counts", "depth_key": "depth"},
    "draws": {"layer": "measured", "mask_var": np.arange(studies.N_GENES) >= 6},
    "copies": {"sample_key": "origin"},
}


def rngs(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named(flaw):
    make, options, name, pattern = FLAWS[flaw]
    n_named = n_silent_alarms = 0
    for adata in map(make, rngs(10)):
        if check := fired(adata, HALVES | options).get(name):
            n_named += bool(re.search(pattern, check.message))
        else:  # a check keeps quiet where it finds that the flaw cannot move the tests
            n_silent_alarms += run_tests(adata, HALVES | options)[0]
    assert n_named >= 8 and n_silent_alarms <= 1


@pytest.mark.calibration
@pytest.mark.parametrize("flaw", [*MENDS, "globin", "failed", "floor", "noise", "time", "slides"])
def test_a_remedy_makes_the_study_null(flaw):
    """At a rate of 5%, over 3 alarms in 10 have a chance of 0.1%."""
    make, options, name, _ = FLAWS[flaw]
    before = after = 0
    for number, rng in enumerate(rngs(10)):
        adata, arguments = make(rng), HALVES | options
        before += number < 4 and run_tests(adata, arguments)[0]
        if flaw in MENDS:
            arguments |= MENDS[flaw]
        elif check := fired(adata, arguments).get(name):
            adata, arguments = follow(check.remedy, adata, arguments)
        after += run_tests(adata, arguments)[0]
    assert before >= 2
    assert after <= 3


def test_metacells_are_named_though_the_excerpt_lacks_most_of_their_neighbours():
    adata = studies.metacells(np.random.default_rng(0), n_cells=10_000, n_shared=15)
    assert "dependent_rows" in fired(adata, HALVES)


def split_time_series(rng):
    """The rows depend on each other, but the labels do not, so shuffling them is sound."""
    adata = studies.time_series(rng)
    adata.obs["half"] = rng.permutation(adata.obs["half"].to_numpy())
    return adata


def many_clusters(rng):
    """Independent rows, each of which has near relatives in both conditions."""
    centres = rng.normal(0, 0.7, (25, 200))
    return studies.study(centres[rng.integers(25, size=240)] + rng.normal(size=(240, 200)))


def with_factors(rng, loadings, spread=1):
    """Independent genes, and factors x genes loadings of factors that have this spread in "b"."""
    factors = rng.normal(size=(240, len(loadings))) * np.where(studies.IN_B, spread, 1)
    return studies.study(factors @ loadings + rng.normal(size=(240, loadings.shape[1])))


def one_programme_weakens(rng):
    X = studies.latent(rng)
    X[:, :8] += ~studies.IN_B * rng.normal(0, 1.5, studies.IN_B.shape)
    return studies.study(X)


SOUND = {
    "sound": studies.sound,
    "split time series": split_time_series,
    "one programme weakens": one_programme_weakens,
    "shared plates": studies.plates,
    "many clusters": many_clusters,
    "detection limits": partial(studies.floored, n_failed=0),
    "one strong factor": lambda rng: with_factors(rng, rng.normal(0, 4, (1, 40))),
    "a wider mix of types": lambda rng: with_factors(rng, rng.normal(size=(1, 40)), 1.6),
    "one of three modules is lost": lambda rng: with_factors(rng, 1.5 * MODULES, [0, 1, 1]),
    "some go against it": lambda rng: with_factors(rng, np.repeat([[0.3, -0.3]], [24, 6], 1), 3.3),
    "other programmes": lambda r: studies.study(np.vstack([studies.latent(r, 120) for _ in "ab"])),
    "expression falls": lambda rng: studies.study(studies.latent(rng) - 3 * FALLS),
    "a programme rises": lambda rng: studies.study(with_factors(rng, ONES).X + studies.IN_B * 0.6),
    "low genes": lambda rng: studies.study(scenarios.paper(rng, 100, 30, n_sources=1).X),
}
MODULES, FALLS, ONES = np.eye(3).repeat(10, 1), studies.IN_B * (np.arange(30) < 6), np.ones((1, 40))


@pytest.mark.parametrize("name", SOUND)
def test_sound_data_and_real_changes_are_not_blamed(name):
    assert sum(bool(fired(SOUND[name](rng), HALVES)) for rng in rngs(30)) <= 3


SMALL_SOURCES = [
    partial(scenarios.counts, n_genes=30, n_cells=800, n_sources=8, n_changes=10),
    scenarios.one_condition_per_source,
]


@pytest.mark.parametrize("make", [scenarios.two_cell_types, *SMALL_SOURCES])
def test_shared_zeros_are_not_copies_nor_is_a_low_batch_imputed(make):
    design = {"groupby": "condition", "reference": "control"}
    for adata in map(make, range(10)):
        assert not fired(adata, design | adata.uns["arguments"])


def test_a_factor_of_all_genes_is_no_flaw_once_it_is_a_covariate(rng):
    loading = studies.IN_B * rng.normal(size=studies.IN_B.shape)
    adata = studies.study(20 + loading + rng.normal(size=(240, 30)))
    adata.obs["loading"] = loading[:, 0]
    assert "composition" in fired(adata, HALVES)
    assert not fired(adata, HALVES | {"covariates": "loading"})


def test_unrelated_people_are_not_copies(read_shared):
    people = read_shared("lcl_counts")
    people = people[people.obs["population"] == "YRI"]
    people = people[:, np.argsort(-np.ravel(people.X.mean(axis=0)))[:100]].copy()
    for rng in rngs(10):
        people.obs["half"] = rng.choice(["a", "b"], people.n_obs)
        assert not fired(people, HALVES | {"method": "counts", "depth_key": "total_counts"})


def test_genes_that_are_not_fitted_tell_a_programme_from_composition(rng, tmp_path):
    X = rng.normal(size=(240, 90))
    X[:, :30] += studies.IN_B * rng.normal(size=(240, 1))
    adata, arguments = studies.study(X), HALVES | {"mask_var": np.arange(90) < 30}
    assert "composition" not in fired(adata, arguments)
    adata.write_h5ad(tmp_path / "data.h5ad")
    backed = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    assert "composition" in fired(backed, arguments)  # a file is not read again
    backed.file.close()


@pytest.mark.parametrize("n_noisier", [30, 90])
def test_genes_that_are_not_fitted_tell_a_weaker_programme_from_noise(rng, n_noisier):
    X = studies.latent(rng, n_genes=90)
    X[:, :n_noisier] += studies.IN_B * rng.normal(size=(240, n_noisier))
    found = fired(studies.study(X), HALVES | {"mask_var": np.arange(90) < 30})
    assert ("noise" in found) == (n_noisier == 90)


def test_an_excerpt_keeps_neighbours_together():
    adata = studies.slides(np.random.default_rng(0), side=90)
    assert "'spatial'" in fired(adata, HALVES)["dependent_rows"].finding


def test_a_column_of_times_is_found(rng):
    adata = studies.time_series(rng)
    adata.obs["day"] = np.arange(240) % 120
    check = fired(adata[rng.permutation(240)].copy(), HALVES)["dependent_rows"]
    assert "position='day'" in check.remedy


def test_the_table_of_a_fit_and_of_modules(tmp_path):
    adata = small()
    fit(adata)
    assert list(dnpn.get.checks(adata)) == ["check", "finding", "remedy"]
    assert dnpn.get.checks(adata).empty

    adata = studies.noisier(np.random.default_rng(0))
    adata.obs.loc["row0", "half"] = np.nan
    with pytest.warns(UserWarning, match="Left out|noisier") as caught:
        dnpn.tl.modules(adata, **HALVES, n_permutations=99)
    adata.write_h5ad(tmp_path / "data.h5ad")
    table = dnpn.get.checks(anndata.read_h5ad(tmp_path / "data.h5ad"))
    assert list(table["check"]) == ["noise", "left_out_rows"]
    assert set(table["finding"] + " " + table["remedy"]) == {str(w.message) for w in caught}


def test_the_manual_lists_every_check():
    root = Path(__file__).parents[2]
    code = "".join(path.read_text("utf-8") for path in (root / "dnpn").rglob("*.py"))
    manual = (root / "docs" / "checks.md").read_text("utf-8")
    listed = set(re.findall(r"^\| `(\w+)` \|", manual, re.M))
    assert set(re.findall(r'Check\(\s*"(\w+)"', code)) == listed


@pytest.mark.parametrize("is_failed", [False, True])
def test_rows_in_which_the_fitted_programme_is_off_have_not_failed(is_failed):
    rng = np.random.default_rng(0)
    adata = anndata.AnnData(rng.normal(8, 1, (200, 120)))
    adata.obs["half"] = np.repeat(["a", "b"], 100)
    adata.X[-8:, : 110 if is_failed else 30] = 2  # the detection limit
    names = fired(adata, HALVES | {"mask_var": list(adata.var_names[:30])})
    assert ("failed_rows" in names) == is_failed
