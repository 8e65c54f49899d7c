import anndata
import numpy as np


def with_programmes(labels=("control", "treated")):
    """Two modules of ten genes, the first weaker in the second condition, and eight donors."""
    rng = np.random.default_rng(0)
    adata = anndata.AnnData(rng.normal(size=(320, 40)))
    adata.obs_names = [f"row-{n}-of-a-patient" for n in range(320)]
    adata.var_names = [f"G{n}" for n in range(40)]
    adata.obs["condition"] = np.repeat(labels, 160)
    adata.obs["donor"] = [f"patient-{n % 8}" for n in range(320)]
    adata.X[:, :10] += rng.normal(size=(320, 1)) * np.repeat([2, 0.8], 160)[:, None]
    adata.X[:, 10:20] += 2 * rng.normal(size=(320, 1))
    return adata
