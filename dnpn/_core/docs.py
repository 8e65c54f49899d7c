"""The description of each argument that several functions share, written once and filled in."""

import re
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

_F = TypeVar("_F", bound=Callable[..., object])

# Each key is a heading of a docstring's "Parameters", and each value the text under it.
SHARED = {
    "adata": """
        Rows (cells or specimens) x genes: in memory, backed or lazy. NaN marks a missing value.
        """,
    "groupby": "The column of `obs` with the conditions.",
    "reference": """
        The label of the baseline condition. `"rest"` stands for all labels other than `group`.
        Their correlations are computed within each label, and then pooled.
        """,
    "group": """
        The label of the condition that is compared with it. It may be left out if there are two.
        """,
    "batch_key": """
        The column of batches, platforms or donors. Correlations are computed within each batch of
        each condition (a *source*) and then pooled, so batch effects need no correction.
        """,
    "sample_key": """
        The column of patients or donors. The rows of one are resampled together, and the tests
        count them as one replicate.
        """,
    "covariates": """
        Columns of `obs`, numeric or categorical, whose effect on each gene is removed within each
        condition. Rows that lack a value are left out.
        """,
    "layer, use_raw": """
        Take the values of the genes of `adata.var` from a layer or from `raw`, not from `X`.
        """,
    "mask_var": """
        The genes to use: a boolean column of `var`, a boolean array, or gene names. By default all.
        """,
    "n_top_genes": """
        Use only this many of those genes: the most informative ones that can be tested. For ranks
        they have the largest variance within sources. For counts, their variation stands out most
        from counting noise. The choice looks at no correlation, and reads the values once more.
        """,
    "gene_symbols": """
        The column of `var` (or `raw.var`) that names the genes, here and in every result.
        """,
    "method": """
        `"kendall"` or `"normal_scores"` for continuous values, which use only ranks and give the
        same tests, or `"counts"` for raw counts.
        """,
    "depth_key": """
        For counts, the column of `obs` with each row's depth, such as its total count. By default
        it is a total over all genes of the matrix, in which dominant genes weigh less.
        """,
    "n_permutations": "How many times the labels are rearranged: from 99 to 1,000,000.",
    "batch_replicates": """
        Take batches that hold one condition as the replicates. With False their rows or samples
        are, and whatever differs between such batches counts as a difference of the conditions.
        """,
    "key": "The name of the result.",
    "key_added": "The name under which the result is stored.",
    "rng": "Seeds the random draws. The result does not depend on `n_jobs` or `executor`.",
    "n_jobs": "The number of threads; -1 is all cores.",
    "executor": """
        A `concurrent.futures.Executor` or a Dask client, on which to do the work on the rows.
        """,
    "copy": """
        Return an annotated copy, and leave `adata` as it is. A backed file's copy is in memory.
        """,
}
_PLACEHOLDER = re.compile(r"^( *)\{([\w, ]+)\}$", re.MULTILINE)


def documented(own: Mapping[str, str] | None = None) -> Callable[[_F], _F]:
    """A decorator that fills in each line of a docstring that holds only a `{heading}`.

    The line `{layer, use_raw}` becomes the heading `layer, use_raw`, with its text indented below.
    The text comes from `own`, a package's own entries, or else from `SHARED`. Other braces, as in
    examples, are left alone.
    """
    entries = {**SHARED, **(own or {})}

    def entry(found: re.Match[str]) -> str:
        margin, heading = found.groups()
        text = textwrap.indent(textwrap.dedent(entries[heading]).strip(), "    ")
        return textwrap.indent(f"{heading}\n{text}", margin)

    def decorate(function: _F) -> _F:
        if function.__doc__:  # `python -OO` removes docstrings
            function.__doc__ = _PLACEHOLDER.sub(entry, function.__doc__)
        return function

    return decorate
