"""Where to look: the test for any difference, over gene sets, groups and strata."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Notes, TooFewError, counted, listing, warn
from .._core.progress import progress_bar
from .._core.runner import Runner
from .._core.threads import serial_blas
from .._core.validation import check_integer
from ..data.design import is_rest, label_rows, name_groups, obs_column, read_design
from ..data.extract import extract
from ..data.request import Request, read_request
from ..data.settings import Settings
from ..data.store import open_store
from ..diagnostics.pitfalls import note_arguments, note_values
from ..estimation.estimator import Estimator
from ..inference.comparison import open_comparison
from ..inference.pvalues import adjusted, pooled_pvalues
from ..inference.sets import set_tests
from ._gene_sets import named_sets

_COLUMNS = ["group", "gene_set", "n_genes", "score", "pvalue", "qvalue", "leading_genes", "note"]
_POOLED_DRAWS = 200_000  # that the whole table should have, by default
_FEW_BATCHES = (
    "Each batch holds one condition, and they are too few to be the replicates. To compare these "
    "batches alone, pass batch_replicates=False."
)


def scan(
    adata: AnnData,
    groupby: str,
    *,
    reference: Any,
    group: Any = None,
    gene_sets: Iterable[str] | Mapping[str, Iterable[str]] | None = None,
    by: str | None = None,
    batch_key: str | None = None,
    sample_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    mask_var: Any = None,
    gene_symbols: str | None = None,
    method: str = "kendall",
    depth_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    n_permutations: int | None = None,
    batch_replicates: bool = True,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = -1,
    executor: Any = None,
) -> pd.DataFrame:
    """Find the gene sets whose correlations differ from the reference's, in each group and stratum.

    Each row is the test for any difference of `significance`, and needs no fit. The genes that the
    sets name are read once, and held in memory. `adata` is not changed. Arguments that are not
    listed here are those of `differential_network` and `significance`.

    Parameters
    ----------
    group
        One label, a list of them, or by default each other label.
    gene_sets
        A dict of named sets as from `dnpn.read_gmt`, or one list of genes. Only their genes that
        `mask_var` chooses count. By default the chosen genes are one set.
    by
        A column of `obs`, such as the cell type. Each of its values is tested apart.
    n_permutations
        For each row, and at least 99. All rows share theirs, so the default falls from 999 to 199
        as the table grows.

    Returns
    -------
    One row for each value of `by`, group and set, strongest first.

    - The `by` column, `group`, `gene_set`, and `n_genes`, those that were tested.
    - `score`: by how many standard deviations the differences exceed those of equal networks.
    - `pvalue`, and `qvalue`, which corrects over the whole table.
    - `leading_genes`: up to five that differ most.
    - `note`: why a row could not be tested. Such rows come last, with NaN.
    """
    groups = name_groups(adata, groupby, reference, group)
    request = Request(
        groupby=groupby,
        reference=reference,
        group=groups[0],
        batch_key=batch_key,
        sample_key=sample_key,
        layer=layer,
        use_raw=use_raw,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        method=method,
        depth_key=depth_key,
        covariates=covariates,
        pooling="balanced",
        rng=rng,
    )
    settings, genes = read_request(adata, request)
    runner, notes = Runner.of(n_jobs, executor), Notes()
    if groupby in settings.covariates:
        raise ValueError(f"The covariate {groupby!r} is the condition itself. Leave it out.")
    if by in (groupby, *settings.covariates):
        raise ValueError(f"by={by!r} is also groupby or a covariate. Give it one role.")
    if n_permutations is not None:
        check_integer("n_permutations", n_permutations, least=99)
    sets = {"all genes": list(genes)} if gene_sets is None else named_sets(gene_sets, genes, adata)
    genes = genes[genes.isin({gene for names in sets.values() for gene in names})]
    stratum, values = _strata(adata, by, notes)

    codes, labels = label_rows(adata, groupby)
    is_used = is_rest(settings.reference, labels) | np.isin(labels, [settings.reference, *groups])
    rows = np.flatnonzero(np.append(is_used, True)[codes] & (stratum >= 0))
    part, own = extract(adata, settings, rows, genes)

    n_rows = len(values) * len(groups) * len(sets)
    n_draws = n_permutations or int(np.clip(_POOLED_DRAWS // n_rows, 199, 999))
    positions = {name: np.unique(genes.get_indexer(names)) for name, names in sets.items()}
    scanner = _Scanner(part, genes, positions, n_draws, bool(batch_replicates), runner)
    records: list[dict[str, Any]] = []
    remarks: dict[str, list[str]] = {}
    with serial_blas, progress_bar("Scan", n_rows) as bar:
        for code, value in enumerate(values):
            for name in groups:
                own_notes = Notes(quiet=True)
                found = scanner.test(
                    replace(own, group=name), stratum[rows] == code, own_notes, bar.update
                )
                records += [{"by": value, "group": name} | record for record in found]
                for note in own_notes:
                    remarks.setdefault(note, []).append(
                        name if by is None else f"{name} in {value}"
                    )
    depth = part.obs[own.depth_key].to_numpy() if own.depth_key else np.empty(0)
    note_arguments(adata, settings, genes, rows, depth, notes)
    _warn(remarks, len(values) * len(groups))
    return _table(records, by)


@dataclass(frozen=True)
class _Scanner:
    adata: AnnData
    genes: pd.Index
    sets: dict[str, np.ndarray]
    n_draws: int
    by_batch: bool
    runner: Runner

    def test(
        self, settings: Settings, within: np.ndarray, notes: Notes, on_done: Callable[[], object]
    ) -> list[dict[str, Any]]:
        """A record for each set, in one comparison."""
        try:
            return self._test(settings, within, notes, on_done)
        except TooFewError as error:
            for _ in self.sets:
                on_done()
            return [{"gene_set": name, "n_genes": 0, "note": str(error)} for name in self.sets]

    def _test(
        self, settings: Settings, within: np.ndarray, notes: Notes, on_done: Callable[[], object]
    ) -> list[dict[str, Any]]:
        design = read_design(self.adata, settings, notes, within)
        rng = np.random.default_rng([settings.seed, *design.digest.encode()])
        with open_store(self.adata, design, self.genes, settings) as store:
            note_values(store, notes)
            estimator = Estimator(store, self.runner)
            with open_comparison(
                estimator, self.n_draws, rng, notes, by_batch=self.by_batch
            ) as comparison:
                if comparison.is_confounded:
                    raise TooFewError(_FEW_BATCHES)
                sets = {
                    name: genes[comparison.scores.is_scored[genes]]
                    for name, genes in self.sets.items()
                }
                large = {name: genes for name, genes in sets.items() if len(genes) > 1}
                tests = dict(
                    zip(
                        large,
                        set_tests(comparison, list(large.values()), self.runner, on_done),
                        strict=True,
                    )
                )
        records = []
        for name, genes in sets.items():
            records.append({"gene_set": name, "n_genes": len(genes)})
            if name in tests:
                leading = ", ".join(self.genes[tests[name].leading])
                records[-1] |= {"scores": tests[name].scores, "leading_genes": leading}
            else:
                records[-1]["note"] = "Fewer than two of its genes are in the data and expressed."
                on_done()
        return records


def _strata(adata: AnnData, by: str | None, notes: Notes) -> tuple[np.ndarray, list[Any]]:
    if by is None:
        return np.zeros(adata.n_obs, int), [None]
    codes, values = pd.factorize(obs_column(adata, "by", by))
    if by in _COLUMNS:
        raise ValueError(f"by={by!r} is also a column of the scan's table. Rename it in adata.obs.")
    if n_missing := np.count_nonzero(codes < 0):
        if not len(values):
            raise ValueError(f"by={by!r} has no value in any row. Choose another column.")
        notes.add(f"Left out {counted(n_missing, 'row')} with a missing label in obs[{by!r}].")
    return codes, list(values)


def _warn(remarks: dict[str, list[str]], n_comparisons: int) -> None:
    for note, places in remarks.items():
        warn(note if len(places) == n_comparisons else f"For {listing(places, 3)}: {note}")


def _table(records: list[dict[str, Any]], by: str | None) -> pd.DataFrame:
    table = pd.DataFrame(records, columns=["by", *_COLUMNS])
    is_tested = np.array(["scores" in record for record in records])
    score, pvalue = np.full((2, len(table)), np.nan)
    if is_tested.any():
        scores = np.array([record["scores"] for record in records if "scores" in record])
        score[is_tested], pvalue[is_tested] = (
            scores[:, 0],
            pooled_pvalues(scores[:, 0], scores[:, 1:]),
        )
    if n_untested := np.count_nonzero(~is_tested):
        warn(
            f"{n_untested:,} of {counted(len(table), 'row')} could not be tested: see "
            "the column 'note'."
        )
    table = table.assign(score=score, pvalue=pvalue, qvalue=adjusted(pvalue))
    for name in "leading_genes", "note":
        table[name] = [record.get(name, "") for record in records]
    table = table.sort_values("score", ascending=False, kind="stable", ignore_index=True)
    return table.drop(columns="by") if by is None else table.rename(columns={"by": by})
