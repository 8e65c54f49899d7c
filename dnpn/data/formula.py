"""The user's `design` as formulas: their variables, and the terms to test.

formulaic only parses the text. Nothing in it is ever evaluated: each of its factors must be a
column of `obs`, or one of a few named functions of a column.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.messages import listing
from .variables import FUNCTIONS, Variable, quoted

Term = tuple[str, ...]  # the names of one variable, or of those that interact
_CALL = re.compile(r"(\w+)\((?:`([^`]+)`|(\w+))\)")
_EXAMPLE = "'~ genotype * diet + age'"


@dataclass(frozen=True, eq=False)
class Formula:
    """Terms that are each tested given the others, and covariates that are only allowed for."""

    variables: dict[str, Variable]
    terms: tuple[Term, ...] = ()
    covariates: tuple[Term, ...] = ()

    @property
    def is_known(self) -> np.ndarray | bool:
        """Whether each row has a value of every variable."""
        return ~np.any([np.isnan(variable.values) for variable in self.variables.values()], axis=0)

    @property
    def tested(self) -> list[Variable]:
        """The variables of the terms."""
        return [self.variables[term[0]] for term in self.terms if len(term) == 1]

    def among(self, rows: np.ndarray, reference: Any) -> "Formula":
        """On these rows, with the baselines that the user's `reference` names."""
        variables = {name: variable.among(rows) for name, variable in self.variables.items()}
        for name in (variable.name for variable in self.tested):
            variable = variables[name]
            if isinstance(reference, Mapping):
                label = reference.get(name, reference.get(variable.column))
            else:
                label = None if self.variables[name].position(reference) is None else reference
            if label is not None:
                variables[name] = variable.with_baseline(label)
        return replace(self, variables=variables)

    def others(self, term: Term) -> list[Term]:
        """What a term is tested given: all others but the interactions that it is part of."""
        return [other for other in self.terms + self.covariates if not set(term) <= set(other)]

    def columns(
        self, terms: Sequence[Term], n_rows: int, coded: Callable[[Variable], np.ndarray]
    ) -> np.ndarray:
        """Rows x columns. An interaction has the products of its variables' columns."""
        parts = (
            reduce(_products, (coded(self.variables[name]) for name in term)) for term in terms
        )
        return np.hstack([np.empty((n_rows, 0)), *parts])


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)


def read_formulas(
    adata: AnnData, design: Any, covariates: Sequence[str], reference: Any
) -> tuple[Formula, list[Formula]]:
    """The formula of the covariates alone, and one for each analysis that `design` asks for."""
    known = {name: Variable.read(adata, name, name) for name in covariates}
    base = Formula(known, (), tuple((name,) for name in known))
    texts = [] if design is None else [design] if isinstance(design, str) else design
    if not np.iterable(texts) or isinstance(texts, Mapping) or hasattr(texts, "columns"):
        raise TypeError(
            f"design must be a formula such as {_EXAMPLE}, a column of adata.obs, a list of "
            f"columns, or None, not {type(design).__name__}."
        )
    if design is not None and not len(texts := list(texts)):
        raise ValueError("design is an empty list. Name a column, or pass None for no design.")
    formulas = [_read_formula(adata, text, base) for text in texts]
    names = [":".join(term) for formula in formulas for term in formula.terms]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"design has {listing(sorted(repeated))} twice. Name each term once.")
    _check_reference(reference, [variable for f in formulas for variable in f.tested])
    return base, formulas


def _read_formula(adata: AnnData, text: Any, base: Formula) -> Formula:
    is_formula = isinstance(text, str) and re.search(r"[~+*(]|\w:\w", text)
    if not is_formula or text in adata.obs.columns:
        variables, terms = {text: Variable.read(adata, text, text)}, [(text,)]
    else:
        parsed = _parse(text, [str(name) for name in adata.obs.columns])
        factors = {factor.expr: factor for term in parsed for factor in term}
        read = {text: _read_factor(adata, factor) for text, factor in factors.items()}
        variables = {variable.name: variable for variable in read.values()}
        whole = [tuple(read[factor.expr].name for factor in term) for term in parsed]
        # An interaction means nothing without its main effects, so they are always terms too.
        parts = (
            part for term in whole for n in range(len(term)) for part in combinations(term, n + 1)
        )
        distinct = {frozenset(term): term for term in [*parts, *whole]}
        terms = sorted(distinct.values(), key=len)
    if both := [v.column for v in variables.values() if v.column in base.variables]:
        raise ValueError(
            f"{listing(both)} is both in the design and a covariate. Give it one role."
        )
    return Formula(base.variables | variables, tuple(terms), base.covariates)


def _parse(text: str, columns: list[str]) -> list[list[Any]]:
    """The factors of each term. Names with spaces or colons need no backticks."""
    import formulaic

    odd = sorted((name for name in columns if not name.isidentifier()), key=len, reverse=True)
    names = "|".join(re.escape(name) for name in odd if re.search(r"[^\W\d]", name)) or "(?!)"
    ticked = re.sub(
        rf"`[^`]*`|(?<!\w)({names})(?!\w)", lambda m: f"`{m[1]}`" if m[1] else m[0], text
    )
    try:
        formula = formulaic.Formula(ticked)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"design={text!r} is not a formula: {str(error).splitlines()[0].rstrip('.')}. Write it "
            f"like {_EXAMPLE}. Donors and patients belong in sample_key."
        ) from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise ValueError(
            f"design={text!r} must have nothing before the '~', and no '|'. Write it like "
            f"{_EXAMPLE}."
        )
    terms = [[f for f in term.factors if f.eval_method.name != "LITERAL"] for term in formula]
    if not any(terms):
        raise ValueError(f"design={text!r} has no term to test. Name a column, or pass None.")
    return [term for term in terms if term]


def _read_factor(adata: AnnData, factor: Any) -> Variable:
    if factor.eval_method.name == "LOOKUP":
        return Variable.read(adata, factor.expr, factor.expr)
    call = _CALL.fullmatch(factor.expr)
    if not call or call[1] not in FUNCTIONS:
        raise ValueError(
            f"The design cannot compute {factor.expr!r}, since a formula runs no code. It takes "
            f"columns of adata.obs, and {', '.join(FUNCTIONS)} of one column. For anything else, "
            "make a new column; for a baseline, pass reference."
        )
    column = call[2] or call[3]
    return Variable.read(adata, f"{call[1]}({quoted(column)})", column, call[1])


def _check_reference(reference: Any, variables: list[Variable]) -> None:
    factors = [variable for variable in variables if variable.levels]
    if isinstance(reference, Mapping):
        names = {name for variable in factors for name in (variable.name, variable.column)}
        if unknown := [name for name in reference if name not in names]:
            raise ValueError(
                f"reference names {listing(unknown)}, but the design's factors are: "
                f"{listing(variable.name for variable in factors)}."
            )
    elif reference is not None and all(factor.position(reference) is None for factor in factors):
        levels = listing((level for factor in factors for level in factor.levels), 20)
        raise ValueError(
            f"reference={reference!r} is no level of a factor of the design: {levels}."
        )
