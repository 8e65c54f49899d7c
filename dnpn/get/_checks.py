"""The checks that fired on the data of a stored result."""

import pandas as pd
from anndata import AnnData

from ..result.stored import FIT, MODULES, load_any


def checks(adata: AnnData, key: str = "dnpn") -> pd.DataFrame:
    """What about the data could mislead the analysis, and what to do about it.

    The checks run with every fit and every search for modules, and each one that fires also
    gives a warning. The manual's page on checks describes them.

    Parameters
    ----------
    adata
        The object that holds the result.
    key
        The name of the result: a fit, or modules. If there is no fit under the default name, the
        modules under theirs are taken.

    Returns
    -------
    One row for each check that fired. Those that put the findings in doubt come first.

    - `check`: its name, such as `"depth"` or `"dependent_rows"`.
    - `finding`: the cause, and the rows or genes concerned.
    - `remedy`: what to change before you fit again.

    A fit that dnpn 0.2 or earlier stored was not checked, and says so in a row `"not_checked"`.
    """
    if key == FIT.key and isinstance(adata, AnnData) and key not in adata.uns:
        key = MODULES.key if MODULES.key in adata.uns else key
    fired = sorted(load_any(adata, key).checks, key=lambda check: not check.casts_doubt)
    rows = [(check.name, check.finding, check.remedy) for check in fired]
    return pd.DataFrame(rows, columns=["check", "finding", "remedy"])
