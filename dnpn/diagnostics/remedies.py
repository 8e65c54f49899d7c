"""Advice that several checks give, as Python that can be pasted.

A call of `dnpn.pp` is always one sentence of the same form, which the command line turns into a
flag and the tests run.
"""

from typing import Any

from .evidence import Evidence

_COUNTS_LAYERS = "counts", "count", "raw_counts", "raw", "umi", "umis"


def use_counts(evidence: Evidence, *, are_raw: bool = False) -> str:
    """Point to the raw counts, if the object seems to hold them."""
    if are_raw:
        return "Pass method='counts'."
    layers = [str(name) for name in evidence.adata.layers if str(name).lower() in _COUNTS_LAYERS]
    if layers and layers[0] != evidence.settings.layer:
        instead = ", in place of use_raw=True" * evidence.settings.use_raw
        return f"Pass method='counts' and layer={layers[0]!r}{instead}."
    return "Use method='counts' on the raw counts."


def set_layer(evidence: Evidence, name: str, function: str, *arguments: Any, **options: Any) -> str:
    """Advise to fit a new layer `name`, which a function of `dnpn.pp` makes from the values."""
    made = call(function, *arguments, layer=evidence.settings.layer, **options)
    return f"{leave_raw(evidence)}Set adata.layers[{name!r}] = {made}, and pass layer={name!r}."


def leave_raw(evidence: Evidence) -> str:
    """The functions of `dnpn.pp` read `X` or a layer, so values in `raw` must move there first."""
    return "Work on adata.raw.to_adata(), without use_raw. " * evidence.settings.use_raw


def source_keys(evidence: Evidence) -> list[str] | None:
    """The columns of `obs` that tell the sources apart, if any do."""
    settings = evidence.settings
    return [key for key in (settings.groupby, settings.batch_key) if key] or None


def call(function: str, *arguments: Any, **options: Any) -> str:
    """The text of a call of `dnpn.pp`, without the options that are None."""
    named = [f"{name}={value!r}" for name, value in options.items() if value is not None]
    return f"dnpn.pp.{function}({', '.join(['adata', *map(repr, arguments), *named])})"
