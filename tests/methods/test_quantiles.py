import numpy as np
import pytest
from scipy import stats

from dnpn.methods.counts.posterior import random_quantiles


@pytest.mark.parametrize("mean", [0.1, 8, 1000])
def test_quantiles_are_uniform_and_unrelated_to_the_level(mean):
    rng = np.random.default_rng(0)
    level = rng.normal(np.log(mean), 1, 20_000)
    X = rng.poisson(rng.lognormal(level, 0.8))
    quantiles = random_quantiles(X, level, np.array(0.8), rng)
    assert stats.kstest(quantiles, "uniform").statistic < 0.015
    assert abs(np.corrcoef(quantiles, level)[0, 1]) < 0.025


def test_missing_counts_and_empty_cells_have_none():
    X, level = np.array([np.nan, 0, 0]), np.array([0, -np.inf, np.nan])
    assert np.isnan(random_quantiles(X, level, np.array(1.0), np.random.default_rng(0))).all()
