"""Kendall beside normal scores: python -m benchmarks.methods"""

from functools import partial

import dnpn

from .calibration import DESIGN, quietly
from .edges import DIFFERENT
from .report import means, write_tables

STUDIES = "paper's model, 100 genes, 500 rows", "80 co-expressed genes, 100 rows"


def average_precisions(scenario, seed):
    adata, figures = scenario(seed), {}
    options = DESIGN | adata.uns["arguments"] | {"n_edges": 0, "max_edges": 100, "n_jobs": 1}
    for method in "kendall", "normal_scores":
        with quietly():
            dnpn.tl.differential_network(adata, **options, method=method)
        figures[method] = dnpn.average_precision(dnpn.get.result(adata).path, adata.varp["truth"])
    return figures


TABLES = {
    "precision": means(
        "Study",
        {"kendall": ".3f", "normal_scores": ".3f"},
        {name: partial(average_precisions, DIFFERENT[name]) for name in STUDIES},
        n_runs=30,
    )
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
