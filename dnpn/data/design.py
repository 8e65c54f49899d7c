"""Which rows are analysed, and each one's condition, batch, sample and covariates.

A *source* is the rows whose values are centred and scaled together: one batch of one condition.
Where the reference stands for several labels, each of those has sources of its own, or a difference
of their means would pass for a correlation.

A *unit* is a set of rows that is resampled or relabelled as a whole, such as one patient's. Units
are given as one code for each row, from 0.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import special, stats

from .._core.messages import Check, DesignError, Notes, TooFewError, counted, listing
from .labels import is_rest, label_rows, obs_column, similar_labels
from .settings import Pooling, Settings

FEWEST_ROWS = 5  # of a condition; with fewer, even a perfect rank correlation is common by chance
# Batches that hold one condition are the replicates if each condition has this many of them.
# Three against three is the smallest design that can be relabelled in 20 ways.
FEWEST_BATCHES = 3
# A covariate that correlates less than this with its own normal scores is skewed. A gene may follow
# either form, so both are regressed on. Above it, the second would add under 4% of new variance.
_SKEWED = 0.98
ROWS_PER_COLUMN = 3  # so that the regression leaves a condition two thirds of its rows' worth
_MANY_LEVELS = 10  # a covariate with so many, and too few rows for them, is likely an identifier


@dataclass(frozen=True)
class Design:
    """The analysed rows, and the condition, batch, sample and covariates of each.

    Labels, batches and samples are numbered in the order in which they first appear, so that
    nothing depends on their type or spelling.
    """

    rows: np.ndarray  # positions in the AnnData object, ascending
    condition: np.ndarray  # 0 is the reference and 1 the group; without conditions, all are 0
    batch: np.ndarray
    sample: np.ndarray  # without a sample key, each row is its own
    batch_names: np.ndarray  # one for each batch, not for each row
    covariates: np.ndarray  # rows x columns, centred within each source
    label: np.ndarray  # tells apart the labels that the reference stands for; else all are 0
    label_names: np.ndarray  # one for each code of `label`

    def __len__(self) -> int:
        return len(self.rows)

    def with_conditions(self, condition: np.ndarray) -> "Design":
        """The same rows in other conditions, such as the lower and the upper half of a trait."""
        design = replace(self, condition=condition.astype(np.int64))
        return replace(design, covariates=centred(self.covariates, design.source))

    @cached_property
    def source(self) -> np.ndarray:
        """Each row's source. The reference's come first."""
        cell = self.condition * len(self.batch_names) + self.batch
        return np.unique(cell * len(self.label_names) + self.label, return_inverse=True)[1]

    @cached_property
    def sources(self) -> list[np.ndarray]:
        """Each source's positions among the analysed rows."""
        return members(self.source)

    @property
    def source_names(self) -> list[str]:
        """Each source's batch, and its label where the reference stands for several."""
        first = [rows[0] for rows in self.sources]
        batches, labels = self.batch_names[self.batch[first]], self.label_names[self.label[first]]
        if len(self.label_names) == 1:
            return list(batches)
        return list(labels if len(self.batch_names) == 1 else batches + ": " + labels)

    @cached_property
    def is_mixed(self) -> np.ndarray:
        """Whether each row's batch holds both conditions."""
        return roles(self.batch, self.condition)[self.batch] == Role.BOTH

    @cached_property
    def has_replicate_batches(self) -> bool:
        """Whether the batches that hold one condition are enough to be its replicates."""
        counts = np.bincount(roles(self.batch, self.condition), minlength=len(Role))
        return bool(counts[: Role.BOTH].min() >= FEWEST_BATCHES)

    @cached_property
    def stratum(self) -> np.ndarray:
        """Each row's stratum: a set of rows within which the two conditions are compared.

        A batch that holds both conditions is a stratum. The batches that hold only one form one
        more stratum together. If those are too few to be replicates, and other batches hold both
        conditions, their rows get -1 and are not compared.
        """
        are_compared = self.has_replicate_batches or not self.is_mixed.any()
        return np.where(self.is_mixed, self.batch, len(self.batch_names) if are_compared else -1)

    def weights(self, pooling: Pooling) -> np.ndarray:
        """Each row's weight when the sources of its condition are pooled.

        By size, all weigh 1. Balanced, the rows that are compared have `balanced_weights`.
        """
        if pooling == "size":
            return np.ones(len(self))
        stratum = np.unique(self.stratum, return_inverse=True)[1]
        return balanced_weights(self.condition, stratum) * (self.stratum >= 0)

    @property
    def digest(self) -> str:
        """A hash of the codes, which tells whether the labels have changed since a fit."""
        codes = np.stack([self.condition, self.batch, self.sample]).astype("<i8")
        return hashlib.sha256(codes.tobytes()).hexdigest()


def members(codes: np.ndarray) -> list[np.ndarray]:
    """The positions of each distinct code, from the smallest code to the largest."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def group_share(condition: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each code, the share of its rows that are in the group."""
    return np.bincount(codes, condition) / np.bincount(codes)


def balanced_weights(condition: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Each row's weight, by which a stratum of n_a and n_b rows weighs the same in both conditions.

    That weight is `2 n_a n_b / (n_a + n_b)`, in proportion to how precisely it compares them.
    """
    return 2 * np.abs(condition - group_share(condition, stratum)[stratum])


class Role(IntEnum):
    """Which conditions a unit has rows in. The first two equal the conditions' codes."""

    REFERENCE = 0
    GROUP = 1
    BOTH = 2


def roles(unit: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """Each unit's `Role`, from each row's unit and condition."""
    share = group_share(condition, unit)
    return np.where((share > 0) & (share < 1), Role.BOTH, share).astype(np.int64)


def units_per_condition(unit: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """How many units have rows in the reference, and how many in the group."""
    counts = np.bincount(roles(unit, condition), minlength=len(Role))
    return counts[: Role.BOTH] + counts[Role.BOTH]


def footprints(unit: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A code for each unit, shared by those with the same set of labels. Label -1 is ignored."""
    tags = np.random.default_rng(0).integers(2**62, size=labels.max() + 2)
    tags[0] = 0
    units, distinct = np.divmod(np.unique(unit * len(tags) + labels + 1), len(tags))
    sums = np.zeros(unit.max() + 1, np.int64)
    np.add.at(sums, units, tags[distinct])
    return pd.factorize(sums)[0]


def read_design(
    adata: AnnData, settings: Settings, notes: Notes, within: np.ndarray | bool = True
) -> Design:
    """Find the rows of the two conditions, or all if the settings have none, among those `within`.

    Rows are left out, and flagged, if they lack a label or a covariate, or if they are alone in
    their source.
    """
    condition, label, label_names = _read_conditions(adata, settings, notes)
    batch, batch_names = np.zeros(adata.n_obs, np.int64), ["all"]
    sample = np.arange(adata.n_obs)

    # Leave out the rows that lack something. One without a condition might belong to either.
    kept = ((condition >= 0) | (label < 0)) & within
    kept = without_gaps(
        kept, label < 0, f"with a missing label in obs[{settings.groupby!r}]", notes
    )

    def read(argument: str, key: str, lack: str) -> tuple[np.ndarray, pd.Index]:
        nonlocal kept
        column = obs_column(adata, argument, key)
        codes, levels = pd.factorize(column)
        kept = without_gaps(kept, codes < 0, lack.format(key), notes)
        if not _is_numeric(column):
            is_present = np.bincount(codes[kept], minlength=len(levels)) > 0
            notes.flag(*similar_labels(key, levels[is_present].tolist()))
        return codes, levels

    if (key := settings.batch_key) is not None:
        batch, batch_names = read("batch_key", key, "with a missing label in obs[{!r}]")
    if (key := settings.sample_key) is not None:
        sample, _ = read("sample_key", key, "with a missing label in obs[{!r}]")
    for key in settings.covariates:
        read("covariates", key, "without a value of {!r}")

    # Leave out the sources of one row, which has no correlations.
    source = pd.factorize(batch * (len(label_names) + 1) + label)[0]
    alone = kept & (np.bincount(source, kept)[source] == 1)
    _check_rows(condition, batch, kept, alone, settings)
    if alone.any():
        names = (f"{batch_names[batch[k]]} in {label_names[label[k]]}" for k in alone.nonzero()[0])
        what = counted(alone.sum(), "source")
        finding = f"Left out {what} with fewer than two rows: {listing(names)}."
        remedy = "A coarser batch_key, or fewer labels, would keep such rows."
        notes.flag(Check("left_out_rows", finding, remedy, casts_doubt=False))

    # Number the labels, batches and samples of the rows that remain.
    rows = np.flatnonzero(kept & ~alone)
    condition, sample = condition[rows], pd.factorize(sample[rows])[0]
    batch, used_batches = _renumbered(batch[rows], batch_names)
    label, used_labels = _renumbered(label[rows], label_names)
    if len(used_labels) <= 2:  # the conditions already tell them apart
        label, used_labels = np.zeros_like(label), used_labels[:1]
    no_columns = np.empty((len(rows), 0))
    design = Design(rows, condition, batch, sample, used_batches, no_columns, label, used_labels)
    if not settings.covariates:
        return design
    columns = (obs_column(adata, "covariates", key).iloc[rows] for key in settings.covariates)
    table = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    return _with_covariates(design, table, settings, notes)


def without_gaps(kept: np.ndarray, is_missing: np.ndarray, reason: str, notes: Notes) -> np.ndarray:
    """The mask `kept` less the rows that miss something, which are flagged with the `reason`."""
    if n_missing := np.count_nonzero(kept & is_missing):
        finding = f"Left out {counted(n_missing, 'row')} {reason}."
        remedy = "Fill in that column to use every row."
        notes.flag(Check("left_out_rows", finding, remedy, casts_doubt=False))
    return kept & ~is_missing


def labels_in_memory(adata: AnnData, settings: Settings) -> AnnData:
    """An object with the same rows, and the columns of `obs` that a design is read from."""
    keys = {"groupby": [settings.groupby], "covariates": list(settings.covariates)}
    keys |= {name: [getattr(settings, name)] for name in ("batch_key", "sample_key")}
    columns = {
        key: obs_column(adata, argument, key).array
        for argument, names in keys.items()
        for key in names
        if key is not None
    }
    if isinstance(adata.obs, pd.DataFrame):
        return adata
    return AnnData(obs=pd.DataFrame(columns, pd.Index(np.arange(adata.n_obs).astype(str), object)))


def _read_conditions(
    adata: AnnData, settings: Settings, notes: Notes
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's condition and the code of its label, either -1 if it has none; and the labels."""
    if not settings.has_conditions:
        return np.zeros(adata.n_obs, np.int64), np.zeros(adata.n_obs, np.int64), ["the data"]
    codes, names = label_rows(adata, settings.groupby)
    has_rest = is_rest(settings.reference, names)
    notes.flag(*similar_labels(settings.groupby, names, None if has_rest else settings.conditions))
    sides = {name: side for side, name in enumerate(settings.conditions)}
    condition = np.array([*(sides.get(name, 0 if has_rest else -1) for name in names), -1])[codes]
    if has_rest and not settings.merges_rest:
        return condition, codes, names
    return condition, np.where(codes < 0, -1, condition % 2), list(settings.conditions)


def _renumbered(
    codes: np.ndarray, names: Sequence[str] | pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    """The codes in the order in which they first appear, and the name of each as text."""
    codes, used = pd.factorize(codes)
    return codes, np.array([str(names[code]) for code in used], dtype=object)


def _holders(settings: Settings) -> list[str]:
    """What to call each condition's rows at the start of a sentence."""
    named = [f"Condition {name!r}" for name in settings.conditions]
    return named if settings.has_conditions else ["The data"]


def _check_rows(
    condition: np.ndarray,
    batch: np.ndarray,
    kept: np.ndarray,
    alone: np.ndarray,
    settings: Settings,
) -> None:
    """Refuse a condition with too few rows, before or after those that are `alone` are left out."""
    for side, holder in enumerate(_holders(settings)):
        is_own = kept & (condition == side)
        if is_own.sum() < FEWEST_ROWS:
            raise TooFewError(
                f"{holder} has too few rows: {is_own.sum()}, and at least {FEWEST_ROWS} are "
                "needed. Choose a larger group."
            )
        if np.sum(is_own & ~alone) >= FEWEST_ROWS:
            continue
        if settings.batch_key is None:
            raise TooFewError(f"{holder} has too few rows that share their label with another.")
        # Judged on all rows, so that a small part of a sound study is not taken for a mistake.
        sizes = np.bincount((2 * batch + condition)[(condition == side) & (batch >= 0)])
        is_identifier = np.sum(sizes == 1) > sizes.sum() / 2
        raise (DesignError if is_identifier else TooFewError)(
            f"batch_key={settings.batch_key!r} leaves too few rows in {holder[0].lower()}"
            f"{holder[1:]}: most of its batches have a single row. Use a coarser batch_key; a "
            "column of patients belongs in sample_key."
        )


def _with_covariates(
    design: Design, table: pd.DataFrame, settings: Settings, notes: Notes
) -> Design:
    """The design with the covariates in `table` as its matrix.

    A covariate that adds nothing, or that leaves too few rows, is refused.
    """
    matrix, widest = design.covariates, 0
    for number, (name, column) in enumerate(table.items()):
        coded = _coded(column, design)
        own = centred(coded, design.source)
        if not rank(own):
            notes.add(f"The covariate {name!r} is not needed: each label is centred on its own.")
            continue
        if rank(np.c_[matrix, own[:, : 1 if _is_numeric(column) else None]]) == rank(matrix):
            raise DesignError(
                f"The covariate {name!r} repeats {listing(table.columns[:number])}. Leave it out."
            )
        matrix, widest = np.c_[matrix, own], max(widest, own.shape[1])
    for rows, holder in zip(members(design.condition), _holders(settings), strict=True):
        spare = len(rows) - len(np.unique(design.source[rows]))
        if spare < ROWS_PER_COLUMN * (used := rank(matrix[rows])):
            raise (DesignError if widest >= _MANY_LEVELS else TooFewError)(
                f"{holder} has too few rows for covariates that take {counted(used, 'column')}. "
                "Use fewer, or merge rare levels. A column of patients belongs in sample_key."
            )
    return replace(design, covariates=matrix)


def _coded(column: pd.Series, design: Design) -> np.ndarray:
    """One covariate as columns of the matrix, if it varies within the batches of a condition.

    A category gives an indicator of each level but the first. A number gives its standardised
    values and, if those are skewed, its normal scores within each condition too.
    """
    subject, (codes, levels) = f"The covariate {column.name!r}", pd.factorize(column)
    if len(levels) == 1:
        raise DesignError(f"{subject} is constant in these rows. Leave it out.")
    if not _is_numeric(column) and len(levels) > len(column) / ROWS_PER_COLUMN:
        raise DesignError(
            f"{subject} has {len(levels):,} levels in {len(column):,} rows. If it holds numbers, "
            "convert it with pandas.to_numeric; if patients, use sample_key."
        )
    if _is_numeric(column):
        coded = _standardised(column, design.condition)
    else:
        coded = np.eye(len(levels))[codes, 1:]
    if not rank(centred(coded, design.condition)):
        raise DesignError(
            f"{subject} is the condition itself: it does not vary within either. Leave it out."
        )
    if not rank(centred(coded, 2 * design.batch + design.condition)):
        raise DesignError(
            f"{subject} does not vary within any batch, so batch_key already accounts for it. "
            "Leave it out."
        )
    return coded


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _standardised(column: pd.Series, condition: np.ndarray) -> np.ndarray:
    values = column.to_numpy(float)
    if np.isinf(values).any():
        raise ValueError(f"The covariate {column.name!r} is infinite in some rows. Use NaN there.")
    values = (values - values.mean()) / values.std()
    scores, is_skewed = np.empty(len(values)), False
    for rows in members(condition):
        scores[rows] = special.ndtri((stats.rankdata(values[rows]) - 0.5) / len(rows))
        if np.ptp(values[rows]):
            is_skewed |= np.corrcoef(values[rows], scores[rows])[0, 1] < _SKEWED
    return np.c_[values, scores] if is_skewed else values[:, None]


def centred(matrix: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return matrix - pd.DataFrame(matrix).groupby(groups).transform("mean").to_numpy()


def rank(matrix: np.ndarray) -> int:
    """The number of independent columns, where each is about 1 in size or else rounding error."""
    return int(np.sum(np.linalg.eigvalsh(matrix.T @ matrix / len(matrix)) > 1e-10))
