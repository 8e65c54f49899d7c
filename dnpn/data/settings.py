"""What a fit reads from an AnnData object, and how it estimates correlations."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._checks import check_choice
from ..correlation.kendall import TIES, Ties
from ..correlation.projection import PROJECTIONS, Projection

Method = Literal["kendall", "counts"]
METHODS = ("kendall", "counts")


@dataclass(frozen=True)
class Settings:
    """The arguments of `dnpn.tl.differential_network` that later steps reuse."""

    groupby: str
    reference: str
    group: str
    batch_key: str | None = None
    sample_key: str | None = None
    layer: str | None = None
    use_raw: bool = False
    method: Method = "kendall"
    depth_key: str | None = None
    ties: Ties = "b"
    psd: Projection = "shift"
    exact: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("ties", self.ties, TIES)
        check_choice("psd", self.psd, PROJECTIONS)
        if self.use_raw and self.layer is not None:
            raise ValueError("Give either layer or use_raw=True, not both.")
        if self.method == "kendall" and self.depth_key is not None:
            raise ValueError("depth_key is for method='counts'. Pass that, or leave depth_key out.")
        if self.method == "counts" and (self.psd, self.ties) != ("shift", "b"):
            raise ValueError("psd and ties are for method='kendall'. Leave them out for counts.")

    @property
    def conditions(self) -> tuple[str, str]:
        return self.reference, self.group

    def generator(self, purpose: Literal["pieces", "subsamples"]) -> np.random.Generator:
        """Random numbers for one purpose, whatever has been drawn for the other."""
        return np.random.default_rng([self.seed, *purpose.encode()])
