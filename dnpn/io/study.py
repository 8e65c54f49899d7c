"""What the reader of a format returns, and how a sample sheet is added to it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from anndata import AnnData

from .._core.messages import listing, warn
from .matching import Names, match_samples, refuse_repeated_samples, report_unlabelled
from .sheet import Sheet


@dataclass(frozen=True)
class Study:
    """The content of a file that itself tells its samples from its genes."""

    X: Any  # samples x genes, dense or sparse
    var: pd.DataFrame
    labels: Sheet  # what the file says of each sample; the first column names it
    n_naming_columns: int = 1  # a sheet may name the samples by any of this many first columns

    def to_anndata(self, sheet: Sheet | None, groupby: str | None) -> AnnData:
        """With a sheet, only the samples that it names are kept, and its columns join `obs`."""
        name, samples = self.labels.name, self.labels.columns[0]
        refuse_repeated_samples(name, samples)
        if sheet is None:
            return AnnData(self.X, self.labels.obs(range(len(samples)), 0, groupby), self.var)

        candidates = [Names(self.labels.columns[k], k) for k in range(self.n_naming_columns)]
        match = match_samples(name, candidates, sheet)
        report_unlabelled(name, [s for k, s in enumerate(samples) if k not in match.sheet_rows])
        kept = list(match.sheet_rows)
        obs = self.labels.obs(kept, 0, groupby)
        added = sheet.obs(list(match.sheet_rows.values()), match.sheet_column, groupby)
        shared = obs.columns.intersection(added.columns)
        if changed := [c for c in shared if [*map(str, obs[c])] != [*map(str, added[c])]]:
            warn(f"{name} and {sheet.name} differ in {listing(changed)}. The sheet's are used.")
        for title in added:
            obs[title] = added[title].set_axis(obs.index)
        return AnnData(self.X[kept], obs, self.var)
