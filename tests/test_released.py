"""The two promises. Releases 0.1.0 to 0.3.0 wrote the fixtures: never write them again."""

import importlib
import inspect
import json
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import dnpn
from dnpn.cli import main
from dnpn.result.reopen import fitted_loss
from tests.fixtures.studies import DESIGNS, study
from tests.oracles import violation

FIXTURES = Path(__file__).parent / "fixtures"
VERSIONS = "0.1", "0.2", "0.3"
INTERFACES = {v: json.loads((FIXTURES / f"interface_{v}.json").read_text()) for v in VERSIONS}
NAMES = [(v, *item) for v, interface in INTERFACES.items() for item in interface["names"].items()]
FLAGS = [
    ("fit", INTERFACES["0.1"]["flags"]),
    *(item for v in VERSIONS[1:] for item in INTERFACES[v]["flags"].items()),
]
RESULTS = json.loads((FIXTURES / "format_1_designs.json").read_text())
METHODS = {v: json.loads((FIXTURES / f"format_{v}_methods.json").read_text()) for v in (2, 3)}
LATER_FITS = [(version, method) for version, methods in METHODS.items() for method in methods]
TABLES_SINCE_3 = "condition_networks", "modules", "module_pairs", "module_genes", "checks"


def stored(name, version=1):
    return anndata.read_h5ad(FIXTURES / f"format_{version}_{name}.h5ad")


def assert_starts_with(table, known, but="change"):
    """The table has the released columns first, with the released values.

    A fit stores no words for its changes: they follow from its values by today's rule.
    """
    known = pd.DataFrame(known)
    found = table.iloc[:, : known.shape[1]].reset_index(drop=True)
    found, known = (own.drop(columns=but, errors="ignore") for own in (found, known))
    pd.testing.assert_frame_equal(found, known, check_dtype=False, rtol=1e-9)


@pytest.mark.parametrize(("version", "name", "released"), NAMES, ids=lambda x: str(x)[:40])
def test_every_name_keeps_its_arguments(version, name, released):
    module, _, attribute = name.rpartition(".")
    assert attribute in importlib.import_module(module).__all__
    value = getattr(importlib.import_module(module), attribute)
    if released is not None:
        now = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(value).parameters.values()
        ]
        if name == "dnpn.tl.replicate":  # whose default overruled a stored False, by mistake
            released = [
                [*p[:2], "<as stored>"] if p[0] == "batch_replicates" else p for p in released
            ]
        assert [p for p in now if p in released] == released
        assert all(p[1] == "KEYWORD_ONLY" and p[2] for p in now if p not in released)


@pytest.mark.parametrize(("command", "flags"), FLAGS)
def test_every_flag_is_kept(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("version", INTERFACES)
def test_every_attribute_and_column_is_kept(version):
    adata, design = stored("weights"), {"reference": "control", "batch_key": "source"}
    dnpn.tl.differential_network(adata, "condition", **design)
    dnpn.tl.significance(adata, n_permutations=9)
    result = dnpn.get.result(adata)
    for value in result, result.path, dnpn.widgets.PathExplorer(adata):
        members = INTERFACES[version]["members"].get(type(value).__name__, [])
        assert all(hasattr(value, name) for name in members)
    tables = {
        "edges": dnpn.get.edges(adata),
        "hubs": dnpn.get.hubs(adata).reset_index(),
        "genes": dnpn.get.genes(adata).reset_index(),
        "pairs": dnpn.get.pairs(adata),
        "scan": dnpn.tl.scan(adata, "condition", n_permutations=99, **design),
        "sources": result.sources,
        "enrichment": dnpn.tl.enrichment(adata, ["G1", "G2"]).reset_index(),
        "precision_recall": dnpn.precision_recall(result.path, adata.varp["truth"]),
    }
    if version == "0.3":
        both = stored("normal_scores", 3)
        tables["replicate"] = dnpn.tl.replicate(both, study("normal_scores", 1), n_permutations=99)
        tables |= {name: getattr(dnpn.get, name)(both) for name in TABLES_SINCE_3}
    for name, columns in INTERFACES[version]["columns"].items():
        assert list(tables[name].columns[: len(columns)]) == columns


@pytest.mark.parametrize("name", RESULTS)
def test_format_1_opens_whole(name):
    adata, known = stored(name), RESULTS[name]
    result = dnpn.get.result(adata)
    assert (result.pvalue, result.selected_lambda) == (known["pvalue"], known["penalty"])
    assert (result.notes, result.left_out) == (known["notes"], known["left_out"])
    assert list(result.gene_weights) == pytest.approx(known["gene_weights"])
    assert list(result.path.lambdas) == known["knots"]
    edges = pd.DataFrame(known["edges"])
    assert_starts_with(dnpn.get.edges(adata), edges)
    assert dnpn.get.edges(adata, fdr=0.5).iloc[:, :2].to_numpy().tolist() == known["significant"]
    assert (
        dnpn.get.hubs(adata)["degree"].sum() == 2 * dnpn.get.graph(adata).size() == 2 * len(edges)
    )
    assert f"p = {known['pvalue']}" in repr(result)
    assert adata.uns["dnpn"]["format_version"] == 1


@pytest.mark.parametrize("name", RESULTS)
def test_format_1_is_drawn_explored_and_tested_again(name):
    adata, known = stored(name), pd.DataFrame(RESULTS[name]["edges"])
    for _ in "as stored", "tested again":
        for plot in "heatmap", "intervals", "network", "null", "path", "sources", "stability":
            assert getattr(dnpn.pl, plot)(adata).has_data()
        panel = dnpn.pl.edge(adata, *known.iloc[0, :2]).child_axes[0]
        assert f"correlation {known['corr_reference'][0]:z.2f}" in panel.get_title()
        pyplot.close("all")
        explorer = dnpn.widgets.PathExplorer(adata)
        np.testing.assert_array_equal(explorer.edges["delta"], known["delta"])
        dnpn.tl.significance(adata, n_permutations=19)
    assert dnpn.get.result(adata).pvalue == 0.05


@pytest.mark.parametrize("name", ["counts", "gaps"])
def test_format_1_goes_back_to_the_estimator_that_made_it(name):
    adata = stored(name)
    dnpn.tl.significance(adata, n_permutations=1)  # writes the current format
    result = dnpn.get.result(adata)
    loss, lam = fitted_loss(adata, result._record), result.selected_lambda
    weights = np.outer(result.gene_weights, result.gene_weights)
    np.testing.assert_allclose(1.0 if loss.weights is None else loss.weights, weights)
    assert violation(loss.A, loss.B, result.path.delta(lam).toarray(), lam, weights) < 1e-9


@pytest.mark.parametrize(("version", "method"), LATER_FITS)
def test_a_later_fit_opens_whole(version, method):
    adata, known = stored(method, version), METHODS[version][method]
    result = dnpn.get.result(adata)
    assert (result.pvalue, result.selected_lambda) == (known["pvalue"], known["penalty"])
    assert (result.notes, result.left_out) == (known["notes"], known["left_out"])
    assert list(result.gene_weights) == pytest.approx(known["gene_weights"])
    assert list(result.path.lambdas) == known["knots"]
    assert_starts_with(dnpn.get.edges(adata), known["edges"])
    assert_starts_with(dnpn.get.edges(adata, fdr=0.5), known["significant"])
    assert_starts_with(dnpn.get.genes(adata).reset_index(), known["genes"])
    assert_starts_with(dnpn.get.pairs(adata, fdr=0.5), known["pairs"])
    assert f"p = {known['pvalue']}" in repr(result)
    assert adata.uns["dnpn"]["format_version"] == version


@pytest.mark.parametrize(("version", "method"), LATER_FITS)
def test_a_later_fit_is_drawn_explored_and_tested_again(version, method):
    adata, known = stored(method, version), pd.DataFrame(METHODS[version][method]["edges"])
    for _ in "as stored", "tested again":
        for plot in "heatmap", "intervals", "network", "null", "path", "sources", "stability":
            assert getattr(dnpn.pl, plot)(adata).has_data()
        panel = dnpn.pl.edge(adata, *known.iloc[0, :2]).child_axes[0]
        assert f"correlation {known['corr_reference'][0]:z.2f}" in panel.get_title()
        pyplot.close("all")
        explorer = dnpn.widgets.PathExplorer(adata)
        explorer.lam = METHODS[version][method]["penalty"]
        np.testing.assert_array_equal(explorer.edges["delta"], known["delta"])
        dnpn.tl.significance(adata, n_permutations=19)
    assert dnpn.get.result(adata).pvalue == 0.05


@pytest.mark.parametrize(("version", "method"), LATER_FITS)
def test_a_later_fit_goes_back_to_the_estimator_that_made_it(version, method):
    adata = stored(method, version)
    dnpn.tl.significance(adata, n_permutations=1)  # writes the current format
    result = dnpn.get.result(adata)
    loss, lam = fitted_loss(adata, result._record), result.selected_lambda
    assert violation(loss.A, loss.B, result.path.delta(lam).toarray(), lam, loss.weights) < 1e-9


@pytest.mark.parametrize("method", DESIGNS)
def test_what_release_3_added_opens_whole_and_is_drawn(method):
    adata, known = stored(method, 3), METHODS[3][method]
    for name in TABLES_SINCE_3[:-1]:
        assert_starts_with(getattr(dnpn.get, name)(adata), known[name], but=[])
    for key in "dnpn", "dnpn_modules":
        expected = ["merged_rest"] if DESIGNS[method]["reference"] == "rest" else []
        assert list(dnpn.get.checks(adata, key)["check"]) == expected
    assert adata.uns["dnpn_modules"]["format_version"] == 1
    assert "did not look for axes" in repr(dnpn.get.result(adata, "dnpn_modules"))
    assert set(dnpn.get.module_pairs(adata)["axis"]) <= {""}
    for needs_axes in dnpn.get.axes, dnpn.tl.explain:
        with pytest.raises(ValueError, match=r"To get them, run dnpn\.tl\.modules again"):
            needs_axes(adata)
    dnpn.pl.modules(adata)
    dnpn.pl.module(adata, known["modules"]["module"][0])
    dnpn.pl.condition_networks(adata)
    assert len(pyplot.get_fignums()) >= 3
    pyplot.close("all")


@pytest.mark.parametrize("method", DESIGNS)
def test_the_results_of_release_3_replicate(method):
    adata, other = stored(method, 3), study(method, 1)
    table = dnpn.tl.replicate(adata, other, n_permutations=99)
    assert ("edge", "G12", "G13") in table[table["replicates"]].set_index(["kind", "a", "b"]).index
    table = dnpn.tl.replicate(adata, other, key="dnpn_modules", n_permutations=99)
    lost = table.set_index("a").loc[METHODS[3][method]["modules"]["module"][0]]
    assert lost["replicates"]
    assert lost["effect_other"] == pytest.approx(lost["effect"], abs=0.15)


def test_a_merged_rest_gets_separate_sources_when_tested_again_or_replicated():
    """G14 to G19 are independent, and only have a higher mean in one label of the rest."""
    adata, other = stored("kendall", 3), study("kendall", 1)
    shifted = [f"G{k}" for k in range(14, 20)]

    def among_shifted(pairs):
        return pairs[pairs["gene_a"].isin(shifted) & pairs["gene_b"].isin(shifted)]

    assert among_shifted(dnpn.get.pairs(adata, fdr=None))["corr_reference"].mean() > 0.4
    table = dnpn.tl.replicate(adata, other, key="dnpn_modules", n_permutations=99).set_index("a")
    assert table.loc["G16_G17", "effect"] < -0.4
    assert table.loc["G16_G17", "effect_other"] == pytest.approx(0, abs=0.1)
    dnpn.tl.significance(adata, n_permutations=99)
    pairs = among_shifted(dnpn.get.pairs(adata, fdr=None))
    assert pairs["corr_reference"].mean() == pytest.approx(0, abs=0.05)
    assert list(dnpn.get.checks(adata)["check"]) == ["merged_rest"]  # the path is still the old one
    assert len(dnpn.get.result(adata).sources) == 2
