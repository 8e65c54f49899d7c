"""The tables of `dnpn.get`: a result's arrays as DataFrames with gene names."""

import numpy as np
import pandas as pd

from .._core.validation import check_share
from ..estimation.condition_networks import ConditionNetworks
from ..estimation.stars import Stars
from ..inference.edge_results import EdgeTests
from ..inference.pvalues import UNKNOWN, GeneTests, PairTests, describe_change
from ..path.solution import Trace


def path_table(
    path: Trace, correlations: np.ndarray, stars: Stars | None, lam: float
) -> pd.DataFrame:
    """Every edge of the path at the penalty `lam`, indexed by `pair_codes`."""
    columns = {
        "delta": path.at(lam),
        "lambda_entry": path.entry_lambdas,
        "corr_reference": correlations[0],
        "corr_group": correlations[1],
    }
    if stars:
        columns["stability"] = stars.stability(lam, len(path.rows))
    codes = pair_codes(np.array([path.rows, path.columns]), path.n_genes)
    return pd.DataFrame(columns, codes)[path.is_edge]


def selected_edges(genes: pd.Index, on_path: pd.DataFrame, tests: EdgeTests | None) -> pd.DataFrame:
    """The edges of a `path_table` that are not zero, with their tests where they have one."""
    table = on_path[on_path["delta"] != 0]
    if tests is None:
        table = table.assign(partial_reference=np.nan, partial_group=np.nan, change=UNKNOWN)
    else:
        table = table.join(_test_table(tests, len(genes)))
        table["change"] = [word if isinstance(word, str) else UNKNOWN for word in table["change"]]
    return _named(genes, table.astype({"change": object}))


def significant_edges(
    genes: pd.Index, on_path: pd.DataFrame, tests: EdgeTests, fdr: float
) -> pd.DataFrame:
    """The tested edges with a q-value of at most `fdr`, whether or not the path has them."""
    tested = _test_table(tests, len(genes))
    table = on_path.reindex(tested.index).join(tested)
    for name, values in zip(("corr_reference", "corr_group"), tests.correlations, strict=True):
        table[name] = np.where(table["lambda_entry"].isna(), values, table[name])
    if tests.n_hidden is not None:  # tests by dnpn 0.1 and 0.2 keep the deltas that they showed
        table["delta"] = table["delta_refit"]  # no penalty applies to this table
    table = table.sort_values("pvalue", kind="stable")
    return _named(genes, table[table["qvalue"] <= fdr].astype({"change": object}))


def gene_table(genes: pd.Index, tests: GeneTests) -> pd.DataFrame:
    """Every gene, the most rewired first."""
    columns = {"score": tests.score, "pvalue": tests.pvalue, "qvalue": tests.qvalue}
    table = pd.DataFrame(columns, genes.rename("gene"))
    return table.sort_values("score", ascending=False, kind="stable")


def pair_table(genes: pd.Index, tests: PairTests, edges: EdgeTests) -> pd.DataFrame:
    """Every kept pair, the strongest first."""
    codes = pair_codes(tests.gene_pairs, len(genes))
    columns = {
        "corr_reference": tests.correlations[0],
        "corr_group": tests.correlations[1],
        "pvalue": tests.pvalue,
        "qvalue": tests.qvalue,
        "is_edge": np.isin(codes, pair_codes(edges.significant_pairs, len(genes))),
        "change": pd.Series(describe_change(*tests.correlations), codes, dtype=object),
    }
    return _named(genes, pd.DataFrame(columns, codes))


def link_table(genes: pd.Index, networks: ConditionNetworks, edges: np.ndarray) -> pd.DataFrame:
    """The table of `dnpn.get.condition_networks`. `edges` is 2 x the significant edges."""
    linked, changed = (pair_codes(ends, len(genes)) for ends in (networks.gene_pairs, edges))
    unlinked = np.setdiff1d(changed, linked)
    entries = np.concatenate([linked, unlinked])
    partial = np.hstack([networks.partial, np.zeros((2, len(unlinked)))])
    a, b = np.divmod(entries, len(genes))
    columns = {
        "gene_a": genes.to_numpy()[a],
        "gene_b": genes.to_numpy()[b],
        "partial_reference": partial[0],
        "partial_group": partial[1],
        "is_edge": np.isin(entries, changed),
    }
    order = np.argsort(-np.abs(partial).max(axis=0), kind="stable")
    return pd.DataFrame({name: values[order] for name, values in columns.items()})


def within(table: pd.DataFrame, fdr: float | None) -> pd.DataFrame:
    """The rows with a q-value of at most `fdr`, or all."""
    if fdr is None:
        return table
    check_share("fdr", fdr, up_to_one=True)
    return table[table["qvalue"] <= fdr]


def pair_codes(gene_pairs: np.ndarray, n_genes: int) -> np.ndarray:
    """One integer for each column of 2 x pairs gene positions."""
    return gene_pairs[0].astype(np.int64) * n_genes + gene_pairs[1]


def _test_table(tests: EdgeTests, n_genes: int) -> pd.DataFrame:
    columns = {
        "delta_refit": tests.estimate,
        "ci_low": tests.estimate - tests.margin,
        "ci_high": tests.estimate + tests.margin,
        "pvalue": tests.pvalue,
        "qvalue": tests.qvalue,
        "partial_reference": tests.partial[0],
        "partial_group": tests.partial[1],
        "change": tests.change,
    }
    return pd.DataFrame(columns, pair_codes(tests.gene_pairs, n_genes))


def _named(genes: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    """A table that is indexed by `pair_codes`, with the two gene names in front instead."""
    first, second = genes.to_numpy()[np.array(np.divmod(table.index.to_numpy(int), len(genes)))]
    names = pd.DataFrame({"gene_a": first, "gene_b": second})
    return pd.concat([names, table.reset_index(drop=True)], axis=1)
