"""How the second cohort is read: as the first was, except where the user says otherwise."""

from dataclasses import replace
from enum import Enum
from typing import Any

from anndata import AnnData

from .._core.messages import listing
from .._core.validation import check_choice
from ..data.labels import is_rest, label_rows
from ..data.settings import Settings, read_settings
from ..methods.registry import METHODS


class AsStored(Enum):
    """The default of an argument that takes its value from the result. None means "none"."""

    AS_STORED = "as stored"

    def __repr__(self) -> str:
        return f"<{self.value}>"


AS_STORED = AsStored.AS_STORED


def settings_for(other: AnnData, stored: Settings, arguments: dict[str, Any], rng: Any) -> Settings:
    """The checked settings of the second cohort. `arguments` are those that describe it."""
    given = {name: value for name, value in arguments.items() if value is not AS_STORED}
    kept = {name: getattr(stored, name) for name in arguments if name not in given}
    # A stored value gives way to an argument that rules it out.
    if given.get("layer") is not None:
        kept["use_raw"] = False
    if given.get("use_raw"):
        kept["layer"] = None
    check_choice("method", method := (kept | given)["method"], METHODS)
    if "depth_key" not in METHODS[method].arguments:
        kept["depth_key"] = None
    _check_columns(other, kept)
    values = kept | given
    _check_labels(other, values["groupby"], kept)
    if "group" in kept and "reference" in given:  # so that two new labels need one argument
        is_known = kept["group"] in label_rows(other, values["groupby"])[1]
        values["group"] = kept["group"] if is_known else None
    settings = read_settings(other, **values, pooling="balanced", rng=rng)
    if method == stored.method:
        return replace(settings, ties=stored.ties, psd=stored.psd, exact=stored.exact)
    return settings


def _check_columns(other: AnnData, kept: dict[str, Any]) -> None:
    """Refuse a stored argument that names something which `other` lacks."""
    gene_columns = [*other.var.columns, *(() if other.raw is None else other.raw.var.columns)]
    places = dict.fromkeys(
        ("groupby", "batch_key", "sample_key", "depth_key", "covariates"),
        ("other.obs", list(other.obs.columns)),
    )
    places["gene_symbols"] = "other.var", gene_columns
    places["layer"] = "other.layers", [name for name in other.layers if name is not None]
    for name, (place, present) in places.items():
        value = kept.get(name) or ()
        wanted = value if isinstance(value, tuple) else (value,)
        if absent := [key for key in wanted if key not in present]:
            or_none = "" if name == "groupby" else f", or {name}=None for none"
            raise KeyError(
                f"The result has {name}={value!r}, but {place} lacks {listing(absent)}. It holds: "
                f"{listing(present, 20)}. Pass {name}= for the other cohort{or_none}."
            )
    if kept.get("use_raw") and other.raw is None:
        raise ValueError(
            "The result has use_raw=True, but other.raw is not set. Pass use_raw=False or a layer."
        )


def _check_labels(other: AnnData, groupby: str, kept: dict[str, Any]) -> None:
    """Which new label stands for which condition cannot be guessed."""
    labels = label_rows(other, groupby)[1]
    if "reference" not in kept:
        return
    for name in "reference", "group":
        label = kept.get(name)
        if name in kept and label not in labels and not is_rest(label, labels):
            raise ValueError(
                f"The result has {name}={label!r}, which labels no row of other.obs[{groupby!r}]. "
                f"Pass reference= and group= for the other cohort, from: {listing(labels, 20)}."
            )
