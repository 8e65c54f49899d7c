import numpy as np
import pytest
from scipy import stats

import dnpn
from dnpn.methods.counts.reads import thin_reads
from tests.helpers import fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COUNTS = {"method": "counts", "depth_key": "depth", "max_edges": 5, "n_edges": 1}


def amplified(molecules, reads, rng):
    """Each molecule gives a geometric number of reads, at least one, with this mean."""
    return molecules + rng.poisson(rng.gamma(molecules, reads - 1))


def study(reads, seed=0, n_rows=1000):
    """Equal networks of one strong programme. Half of the genes fall fivefold in the cases."""
    rng = np.random.default_rng(seed)
    adata = dnpn.datasets.simulate_counts(30, n_rows, n_sources=1, n_changes=0)
    is_case = (adata.obs["condition"] == "case").to_numpy()[:, None]
    latent = 0.4 * rng.normal(size=(2 * n_rows, 1)) + 0.3 * rng.normal(size=adata.shape)
    means = np.geomspace(1, 5, 30) * np.where(is_case & (np.arange(30) % 2 == 0), 0.2, 1)
    adata.X = amplified(rng.poisson(means * np.exp(latent)), np.where(is_case, *reads[::-1]), rng)
    adata.obs["depth"] = 1.0
    return adata


@pytest.mark.parametrize("reads", [(3, 3), (30, 30), (400, 400), (40, 10), (1, 20)])
def test_the_dispersion_is_found_and_reported(reads):
    adata = study(reads)
    result = fit(adata, **COUNTS)
    np.testing.assert_allclose(result._record.fit.sources.dispersion, 2 * np.array(reads) - 1, 0.2)
    assert "not_umis" in list(dnpn.get.checks(adata)["check"])
    assert "reads without UMIs" in result._record.fit.method.describe(0)


@pytest.mark.parametrize("name", ["kang", "kang_bcells", "pbmc_sorted", "papalexi", "lcl_counts"])
def test_real_umis_and_bulk_counts_keep_poisson_noise(name, read_shared):
    adata = read_shared(name)
    adata = adata[:: -(-adata.n_obs // 1500)].copy()
    adata.obs["condition"] = np.where(np.arange(adata.n_obs) % 2, "control", "case")
    result = fit(adata, **COUNTS | {"depth_key": None}, batch_key=None, n_top_genes=60)
    assert (result._record.fit.sources.dispersion == 1).all()


@pytest.mark.parametrize(("mean", "reads"), [(0.5, 30), (3, 2), (3, 30), (20, 30)])
def test_thinned_reads_are_like_those_of_fewer_molecules(mean, reads):
    rng, sigma, dispersion = np.random.default_rng(0), np.array([0.5]), 2 * reads - 1
    expression = mean * np.exp(sigma * rng.normal(size=(120_000, 1)))
    X, direct = (amplified(rng.poisson(expression * s), reads, rng) / dispersion for s in (1, 0.3))
    level = np.full(X.shape, np.log(mean * reads / dispersion))
    thin_reads(X, np.full(X.shape, np.log(0.3)), level, sigma, dispersion, rng)
    assert stats.ks_2samp(X.round(6).ravel(), direct.round(6).ravel()).statistic < 0.02
    noise = [np.var(values - 0.3 * expression * reads / dispersion) for values in (X, direct)]
    assert noise[0] == pytest.approx(noise[1], rel=0.1)


@pytest.mark.calibration
def test_a_change_of_expression_in_reads_is_not_rewiring():
    alarms = 0
    for seed in range(10):
        adata = study((30, 30), seed)
        fit(adata, **COUNTS)
        dnpn.tl.significance(adata, n_permutations=99)
        alarms += dnpn.get.result(adata).pvalue <= 0.05
    assert alarms <= 2
