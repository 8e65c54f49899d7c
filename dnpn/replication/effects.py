"""Does a module follow a term in the same direction in the second cohort?

The second cohort gets the analysis of `dnpn.tl.effects`, with the first one's modules and weights.
A term of one coefficient has a direction, so its p-value there is made one-sided. For a factor of
more levels, the direction is that from the first cohort's lowest level to its highest.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import special

from .._core.messages import Notes
from .._core.runner import Runner
from .._core.validation import FEWEST_DRAWS
from ..data.design import read_design
from ..data.formula import read_formulas
from ..data.settings import Settings
from ..data.store import open_store
from ..effects.analysis import ASPECTS, Family, TermEffects
from ..effects.choice import Given, take_modules
from ..effects.study import Study
from ..inference.pvalues import adjusted
from ..result.effects import EffectsRecord
from .matching import Orthologues, match_genes
from .shared_rows import Side, warn_of_shared_rows
from .table import Retests, replication_table


def second_study(
    result: EffectsRecord,
    other: AnnData,
    design: Any,
    settings: Settings,
    runner: Runner,
    notes: Notes,
    *,
    by_batch: bool,
) -> Study:
    """With the result's baselines, where the second cohort has those levels."""
    try:
        formulas = read_formulas(other, design, (), None)[1]
    except KeyError as error:
        raise KeyError(f"{error.args[0]} Pass design= with the terms that it has.") from None
    known = {v.name: v.levels for formula in formulas for v in formula.tested}
    reference = {n: level for n, level in result.reference.items() if level in known.get(n, ())}
    return Study.of(other, design, reference, settings, runner, notes, by_batch=by_batch)


def retest_effects(
    adata: AnnData,
    result: EffectsRecord,
    study: Study,
    orthologues: Orthologues | None,
    fdr: float,
    n_draws: int,
    notes: Notes,
) -> pd.DataFrame:
    """The table of `dnpn.tl.replicate`."""
    if not result.terms:
        return replication_table([], fdr).assign(term=np.empty(0, object))
    names = match_genes(study.adata, study.base.settings, result.genes, orthologues, notes)[0]
    _look_for_shared_rows(adata, result, study, names)
    given = Given(names, result.names, result.modules, list(map(len, result.modules)), True)
    chosen = take_modules(study, names[names != ""], given, FEWEST_DRAWS, notes)
    terms, _ = study.effects(chosen.genes, chosen.to_test, result.names, n_draws, notes)
    there = {frozenset(term.name.split(":")): term for term in terms}
    kinds, of_term = [], []
    for aspect in ASPECTS:
        for term in result.terms:
            for family in (family for family in term.families if family.aspect == aspect):
                second = there.get(frozenset(term.name.split(":")))
                kinds.append(_retest(result.names, term, family, second, fdr))
                of_term += [term.name] * len(kinds[-1].a)
    return replication_table(kinds, fdr).assign(term=np.array(of_term, object))


def _look_for_shared_rows(
    adata: AnnData, result: EffectsRecord, study: Study, names: pd.Index
) -> None:
    settings, base = replace(result.settings, covariates=()), study.base
    design = read_design(adata, settings, Notes(quiet=True))
    ours, theirs = result.genes[names != ""], names[names != ""]
    with (
        open_store(adata, design, ours, settings, study.runner) as first,
        open_store(study.adata, base.design, theirs, base.settings, study.runner) as second,
    ):
        warn_of_shared_rows(Side(adata, first, ours), Side(study.adata, second, theirs))


def _retest(
    names: list[str], term: TermEffects, family: Family, second: TermEffects | None, fdr: float
) -> Retests:
    found = np.flatnonzero(adjusted(family.pvalue) <= fdr)
    found = found[np.argsort(family.pvalue[found], kind="stable")]
    a, b = np.array(names, object)[family.modules[:, found]]
    retests = Retests.untested(
        family.aspect, a, np.where(a == b, "", b), family.estimate[found], ""
    )
    if second is None:
        retests.note[:] = f"the design of other lacks {term.name}"
        return retests
    other = next((own for own in second.families if own.aspect == family.aspect), None)
    position = (
        {} if other is None else {tuple(p): k for k, p in enumerate(other.modules.T.tolist())}
    )
    for row, k in enumerate(found):
        if other is None or (j := position.get(tuple(family.modules[:, k].tolist()))) is None:
            retests.note[row] = "other has too few rows for it, or too few of its genes"
        elif not term.grid.is_range and term.grid.meaning == second.grid.meaning:
            is_alike, half = other.estimate[j] * family.estimate[k] > 0, other.pvalue[j] / 2
            retests.effect_other[row] = other.estimate[j]
            retests.pvalue[row] = half if is_alike else 1 - half
        elif term.grid.trait or ":" in term.grid.groups[0]:
            retests.note[row] = f"{term.name} has no single direction that both cohorts share"
        else:
            _between_levels(retests, row, term, family.profile[0, :, k], second, other, j)
    return retests


def _between_levels(
    retests: Retests,
    row: int,
    term: TermEffects,
    values: np.ndarray,
    second: TermEffects,
    other: Family,
    j: int,
) -> None:
    """Both the whole factor and the difference of the two levels must stand out in `other`."""
    ends = [term.grid.groups[k] for k in (values.argmin(), values.argmax())]
    if absent := [level for level in ends if level not in second.grid.groups]:
        retests.note[row] = f"other has no rows of {' or '.join(absent)}"
        return
    value, lower, upper, _ = other.profile[:, [second.grid.groups.index(end) for end in ends], j]
    error = np.hypot(*np.maximum(value - lower, upper - value)) / special.ndtri(0.975)
    retests.effect[row], retests.effect_other[row] = np.ptp(values), value[1] - value[0]
    retests.pvalue[row] = max(special.ndtr((value[0] - value[1]) / error), other.pvalue[j] / 2)
