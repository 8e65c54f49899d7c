"""Which modules the plot and the explorer show."""

from dataclasses import replace

import numpy as np
from dnpn.widgets import PathExplorer
from matplotlib.figure import Figure

import dnpn
from dnpn.result.stored import load_modules, save_modules

from ..modules.studies import add_factor, noise, run
from ..pl.drawn import fitted, labels


def test_a_module_found_with_the_labels_needs_a_rate_that_it_passes():
    adata, rng = noise(n_genes=40)
    add_factor(adata, range(12), rng.normal(size=adata.n_obs))
    add_factor(adata, range(12, 24), rng.normal(size=adata.n_obs), control=0)
    run(adata, n_permutations=99)
    record = load_modules(adata, "dnpn_modules")
    found, (first, last) = record.findings, record.names
    findings = replace(
        found,
        modules=[found.modules[0], replace(found.modules[1], found_by="subset")],
        strengths=replace(found.strengths, qvalue=np.array([0.9, 0.15])),
    )
    scores = adata.obsm["dnpn_modules"].to_numpy()
    save_modules(adata, "dnpn_modules", replace(record, findings=findings), scores)
    adata.obs["source"] = "one"
    dnpn.tl.significance(fitted(adata, n_edges=10), n_permutations=19)

    explorer = PathExplorer(adata)
    for fdr, expected in (0.1, [first]), (0.2, [first, last]), (0.05, [first]):
        ax = dnpn.pl.modules(adata, fdr=fdr, ax=Figure().add_subplot())
        assert {label.split()[0] for label in labels(ax.get_yticklabels())} == set(expected)
        explorer.fdr = fdr
        assert list(explorer._display.gene_looks.colours) == expected
