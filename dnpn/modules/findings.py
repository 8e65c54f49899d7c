"""What an analysis of modules finds: the modules, and two families of tests."""

from dataclasses import dataclass

import numpy as np

from .bins import Changes
from .module import Module


@dataclass(frozen=True, eq=False)
class Tests:
    """One family of tests: of the modules' strengths, or of their pairs."""

    values: np.ndarray  # 2 x tests: the reference's and the group's
    change: list[str]
    pvalue: np.ndarray
    qvalue: np.ndarray

    @classmethod
    def of(cls, changes: Changes, pvalue: np.ndarray, qvalue: np.ndarray) -> "Tests":
        return cls(changes.values, list(changes.words), pvalue, qvalue)

    @classmethod
    def none(cls) -> "Tests":
        return cls(np.empty((2, 0)), [], np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Findings:
    """The modules and their tests."""

    modules: list[Module]  # the pooled ones come first
    strengths: Tests
    pairs: np.ndarray  # 2 x pairs: positions of pooled modules
    pair_tests: Tests
    correlations: list[np.ndarray]  # for each module, 2 x its leading genes x its leading genes
    n_unlisted: int = 0  # further modules that were found, for which the list had no room

    @classmethod
    def none(cls) -> "Findings":
        return cls([], Tests.none(), np.empty((2, 0), np.int64), Tests.none(), [])
