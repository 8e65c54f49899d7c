"""The edge test's estimates, errors and words, against known networks."""

import math
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats

import dnpn
from benchmarks import scenarios
from benchmarks.calibration import DESIGN, quietly
from benchmarks.checking import opened
from benchmarks.edges import SPARSE, accuracy, significant_edges
from dnpn._core.messages import Notes
from dnpn._core.runner import Runner
from dnpn.estimation.estimator import Estimator
from dnpn.inference.comparison import compare
from dnpn.inference.edges.errors import estimate
from dnpn.inference.edges.pooled import forward_selection
from dnpn.inference.edges.regressions import Terms
from dnpn.inference.edges.search import direction_weights
from dnpn.inference.edges.tester import EdgeTester, Family
from dnpn.inference.pvalues import describe_change
from tests.helpers import fit, small
from tests.replication.cohorts import cohort

CHAIN = np.eye(12) - 0.4 * (np.eye(12, k=1) + np.eye(12, k=-1))  # a precision matrix


def with_partials(changes):
    precision = CHAIN.copy()
    for (j, k), partial in changes.items():
        precision[j, k] = precision[k, j] = -partial
    return precision


def on_correlation_scale(precision):
    spread = np.sqrt(np.linalg.inv(precision).diagonal())
    return precision * np.outer(spread, spread)


def edges_between(reference, group, n_rows, seed=0, fdr=0.1, **options):
    adata = cohort(*map(np.linalg.inv, (reference, group)), n_rows, seed)
    with quietly():
        dnpn.tl.differential_network(adata, "condition", reference="a", n_edges=1, **options)
        dnpn.tl.significance(adata, n_permutations=1, n_jobs=1)
    return dnpn.get.edges(adata, fdr=fdr).set_index(["gene_a", "gene_b"])


def summary_of(adata):
    return " ".join(repr(dnpn.get.result(adata)).split())


def test_each_kind_of_change_gets_its_word_and_its_partial_correlations():
    truth = {
        (0, 1): (0.0, "lost"),
        (2, 3): (-0.4, "reversed"),
        (4, 5): (0.2, "weaker"),
        (7, 10): (-0.2, "gained"),
        (8, 9): (0.55, "stronger"),
    }
    group = with_partials({pair: partial for pair, (partial, _) in truth.items()})
    edges = edges_between(CHAIN, group, (6000, 6000), fdr=0.001)
    assert len(edges) == len(truth)
    for (j, k), (partial, word) in truth.items():
        edge = edges.loc[f"G{j}", f"G{k}"]
        assert edge["change"] == word
        assert edge["partial_reference"] == pytest.approx(-CHAIN[j, k], abs=0.04)
        assert edge["partial_group"] == pytest.approx(partial, abs=0.04)
        assert np.sign(edge["delta"]) == np.sign(group[j, k] - CHAIN[j, k])


@pytest.mark.calibration
@pytest.mark.parametrize("n_rows", [(30, 30), (40, 400), (600, 600)])
def test_the_errors_are_honest_for_pairs_that_are_named_beforehand(n_rows):
    """Of 440 t statistics, the root mean square is known to about 0.04."""
    links = pd.DataFrame([(f"G{k}", f"G{k + 1}") for k in range(11)])
    runs = [edges_between(CHAIN, CHAIN, n_rows, seed, 1, pairs=links) for seed in range(40)]
    z = stats.norm.isf(pd.concat(runs)["pvalue"] / 2)
    assert len(z) == 440
    assert 0.8 < np.sqrt(np.mean(z**2)) < 1.08


@pytest.mark.calibration
def test_the_intervals_of_lost_links_cover_the_true_difference_of_precision():
    lost = [(0, 1), (3, 4), (6, 7), (9, 10)]
    group = with_partials(dict.fromkeys(lost, 0.0))
    delta, errors = on_correlation_scale(group) - on_correlation_scale(CHAIN), []
    for seed in range(40):
        edges = edges_between(CHAIN, group, (500, 500), seed, fdr=1)
        is_clear = edges["ci_low"] * edges["ci_high"] > 0
        np.testing.assert_array_equal(edges["pvalue"] < 0.05, is_clear)
        for j, k in lost:
            edge = edges.loc[f"G{j}", f"G{k}"]
            margin = edge["ci_high"] - edge["delta_refit"]
            errors.append(1.96 * (edge["delta_refit"] - delta[j, k]) / margin)
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.3


@contextmanager
def edge_tester(adata):
    """The edge test alone, which is several times quicker than a fit with all its tests."""
    with opened(adata, DESIGN | {"pooling": "balanced"}) as store:
        estimator, rng = Estimator(store, Runner(1)), np.random.default_rng(0)
        comparison = compare(estimator, 1, rng, Notes(quiet=True), by_batch=True)
        yield EdgeTester.of(comparison, np.arange(adata.n_vars), None)


@pytest.mark.parametrize("n_rows", [(400, 400), (900, 100), (100, 900)])
def test_unchanged_links_have_a_mean_weight_of_one_whichever_way_the_others_go(n_rows):
    """In the smaller condition, chance alone makes most absent links seem the stronger."""
    n_rows, rng = np.array(n_rows), np.random.default_rng(0)
    unchanged = rng.normal(size=(2, 20_000)) / np.sqrt(n_rows)[:, None]
    lost = np.tile([[0.3], [0.0]], 40)
    for changed in lost, lost[::-1]:
        weights = direction_weights(np.c_[changed, unchanged], n_rows, np.arange(20_040) < 40)
        assert weights[:40].min() > 1.9
        assert weights[40:].mean() == pytest.approx(1, abs=0.03)


def test_an_edge_does_not_earn_its_own_weight():
    partial, n_rows = np.array([[0.3, 0.3], [0.0, 0.0]]), np.ones(2)
    assert direction_weights(partial, n_rows, np.array([True, False])).tolist() == [1, 1.2]


def has_edge(adata):
    family, notes = Family(math.comb(adata.n_vars, 2)), Notes(quiet=True)
    with edge_tester(adata) as tester:
        return tester.discover(family, np.empty((2, 0), int), None, notes).qvalue.min() <= 0.1


@pytest.mark.calibration
def test_a_small_condition_rarely_gives_a_false_edge():
    """At a rate of 0.1, over 15 runs in 100 have a chance of 4%."""
    studies = (scenarios.coexpressed(seed, n_rows=(20, 500), n_changes=0) for seed in range(100))
    assert sum(map(has_edge, studies)) <= 15


def test_errors_allow_for_what_centring_in_tiny_sources_uses_up():
    """Sources of three rows leave two thirds of them. Without the factor, the mean z^2 is 1.5."""
    pvalues = []
    for seed in range(4):
        adata = AnnData(np.random.default_rng(seed).normal(size=(240, 12)))
        adata.obs["condition"], adata.obs["batch"] = np.arange(240) % 2, np.arange(240) // 6
        with quietly():
            dnpn.tl.differential_network(adata, "condition", reference=0, batch_key="batch", lam=1)
            dnpn.tl.significance(adata, n_permutations=1, n_candidates=66)
        pvalues += list(dnpn.get.edges(adata, fdr=1)["pvalue"])
    assert len(pvalues) == 4 * 66  # so the mean has a standard error of 0.09
    assert 0.75 < np.mean(stats.norm.isf(np.array(pvalues) / 2) ** 2) < 1.25


def test_forward_selection_equals_regressions_by_least_squares():
    rng = np.random.default_rng(0)
    X = stats.zscore(rng.normal(size=(200, 15)) @ (np.eye(15) + 0.12 * rng.normal(size=(15, 15))))

    def left(gene, terms):
        return np.linalg.lstsq(np.c_[np.ones(200), X[:, terms]], X[:, gene])[1].item()

    is_chosen, partial = forward_selection(X.T @ X / 200, np.arange(15), 200, 6)
    assert len(set(is_chosen.sum(axis=1))) > 1
    for gene in range(15):
        terms = []
        while len(terms) < 6:
            others = [k for k in range(15) if k not in (gene, *terms)]
            best = min(others, key=lambda k: left(gene, [*terms, k]))
            ratio = (200 - len(terms)) * np.log(left(gene, terms) / left(gene, [*terms, best]))
            if ratio <= 2 * np.log(15):
                break
            terms.append(best)
        assert sorted(terms) == list(np.flatnonzero(is_chosen[gene]))
        for other in set(range(15)) - {gene}:
            given = [k for k in terms if k != other]
            explained = 1 - left(gene, [*given, other]) / left(gene, given)
            assert partial[gene, other] ** 2 == pytest.approx(explained, abs=1e-9)


@pytest.mark.parametrize("n_factors", [0, 1, 3])
def test_hidden_factors_are_counted_and_reported(n_factors):
    adata = scenarios.with_factors(0, n_factors, n_changes=0)
    with quietly():
        fit(adata, batch_key=None)
        dnpn.tl.significance(adata, n_permutations=1)
        assert f"{n_factors or 'No'} hidden factor" in summary_of(adata)
        dnpn.tl.significance(adata, n_permutations=1, n_hidden=2)
    assert "2 hidden factors were taken out" in summary_of(adata)


@pytest.mark.parametrize(("n_hidden", "message"), [(-1, "n_hidden"), (11, "allow at most 10")])
def test_an_impossible_number_of_hidden_factors(n_hidden, message):
    fit(adata := small())
    with pytest.raises(ValueError, match=message):
        dnpn.tl.significance(adata, n_hidden=n_hidden)
    assert dnpn.get.result(adata).pvalue is None


def test_pairs_and_penalty_weights_bar_edges():
    group, genes = with_partials({(0, 1): 0.0, (5, 6): 0.0}), [f"G{k}" for k in range(12)]
    weights = pd.DataFrame(1.0, genes, genes)
    weights.loc["G0", "G1"] = weights.loc["G1", "G0"] = np.inf
    allowed = pd.DataFrame([("G5", "G6"), ("G1", "G2"), ("G0", "G2")])
    for options in {"penalty_weights": weights}, {"pairs": allowed}:
        edges = edges_between(CHAIN, group, (2000, 2000), fdr=0.001, **options)
        assert list(edges.index) == [("G5", "G6")]


def test_no_significant_edge_reads_zero(read_shared):
    adata = read_shared("brca")
    dnpn.tl.differential_network(adata, "subtype", reference="Luminal_A", n_edges=1)
    dnpn.tl.significance(adata, n_permutations=1)
    edges = dnpn.get.edges(adata, fdr=0.1)
    assert len(edges) > 1 and edges["delta"].abs().min() > 0.1
    assert (edges["change"] != "").all()


def test_noisy_counts_are_said_to_shrink_the_estimates():
    adata = scenarios.sparse_counts(0)
    fit(adata, batch_key=None, **adata.uns["arguments"])
    dnpn.tl.significance(adata, n_permutations=1)
    assert "their estimates are shrunk" in summary_of(adata)


@pytest.mark.parametrize("passed", [False, True])
def test_a_strong_factor_in_counts_is_named_unless_it_is_a_covariate(passed):
    adata = scenarios.counts_with_covariate(0, passed=passed)
    edges = significant_edges(adata, DESIGN | adata.uns["arguments"], 0)
    assert len(edges) >= 5
    assert list(dnpn.get.checks(adata)["check"]) == ([] if passed else ["hidden_factor"])


def test_a_hub_that_loses_its_links_gets_more_of_the_error_budget():
    """Without the weight for a gene's other changes, about 25 of the 50 are found."""
    figures = [accuracy(SPARSE["one hub loses 50, 2,000 rows"], seed) for seed in range(3)]
    assert pd.DataFrame(figures)["recall"].mean() > 0.6
    assert pd.DataFrame(figures)["false discovery rate"].mean() < 0.15


def test_the_weights_do_not_follow_the_test_where_a_factor_is_stronger_in_one_condition():
    """The likely links seem to weaken, by t = 0.4, if both conditions lose the factors at once."""
    t = []
    for seed in range(4):
        with edge_tester(scenarios.with_factors(seed, n_factors=3, n_changes=0)) as tester:
            links = np.array(np.nonzero(np.triu(tester.pooled.link_chance > 0.1)))
            found = estimate(tester.model, tester.comparison, links, [[]] * 80)
        t += list(found.change / found.error * np.sign(found.partial.sum(axis=0)))
    assert len(t) > 400 and abs(np.mean(t)) < 0.15  # three standard errors


def test_stacked_regressions_equal_least_squares_on_the_rows():
    adata = scenarios.with_factors(0, n_changes=0)
    with edge_tester(adata) as tester:
        variables, comparison = tester.model.variables, tester.comparison
        Z = comparison.scores.runner.result(np.array, comparison.scores.gathered(np.arange(80)))
    side = comparison.replicates.condition
    X, h = Z / variables.scale[side], side[:, None] - 0.5
    terms = [
        Terms([3, 7, 9, 20], n_free=2, n_free_factors=1, has_tested=True),
        Terms([5, 1], n_free=1, n_free_factors=0, has_tested=True),
        Terms([8, 2, 4, 6], n_free=2, n_free_factors=1, has_tested=True),
    ]
    fits = variables.regress(terms, None)
    for number, (genes, n_free, n_free_factors, _) in enumerate(terms):
        factors = np.delete(X, genes[:2], 1) @ np.delete(variables.factors, genes[:2], 0)
        free = np.c_[X[:, genes[1 : 1 + n_free]], factors[:, :n_free_factors]]
        design = np.c_[h * free, X[:, genes[1:]], factors]
        b = np.linalg.lstsq(design, X[:, genes[0]])[0]
        expected = b[free.shape[1]] + np.array([-0.5, 0.5]) * b[0]
        np.testing.assert_allclose(fits.coefficient[:, number], expected, atol=1e-4)
        for own in 0, 1:
            residual = fits.residual[own].of(Z[side == own].T)[number]
            np.testing.assert_allclose(
                residual, (X[:, genes[0]] - design @ b)[side == own], atol=1e-3
            )


def test_words_mirror_when_the_conditions_are_exchanged_and_ignore_the_sign():
    rng = np.random.default_rng(0)
    a, b = rng.normal(0, 0.3, (2, 500))
    words = describe_change(a, b)
    mirror = {"gained": "lost", "stronger": "weaker", "reversed": "reversed"}
    mirror |= {word: other for other, word in mirror.items()}
    assert set(words) == set(mirror)
    assert list(describe_change(b, a)) == [mirror[word] for word in words]
    assert list(describe_change(-a, -b)) == list(words)


def test_a_batch_counts_only_for_genes_that_vary_in_both_of_its_conditions():
    """G0 and G1 are linked in batch 0 alone, where one condition has a constant G0."""
    adata = AnnData(np.random.default_rng(0).normal(size=(2000, 10)))
    adata.obs["condition"], adata.obs["batch"] = np.arange(2000) % 2, np.arange(2000) // 1000
    adata.X[:1000, 0] += adata.X[:1000, 1]
    adata.X[:1000:2, 0] = 1
    with quietly():
        dnpn.tl.differential_network(adata, "condition", reference=0, batch_key="batch", lam=1)
        dnpn.tl.significance(adata, n_permutations=1, n_candidates=45)
    edges = dnpn.get.edges(adata, fdr=1).set_index(["gene_a", "gene_b"])
    assert edges.loc[("0", "1"), "pvalue"] > 0.01
