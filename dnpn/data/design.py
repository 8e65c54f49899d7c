"""Which rows are fitted, and each one's condition, batch and sample.

Units: sets of rows that are resampled or relabelled as wholes, such as one patient's.

A unit is given as one code for each row, from 0.
"""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Check, Notes, TooFewError, counted, listing
from .covariates import covariate_matrix
from .settings import Pooling, Settings

_FEWEST_ROWS = 5  # of a condition; with fewer, even a perfect rank correlation is common by chance
# Batches that hold one condition are the replicates if each condition has this many of them.
# Three against three is the smallest design that can be relabelled in 20 ways.
FEWEST_BATCHES = 3
REST = "rest"


@dataclass(frozen=True)
class Design:
    """The fitted rows, and the condition, batch, sample and covariates of each.

    Batches and samples are numbered in the order in which they first appear, so that nothing
    depends on the type or the spelling of their labels.
    """

    rows: np.ndarray  # positions in the AnnData object, ascending
    condition: np.ndarray  # 0 is the reference and 1 the group
    batch: np.ndarray
    sample: np.ndarray  # without a sample key, each row is its own
    batch_names: np.ndarray  # one for each batch, not for each row
    covariates: np.ndarray  # rows x columns

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def source(self) -> np.ndarray:
        """Each row's source: one batch within one condition. The reference's come first."""
        combined = self.condition * len(self.batch_names) + self.batch
        return np.unique(combined, return_inverse=True)[1]

    @cached_property
    def sources(self) -> list[np.ndarray]:
        """Each source's positions among the fitted rows."""
        return members(self.source)

    @cached_property
    def is_mixed(self) -> np.ndarray:
        """Whether each row's batch holds both conditions."""
        share = (np.bincount(self.batch, self.condition) / np.bincount(self.batch))[self.batch]
        return (share > 0) & (share < 1)

    @cached_property
    def stratum(self) -> np.ndarray:
        """Each row's stratum: a set of rows within which the two conditions are compared.

        A batch that holds both conditions is a stratum. The batches that hold only one form one
        more stratum together. If those are too few to be replicates, and other batches hold both
        conditions, their rows get -1 and are not compared.
        """
        alone = np.unique(2 * self.batch[~self.is_mixed] + self.condition[~self.is_mixed])
        are_enough = np.bincount(alone % 2, minlength=2).min() >= FEWEST_BATCHES
        others = len(self.batch_names) if are_enough or not self.is_mixed.any() else -1
        return np.where(self.is_mixed, self.batch, others)

    def weights(self, pooling: Pooling) -> np.ndarray:
        """Each row's weight when the sources of its condition are pooled.

        By size, all weigh 1. Balanced, a stratum with n_a and n_b rows in the two conditions
        weighs `2 n_a n_b / (n_a + n_b)` in each.
        """
        if pooling == "size":
            return np.ones(len(self))
        stratum = np.unique(self.stratum, return_inverse=True)[1]
        share = (np.bincount(stratum, self.condition) / np.bincount(stratum))[stratum]
        return 2 * np.abs(self.condition - share) * (self.stratum >= 0)

    @property
    def digest(self) -> str:
        """A hash of the codes, which tells whether the labels have changed since a fit."""
        codes = np.stack([self.condition, self.batch, self.sample]).astype("<i8")
        return hashlib.sha256(codes.tobytes()).hexdigest()


def members(codes: np.ndarray) -> list[np.ndarray]:
    """The positions of each distinct code, from the smallest code to the largest."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def obs_column(adata: AnnData, argument: str, key: Any) -> pd.Series:
    """A column of `obs`, in memory even where `obs` is lazy."""
    if not isinstance(key, str) or key not in adata.obs.columns:
        raise KeyError(
            f"{argument}={key!r} is not a column of adata.obs, whose columns are: "
            f"{listing(adata.obs.columns, 20)}."
        )
    return in_memory(adata.obs, key)


def in_memory(frame: Any, key: str) -> pd.Series:
    """A column of a DataFrame, or of the lazy table that `anndata.experimental.read_lazy` gives."""
    return frame[key] if isinstance(frame, pd.DataFrame) else frame[[key]].to_memory()[key]


def name_conditions(adata: AnnData, groupby: str, reference: Any, group: Any) -> tuple[str, str]:
    """The two labels as text, the form in which they are stored and matched from here on."""
    check_anndata(adata)
    _, labels = _conditions(adata, groupby)
    names = list(dict.fromkeys(map(str, labels)))

    def find(argument: str, wanted: Any) -> str:
        if np.ndim(wanted) > 0:
            raise TypeError(
                f"{argument} must be one label, not {wanted!r}. To merge some, make a new column."
            )
        equal = [str(label) for label in labels if label == wanted]
        if not equal and str(wanted) not in names:
            raise ValueError(
                f"{argument}={wanted!r} labels no row of adata.obs[{groupby!r}], whose labels "
                f"are: {listing(names, 20)}."
            )
        return equal[0] if equal else str(wanted)

    first = REST if is_rest(reference, names) else find("reference", reference)
    others = [name for name in names if name != first]
    if len(names) < 2:
        only = listing(names)
        raise ValueError(f"adata.obs[{groupby!r}] holds only {only}. Two conditions are needed.")
    if group is None and len(others) > 1:
        raise ValueError(
            f"adata.obs[{groupby!r}] has {len(names)} labels. Pass group= to say which to compare "
            f"with {first!r}: {listing(others, 20)}."
        )
    second = others[0] if group is None else find("group", group)
    if second == first:
        raise ValueError(f"reference and group are both {first!r}. Choose two conditions.")
    return first, second


def name_groups(adata: AnnData, groupby: str, reference: Any, group: Any) -> list[str]:
    """The labels to compare with the reference: one, several, or by default each of the others."""
    if group is None:
        check_anndata(adata)
        labels = _conditions(adata, groupby)[1]
        group = [x for x in labels if str(x) != str(reference) and not np.all(x == reference)]
    wanted = (
        (list(group) or [None]) if np.iterable(group) and not isinstance(group, str) else [group]
    )
    return list(dict.fromkeys(name_conditions(adata, groupby, reference, x)[1] for x in wanted))


def label_rows(adata: AnnData, groupby: str) -> tuple[np.ndarray, list[str]]:
    """Each row's code, -1 if it has no label, and the labels as text."""
    codes, labels = _conditions(adata, groupby)
    return codes, [str(label) for label in labels]


def is_rest(reference: Any, names: list[str]) -> bool:
    """Whether the reference stands for all other labels. A real label of that name wins."""
    return isinstance(reference, str) and reference == REST and REST not in names


def read_design(
    adata: AnnData, settings: Settings, notes: Notes, within: np.ndarray | bool = True
) -> Design:
    """Find the rows of the two conditions, among those that `within` marks.

    Rows that lack a label or a covariate, or are alone in their source, are left out and flagged.
    """
    codes, names = label_rows(adata, settings.groupby)
    roles = {name: role for role, name in enumerate(settings.conditions)}
    other = 0 if is_rest(settings.reference, names) else -1
    condition = np.array([*(roles.get(name, other) for name in names), -1])[codes]
    batch, batch_names = np.zeros(adata.n_obs, np.int64), ["all"]
    sample = np.arange(adata.n_obs)
    if settings.batch_key is not None:
        batch, batch_names = pd.factorize(obs_column(adata, "batch_key", settings.batch_key))
    if settings.sample_key is not None:
        sample, _ = pd.factorize(obs_column(adata, "sample_key", settings.sample_key))
    covariates = [obs_column(adata, "covariates", key) for key in settings.covariates]

    # Leave out the rows that lack something. One without a condition might belong to either.
    kept = ((condition >= 0) | (codes < 0)) & within
    keys = settings.groupby, settings.batch_key, settings.sample_key
    gaps = [
        (f"with a missing label in obs[{key!r}]", values < 0)
        for key, values in zip(keys, (codes, batch, sample), strict=True)
    ]
    gaps += [(f"without a value of {own.name!r}", own.isna().to_numpy()) for own in covariates]
    for reason, is_missing in gaps:
        if n_missing := np.count_nonzero(kept & is_missing):
            finding = f"Left out {counted(n_missing, 'row')} {reason}."
            remedy = "Fill in that column to use every row."
            notes.flag(Check("left_out_rows", finding, remedy, casts_doubt=False))
            kept &= ~is_missing

    # Leave out the sources of one row, which has no correlations.
    source = np.where(kept, 2 * batch + condition, 2 * len(batch_names))
    alone = kept & (np.bincount(source)[source] == 1)
    _check_rows(condition[kept], condition[kept & ~alone], settings)
    if alone.any():
        names = [f"{batch_names[s // 2]} in {settings.conditions[s % 2]}" for s in source[alone]]
        finding = (
            f"Left out {counted(len(names), 'source')} with fewer than two rows: {listing(names)}."
        )
        remedy = "A coarser batch_key would keep such rows."
        notes.flag(Check("left_out_rows", finding, remedy, casts_doubt=False))

    # Number the batches and samples of the rows that remain.
    rows = np.flatnonzero(kept & ~alone)
    batch, used = pd.factorize(batch[rows])
    used_names = np.array([str(batch_names[code]) for code in used], dtype=object)
    condition, sample = condition[rows], pd.factorize(sample[rows])[0]
    matrix = np.empty((len(rows), 0))
    if covariates:
        table = pd.concat([own.iloc[rows].reset_index(drop=True) for own in covariates], axis=1)
        matrix = covariate_matrix(table, condition, 2 * batch + condition, settings.conditions)
    return Design(rows, condition, batch, sample, used_names, matrix)


def check_anndata(adata: AnnData) -> None:
    if not isinstance(adata, AnnData):
        raise TypeError(
            f"adata must be an AnnData object, not {type(adata).__name__}. For a table of rows x "
            "genes, pass anndata.AnnData(table, obs=labels)."
        )


def _conditions(adata: AnnData, groupby: str) -> tuple[np.ndarray, list[Any]]:
    """Each row's code, and the distinct labels in their own type.

    Floats stay NumPy's, since a float32 of 0.1 would read 0.10000000149 as a Python float.
    """
    codes, labels = pd.factorize(obs_column(adata, "groupby", groupby))
    array = np.asarray(labels)
    return codes, list(array if array.dtype.kind == "f" else labels)


def _check_rows(labelled: np.ndarray, usable: np.ndarray, settings: Settings) -> None:
    """Refuse a condition with too few rows. The arrays hold the conditions of some rows."""
    for role, name in enumerate(settings.conditions):
        n_labelled, n_usable = np.sum(labelled == role), np.sum(usable == role)
        if n_labelled < _FEWEST_ROWS:
            raise TooFewError(
                f"Condition {name!r} has too few rows: {n_labelled}, and at least {_FEWEST_ROWS} "
                "are needed. Choose a larger group."
            )
        if n_usable < _FEWEST_ROWS:
            raise TooFewError(
                f"batch_key={settings.batch_key!r} leaves too few rows in condition {name!r}: "
                "most of its batches have a single row. Use a coarser batch_key; a column of "
                "patients belongs in sample_key."
            )


class Role(IntEnum):
    """Which conditions a unit has rows in. The first two equal the conditions' codes."""

    REFERENCE = 0
    GROUP = 1
    BOTH = 2


def roles(unit: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """Each unit's `Role`, from each row's unit and condition."""
    share = np.bincount(unit, condition) / np.bincount(unit)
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
