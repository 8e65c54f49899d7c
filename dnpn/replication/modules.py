"""Does a module's strength, or the correlation of two modules, change alike in the second cohort?

Each module keeps its genes and weights, less the genes that the second cohort lacks. The
statistics are those of `dnpn.tl.modules`, with their signs.
"""

import numpy as np

from ..modules.bins import Changes
from ..modules.module import FEWEST_GENES, Module
from ..modules.statistics import module_bins, pair_changes, strength_changes
from ..result.modules import ModulesRecord
from .cohort import Cohort
from .table import Retests, one_sided_pvalues


def retest_modules(result: ModulesRecord, cohort: Cohort, fdr: float) -> list[Retests]:
    """Test the significant modules, and the significant pairs of modules.

    An effect is the group's strength, or correlation, minus the reference's.
    """
    findings, names = result.findings, np.array(result.names, object)
    modules = [_carried_over(module, cohort) for module in findings.modules]
    obstacle = np.array(list(map(_obstacle, names, findings.modules, modules)), object)
    scores, bins = cohort.comparison.scores, module_bins(cohort.comparison)

    found = result.module_table(fdr).index.to_numpy()
    effect = np.diff(findings.strengths.values, axis=0)[0, found]
    strengths = Retests.untested("module", names[found], "", effect, obstacle[found])
    if len(tested := found[strengths.testable]):
        _fill(strengths, strength_changes(scores, bins, [modules[k] for k in tested]))

    found = result.pair_table(fdr).index.to_numpy()
    effect, both = np.diff(findings.pair_tests.values, axis=0)[0, found], findings.pairs[:, found]
    notes = ["; ".join(filter(None, reasons)) for reasons in obstacle[both].T]
    pairs = Retests.untested("module_pair", names[both[0]], names[both[1]], effect, notes)
    if len(pairs.testable):
        tested, local = np.unique(both[:, pairs.testable], return_inverse=True)
        _fill(pairs, pair_changes(scores, bins, [modules[k] for k in tested], local.reshape(2, -1)))
    return [strengths, pairs]


def _carried_over(module: Module, cohort: Cohort) -> Module:
    """The module on those of its genes that the cohort can test, numbered as they are there."""
    position = cohort.position[module.genes]
    return Module(position[position >= 0], module.weights[position >= 0], module.found_by)


def _obstacle(name: str, whole: Module, left: Module) -> str:
    """What is left must be as large as any module has to be, or else most of a small one."""
    if len(left) >= FEWEST_GENES or len(left) > max(1, len(whole) / 2):
        return ""
    return f"other has only {len(left)} of the {len(whole)} genes of {name}"


def _fill(retests: Retests, changes: Changes) -> None:
    """Enter the `changes` of the testable findings."""
    some = retests.testable
    retests.effect_other[some] = changes.values[1] - changes.values[0]
    retests.pvalue[some] = one_sided_pvalues(changes.z, retests.effect[some])
