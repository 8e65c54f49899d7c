import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import dnpn
from dnpn.methods.counts import _kernels, fitting
from dnpn.methods.counts.posterior import posterior
from dnpn.methods.products import paired_sums, product_sums
from dnpn.result.reopen import reopen
from tests.helpers import fit

COUNTS = {"method": "counts", "depth_key": "depth"}


def lognormal_counts(means, sigmas, n_rows=2000):
    """Both conditions hold the same rows, so that neither borrows anything from the other."""
    rng = np.random.default_rng(0)
    depth, age = np.exp(rng.normal(0, 0.4, n_rows)), rng.normal(size=n_rows)
    level = np.log(np.outer(depth, means)) + 0.3 * age[:, None]
    X = rng.poisson(np.exp(level + sigmas * rng.normal(size=level.shape)))
    obs = {"depth": np.tile(depth, 2), "age": np.tile(age, 2), "source": "all"}
    obs = pd.DataFrame(obs | {"condition": np.repeat(["control", "case"], n_rows)})
    return anndata.AnnData(np.vstack([X, X]), obs.rename(index=str))


def test_the_model_is_the_likeliest_one():
    adata = lognormal_counts([0.3, 1, 4], [1.4, 0.8, 0.4])
    with reopen(adata, fit(adata, **COUNTS, covariates="age", n_edges=0)._record) as estimator:
        model, age = estimator.method.model, estimator.design.covariates[:2000, 0]
    nodes, weights = special.roots_hermitenorm(80)
    log_depth = np.log(adata.obs["depth"].to_numpy()[:2000])

    def loss(parameters, counts):
        mean, slope, sigma = parameters
        log_rate = (log_depth + mean + slope * age)[:, None] + sigma * nodes
        log_density = counts[:, None] * log_rate - np.exp(log_rate) + np.log(weights)
        return -special.logsumexp(log_density, axis=1).mean()

    for gene, counts in enumerate(adata.X[:2000].T):
        mean, slope, sigma = optimize.minimize(loss, [0, 0, 0.5], (counts,)).x
        # The table's sigmas are 19% apart, and reading between them adds up to 2%.
        assert model.sigma[0, gene] == pytest.approx(sigma, rel=0.025)
        log_mean_count = model.means[0, gene] + model.sigma[0, gene] ** 2 / 2
        assert log_mean_count == pytest.approx(mean + sigma**2 / 2, abs=0.01)
        assert model.slopes[0, 0, gene] == pytest.approx(slope, abs=0.01)


def test_a_model_that_has_not_converged_is_reported(monkeypatch):
    adata = lognormal_counts([5, 5], [0.5, 2.5], 500)
    assert not fit(adata, **COUNTS, n_edges=0).notes
    monkeypatch.setattr(fitting, "_MOST_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="did not converge.*'1'"):
        fit(adata, **COUNTS, n_edges=0)
    assert list(dnpn.get.checks(adata)["check"]) == ["count_model"]


def test_sums_of_posteriors_skip_what_is_unknown():
    rng = np.random.default_rng(0)
    level, sigma = rng.normal(1, 2, (150, 13)), rng.uniform(0.1, 2, 13)
    X = rng.poisson(np.exp(level)) * rng.choice([1, 0.7, np.nan], level.shape)
    level[3], level[:, 5], groups = -np.inf, np.nan, np.sort(rng.integers(3, size=150))
    terms = posterior(X, level, sigma, n_values=2, groups=groups)
    assert (np.isnan(terms.values) == ~np.isfinite(X + level)).all()
    expected = np.nan_to_num(terms.values).swapaxes(1, 2) @ np.eye(3)[groups]
    np.testing.assert_allclose([terms.score.T, terms.reliability.T], expected, atol=1e-4)


@pytest.mark.parametrize("count", [1, 5, 16, 17, 3000])
@pytest.mark.parametrize("share", [0.03, 0.5, 0.9])
def test_thinning_is_binomial(count, share):
    X = np.full((200, 100), count, np.float32)
    _kernels.thin(X, np.full(X.shape, np.log(share), np.float32), np.random.default_rng(0))
    values = np.arange(count + 1)
    found = np.bincount(X.astype(int).ravel(), minlength=count + 1).cumsum() / X.size
    # Kolmogorov's bound at the level 0.001.
    assert np.abs(found - stats.binom.cdf(values, count, share)).max() < 1.95 / X.size**0.5


def test_products_use_the_rows_that_have_both_genes():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(40, 6))
    Z[:, 1], Z[:10, 2], Z[5:30, 4] = np.nan, np.nan, np.nan
    seen, filled = (Z == Z).astype(float), np.nan_to_num(Z)
    sums, (j, k) = product_sums(Z), np.triu_indices(6, 1)
    np.testing.assert_allclose(sums.weight, seen.T @ seen)
    np.testing.assert_allclose(sums.squares, (filled**2).T @ seen)
    expected = (filled.T @ filled)[j, k], sums.squares[j, k], sums.squares[k, j]
    np.testing.assert_allclose(paired_sums(Z, np.array([j, k])), expected)
