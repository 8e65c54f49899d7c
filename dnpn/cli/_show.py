"""Results as printed tables and as figures."""

from pathlib import Path
from typing import IO, Any

import pandas as pd
from anndata import AnnData

from .. import get
from ._respell import as_flags

_SHOWN = 10  # rows, so that a summary and its table fit one screen


def print_table(table: pd.DataFrame, flag: str) -> None:
    """Print the first rows, and name the flag that writes all."""
    if len(table):
        text = table.head(_SHOWN).to_string(index=False, float_format="{:.3g}".format, na_rep="")
        print(f"\n{text}")
    if len(table) > _SHOWN:
        print(f"... and {len(table) - _SHOWN:,} more; --{flag} FILE writes them all.")


def checks_table(adata: AnnData, key: str) -> pd.DataFrame:
    """The table of `dnpn.get.checks`, with its remedies as flags."""
    table = get.checks(adata, key)
    return table.assign(**{name: table[name].map(as_flags) for name in ("finding", "remedy")})


def write_figure(plot: str, result: Any, path: Path | IO[bytes], **options: Any) -> None:
    """Draw with this function of `dnpn.pl`, which is slow to import, and open no window."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    from .. import pl

    figure = getattr(pl, plot)(result, **options).figure
    try:
        figure.savefig(path, dpi=200)
    finally:
        pyplot.close(figure)
