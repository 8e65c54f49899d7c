import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn._core.messages import Notes
from dnpn._core.runner import Runner
from dnpn.data.design import read_design
from dnpn.data.settings import Settings
from dnpn.estimation import resampling
from dnpn.estimation.stars import run_stars
from dnpn.path.loss import Loss
from dnpn.path.solver import Limits, Tracer, trace_path
from tests.helpers import fit, small
from tests.oracles import edge_set

STARS = {"n_edges": None, "max_edges": 500}


@pytest.mark.parametrize("seed", range(6))
def test_the_curve_and_selection_equal_a_brute_force_count(seed):
    rng = np.random.default_rng(seed)
    X, Y = np.split(small(14, 120, n_sources=1, rng=seed).X, 2)
    masks = [np.ones(120, bool), *(rng.permutation(120) < 96 for _ in range(5))]
    matrices = [[dnpn.pooled_correlation([Z[mask]]) for Z in (X, Y)] for mask in masks]
    full, *paths = (dnpn.solve_path(*pair) for pair in matrices)
    threshold = [0.02, 0.06, 0.15][seed % 3]
    stars = run_stars(
        full._trace, [Loss(*pair) for pair in matrices[1:]], 0.8, threshold, Runner(1), 91
    )

    def shares(lam):
        return np.mean([np.triu(path.delta(lam).toarray(), 1) != 0 for path in paths], axis=0)

    knots = np.unique(np.concatenate([path.lambdas for path in paths]))[::-1]
    knots = knots[knots >= stars.end]
    middles = (knots[1:] + knots[:-1]) / 2
    curve = np.maximum.accumulate([np.sum(2 * f * (1 - f)) / 91 for f in map(shares, middles)])
    ours = stars.instability[np.searchsorted(-stars.lambdas, -middles) - 1]
    np.testing.assert_allclose(ours, curve)
    assert stars.selected == pytest.approx(knots[np.argmax(curve > threshold)], abs=1e-12)
    lam = middles[np.argmax(curve > threshold) - 1]
    stability = stars.stability(lam, len(full._trace.rows))
    np.testing.assert_allclose(stability, shares(lam)[full._trace.rows, full._trace.columns])


@pytest.mark.parametrize("threshold", [0.002, 0.01, 0.4])
def test_short_stretches_select_what_long_ones_do(threshold, monkeypatch):
    options = STARS | {"max_edges": 120, "stars_threshold": threshold, "n_subsamples": 4}
    whole, short = small(60, 100), small(60, 100)
    with warnings.catch_warnings(action="ignore"):
        fit(whole, **options)
        monkeypatch.setattr("dnpn.estimation.stars._FEW_GENES", 0)
        fit(short, **options)
    edges = dnpn.get.edges(whole)
    pd.testing.assert_frame_equal(dnpn.get.edges(short), edges, rtol=0, atol=1e-10)
    further = min(120, max(2 * len(edges), len(edges) + 20))
    if threshold < 0.4:
        assert dnpn.get.edges(short, n_edges=further)["stability"].notna().all()


def test_the_default_threshold_recovers_the_papers_model():
    scores = []
    for seed in range(5):
        adata = dnpn.datasets.simulate(rng=seed)
        fit(adata, **STARS)
        found, truth = edge_set(adata.varp["dnpn"]), edge_set(adata.varp["truth"])
        scores.append(2 * len(found & truth) / (len(found) + len(truth)))
    assert np.mean(scores) > 0.75


def test_the_arguments_take_effect():
    adata = small(30, 200)
    strict, loose = (
        len(fit(adata, **STARS, stars_threshold=t)._record.edges()) for t in (0.01, 0.1)
    )
    assert strict < loose
    fit(adata, **STARS, n_subsamples=3, subsample_share=0.5, stars_threshold=0.1)
    assert set(dnpn.get.edges(adata)["stability"] * 3) - {0} == {1, 2, 3}
    assert dnpn.get.edges(adata, n_edges=400)["stability"].isna().all()


def test_it_says_when_the_paths_end_first_or_nothing_is_stable():
    with pytest.warns(UserWarning, match="paths ended at 3 edges.*Raise max_edges"):
        fit(small(n_rows=1000), n_edges=None, max_edges=3, stars_threshold=0.3)
    with pytest.warns(UserWarning, match="empty network"):
        fit(small(n_changes=0), n_edges=None, stars_threshold=1e-6)


def design_with_patients():
    """60 patients a condition on three platforms, of which the last lacks 20 controls."""
    adata = small()
    adata.obs["patient"] = np.arange(360) % 60 + 60 * (np.arange(360) >= 180)
    adata = adata[(np.arange(360) < 160) | (np.arange(360) >= 180)]
    return read_design(
        adata, Settings("condition", "control", "case", "source", "patient"), Notes()
    )


def test_subsamples_take_whole_samples_and_a_share_of_each_source():
    design = design_with_patients()
    masks = resampling.subsamples(design, design.sample, 10, 0.8, np.random.default_rng(0))
    assert len({mask.tobytes() for mask in masks}) == 10
    for mask in masks:
        assert not set(design.sample[mask]) & set(design.sample[~mask])
        assert list(np.bincount(design.source[mask])) == [48, 48, 32, 48, 48, 48]


@pytest.mark.parametrize("seed", range(4))
def test_paths_stop_where_the_most_crowded_one_does_and_a_repeat_is_followed_once(
    seed, monkeypatch
):
    rng = np.random.default_rng(seed)
    X, Y = np.split(small(40, 300, n_sources=1, rng=seed).X, 2)
    masks = [rng.permutation(300) < size for size in (300, 60, 250, 250)]
    whole, crowded, *calm = (
        Loss(*(dnpn.pooled_correlation([Z[mask]]) for Z in (X, Y))) for mask in masks
    )
    path, losses = trace_path(whole, Limits(200)), [crowded, *calm, calm[0]]
    expected = run_stars(path, [replace(loss) for loss in losses], 0.8, 0.04, Runner(1), 780)

    ends, advance = {}, Tracer.advance

    def recorded(tracer, loss, limits):
        ends.setdefault(id(loss), []).append(found := advance(tracer, loss, limits))
        return found

    monkeypatch.setattr(Tracer, "advance", recorded)
    monkeypatch.setattr("dnpn.estimation.stars._FEW_GENES", 0)
    monkeypatch.setattr("dnpn.estimation.stars._FEW_EDGES", 0)
    stars = run_stars(path, losses, 0.8, 0.04, Runner(1), 780)
    assert stars.passed and stars.selected == pytest.approx(expected.selected, abs=1e-12)
    n_entries = len(path.rows)
    np.testing.assert_array_equal(
        *(s.stability(1.001 * s.selected, n_entries) for s in (stars, expected))
    )
    assert len(ends[id(calm[0])]) <= len(ends[id(crowded)])
    assert ends[id(calm[0])][-1].edge_counts[-1] < 0.6 * ends[id(crowded)][-1].edge_counts[-1]
