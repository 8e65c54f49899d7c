"""Interactive views of a fitted result, for Jupyter."""

from ._explorer import PathExplorer

__all__ = ["PathExplorer"]
