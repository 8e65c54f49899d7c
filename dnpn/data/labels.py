"""The labels in `obs`: how a column is read, and which of its labels name the conditions."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.messages import Check, listing

REST = "rest"


def check_anndata(adata: AnnData) -> None:
    if not isinstance(adata, AnnData):
        raise TypeError(
            f"adata must be an AnnData object, not {type(adata).__name__}. For a table of rows x "
            "genes, pass anndata.AnnData(table, obs=labels)."
        )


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
        hint = "".join(f" {check.message}" for check in similar_labels(groupby, names))
        raise ValueError(
            f"adata.obs[{groupby!r}] has {len(names)} labels. Pass group= to say which to compare "
            f"with {first!r}: {listing(others, 20)}.{hint}"
        )
    second = others[0] if group is None else find("group", group)
    if second == first:
        raise ValueError(f"reference and group are both {first!r}. Choose two conditions.")
    return first, second


def name_groups(adata: AnnData, groupby: str, reference: Any, group: Any) -> list[str]:
    """The labels to compare with the reference: one, several, or by default each of the others."""
    if group is None:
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


def similar_labels(
    key: str, labels: Iterable[Any], used: Collection[str] | None = None
) -> list[Check]:
    """A warning if some distinct labels of `obs[key]` differ only in letter case or spaces.

    Given the labels that are `used`, it is only about those and their other spellings.
    """
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            spellings.setdefault("".join(label.split()).casefold(), []).append(label)
    found = [own for own in spellings.values() if len(own) > 1]
    found = [own for own in found if used is None or any(label in used for label in own)]
    if not found:
        return []
    examples = "; ".join(" and ".join(map(repr, map(str, own))) for own in found[:3])
    finding = (
        f"Some labels in obs[{key!r}] differ only in letter case or spaces, and were taken to be "
        f"different: {examples}{'; and more' * (len(found) > 3)}."
    )
    remedy = (
        "If they mean the same, write them in one way, so that their rows count together: "
        f"adata.obs[{key!r}].str.lower().str.replace(' ', '') does that."
    )
    return [Check("similar_labels", finding, remedy, casts_doubt=False)]


def _conditions(adata: AnnData, groupby: str) -> tuple[np.ndarray, list[Any]]:
    """Each row's code, and the distinct labels in their own type.

    Floats stay NumPy's, since a float32 of 0.1 would read 0.10000000149 as a Python float.
    """
    check_anndata(adata)
    codes, labels = pd.factorize(obs_column(adata, "groupby", groupby))
    array = np.asarray(labels)
    return codes, list(array if array.dtype.kind == "f" else labels)
