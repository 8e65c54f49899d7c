"""The copy that a tool annotates when it is called with `copy=True`."""

from typing import Any

from anndata import AnnData


def copy_in_memory(adata: AnnData) -> AnnData:
    return _loaded(adata) if adata.isbacked else adata.copy()


def _loaded(backed: AnnData) -> AnnData:
    """`to_memory` fails on a file whose X is absent or, from anndata 0.12.0, null."""
    file: Any = backed.file
    if "X" not in file or file["X"].attrs.get("encoding-type") == "null":
        names = "obs", "var", "uns", "obsm", "varm", "obsp", "varp"
        layers = {name: backed.layers[name] for name in backed.layers if name is not None}
        raw = backed.raw and {"X": backed.raw.X, "var": backed.raw.var, "varm": backed.raw.varm}
        backed = AnnData(layers=layers, raw=raw, **{name: getattr(backed, name) for name in names})
    return backed.to_memory(copy=True)
