"""A fitted network in a few lines of plain text.

The lines come in the order in which a reader needs them: the checks that the data failed, the
findings, other warnings, and last how the fit was made.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.messages import counted
from ..data.settings import Settings
from ..inference.pvalues import DEFAULT_FDR
from .record import Record
from .significance import Significance
from .summary_lines import (
    N_NAMED,
    Line,
    check_lines,
    first_few,
    lay_out,
    note_lines,
    replicates_line,
)

_UNTESTED = "not tested, and edges appear even in noise: run dnpn.tl.significance(adata)"
_BROAD = (
    "The difference is broad: many correlations change together, and any edges are a few of many. "
    "To learn which gene programmes change, run:"
)
# The fit's arguments that say what the rows and values are, which `dnpn.tl.modules` takes too.
_SHARED_ARGUMENTS = (
    *("batch_key", "sample_key", "covariates"),
    *("method", "depth_key", "layer", "use_raw", "gene_symbols"),
)


def summarise(
    result: Record, *, respell: Callable[[str], str] = str, modules_call: str | None = None
) -> str:
    """The summary of a fit, and of its tests if it has any.

    The command line passes `respell` (see `lay_out`), and its own `modules_call` in place of the
    Python call that the summary of a broad difference recommends.
    """
    tests = result.significance
    lines = check_lines(result.checks)
    lines += _findings(result, tests) if tests else _before_tests(result)
    if tests and tests.is_broad:
        call = modules_call or _python_call(modules_arguments(result.fit.settings))
        lines += [Line("next", _BROAD), Line("", call, is_code=True)]
    lines += note_lines(result.notes, result.checks)
    lines += _details(result)
    title = f"Differential network: {result.group} against {result.reference}"
    return lay_out(title, lines, respell)


def modules_arguments(settings: Settings) -> dict[str, Any]:
    """The arguments with which `dnpn.tl.modules` compares the same rows as this fit."""
    arguments: dict[str, Any] = {
        "groupby": settings.groupby,
        "reference": settings.reference,
        "group": settings.group,
    }
    for name in _SHARED_ARGUMENTS:
        if (value := getattr(settings, name)) != getattr(Settings, name):
            arguments[name] = list(value) if isinstance(value, tuple) else value
    return arguments


def _python_call(arguments: dict[str, Any]) -> str:
    keywords = [f"{name}={value!r}" for name, value in arguments.items() if name != "groupby"]
    return f"dnpn.tl.modules(adata, {arguments['groupby']!r}, {', '.join(keywords)})"


def _before_tests(result: Record) -> list[Line]:
    lines = [Line("significance", _UNTESTED)]
    # A fit of counts can hold genes that are too rare to be tested, and its first edges are often
    # theirs. Only the tests tell which, so no edge of counts is named before them.
    if not result.fit.method.reads_depth:
        first = first_few(_pair_names(result.edges())).removeprefix(": ")
        lines.append(Line("first edges", first or "none"))
    sign = f"delta > 0: lower partial correlation in {result.group} than in {result.reference}"
    return [*lines, Line("sign", sign)]


def _findings(result: Record, tests: Significance) -> list[Line]:
    overall = tests.overall
    verdict = f"p = {overall.pvalue:.3g} ({overall.scheme}, {len(overall.null):,} times)"
    lines = [Line("any change?", verdict)]
    rate = f", at q <= {DEFAULT_FDR}"
    if tests.genes and tests.pairs:  # dnpn 0.1 tested neither
        genes, pairs = result.gene_table(DEFAULT_FDR), result.pair_table(DEFAULT_FDR)
        n_genes = np.count_nonzero(~np.isnan(tests.genes.pvalue))
        rewired = f"{len(genes):,} of {n_genes:,} are rewired{rate}"
        differ = f"{tests.pairs.n_significant:,} of {tests.pairs.n_tested:,} correlations differ"
        if tests.pairs.n_significant > len(pairs):
            differ = f"at least {differ} ({len(pairs):,} are kept)"
        # The leading pairs of a broad difference are an arbitrary few of thousands.
        leading_pairs = [] if tests.is_broad else _pair_names(pairs)
        lines += [
            Line("which genes?", rewired + first_few(genes.index)),
            Line("which pairs?", differ + first_few(leading_pairs)),
        ]
        rate = ""
    edges = result.edges(fdr=DEFAULT_FDR)
    found = f"{len(edges):,} of {len(tests.edges):,} tested are significant{rate}"
    found += first_few(_pair_names(edges))
    if tests.edges.is_shifted and len(edges):
        found += "; their estimates are shrunk"
    return [*lines, Line("which edges?", found), *_hidden_factors(tests)]


def _hidden_factors(tests: Significance) -> list[Line]:
    if (n_hidden := tests.edges.n_hidden) is None:  # tested by dnpn 0.1 or 0.2
        return []
    if not n_hidden:
        return [Line("", "No hidden factor was taken out of the edges.")]
    text = f"{counted(n_hidden, 'hidden factor')} {'was' if n_hidden == 1 else 'were'} taken out"
    return [Line("", f"{text} of the edges (n_hidden=0 turns this off).")]


def _pair_names(table: pd.DataFrame) -> list[str]:
    """The first rows as 'A-B (lost)', and one more than is shown, so that '...' can follow."""
    table = table[: N_NAMED + 1]
    names = [f"{a}-{b}" for a, b in zip(table["gene_a"], table["gene_b"], strict=True)]
    return [
        f"{name} ({change})" if change else name
        for name, change in zip(names, table["change"], strict=True)
    ]


def _details(result: Record) -> list[Line]:
    tests, path = result.significance, result.path
    chosen = "by StARS" if result.selected_by == "StARS" else f"set by {result.selected_by}"
    network = (
        f"{counted(len(result.edges()), 'edge')} at penalty {result.selected_lambda:.4g}, "
        f"{chosen}; the path has {counted(len(path.lambdas), 'knot')}, to "
        f"{counted(path.edge_counts[-1], 'edge')}"
    )
    return [
        Line("data", _data(result)),
        replicates_line(result.fit.settings, by_batch=bool(tests and tests.by_batch)),
        Line("method", _method(result)),
        Line("selected", network),
    ]


def _data(result: Record) -> str:
    parts = [counted(len(result.genes), "gene")]
    for name, sources in result.sources.groupby("condition", sort=False):
        rows = counted(sources["n_rows"].sum(), "row")
        parts.append(f"{name}: {rows} in {counted(len(sources), 'source')}")
    return "; ".join(parts)


def _method(result: Record) -> str:
    settings = result.fit.settings
    text = result.fit.method.describe(int(result.fit.sources.in_blocks.sum()))
    if settings.covariates:
        text += f"; adjusted for {', '.join(settings.covariates)}"
    if settings.pooling == "balanced":
        text += "; batches balanced"
    if result.fit.allowed_pairs is not None:
        text += f"; edges among {counted(result.n_pairs, 'given pair')}"
    if result.fit.noise is not None:
        weights = result.gene_weights
        most = f"penalty up to {weights.max():.2g} times, for {weights.idxmax()}"
        text += f"; noisy genes are weighted down ({most})"
    return text
