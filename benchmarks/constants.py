"""How much each named number of the statistics matters.

python -m benchmarks.constants [--runs N] [--most N] [words of the numbers to vary]

Each module-level number is halved and doubled; a share above one half is moved half way to 1 in
place of doubling. A fixed battery of small studies is then run again, but only the trials that
execute a line which reads the number, and at most `--most` of those, evenly spaced. Each row of the
table gives the change in the findings, in the false ones among them, and in the mean recall. "same"
says that no finding, p-value or q-value moved, and "same findings" that only the last two did.

The battery shows large effects alone. A number also reads "same" if it guards a case that no trial
has, or only chooses the words of a summary, so that is no proof that it can go.

A number that is compiled into a kernel, or read on import, cannot be varied from here and is only
listed. Needs the public data sets and their recipes, in ../shared beside the checkout.
"""

import argparse
import ast
import importlib
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

import dnpn

from .real import cells, luminal, studies
from .report import print_table

ROOT = Path(dnpn.__file__).parent
PACKAGES = "methods", "estimation", "inference", "modules", "diagnostics", "replication", "data"
FDR, N_PERMUTATIONS = 0.1, 99
CAUSES = {"depth", "composition", "failed_rows", "imputed", "noise", "dependent_rows"}


# The numbers


@dataclass
class Constant:
    module: str
    name: str
    value: Real
    holders: set = field(default_factory=set)  # modules, with the name that it has in each
    lines: set = field(default_factory=set)  # files and line numbers, in functions that read it
    caches: list = field(default_factory=list)  # cached functions that read it
    is_frozen: bool = False

    def __str__(self):
        return f"{self.module.removeprefix('dnpn.')}.{self.name}"

    @property
    def package(self):
        return self.module.split(".")[1]

    @property
    def variants(self):
        if isinstance(self.value, int):
            return self.value // 2, self.value * 2
        return self.value / 2, (1 + self.value) / 2 if 0.5 < self.value < 1 else self.value * 2

    @contextmanager
    def set_to(self, value):
        try:
            self._set(value)
            yield
        finally:
            self._set(self.value)

    def _set(self, value):
        for module, name in self.holders:
            setattr(module, name, value)
        for function in self.caches:
            function.cache_clear()


def find_constants():
    """Every number that a module of `PACKAGES` names, with the places that read it."""
    trees, found = {}, {}
    for file in sorted(ROOT.rglob("*.py")):
        if file.parent != ROOT and file.stem not in ("__init__", "__main__"):
            name = ".".join(file.relative_to(ROOT.parent).with_suffix("").parts)
            trees[importlib.import_module(name)] = ast.parse(file.read_text())
    for module, tree in trees.items():
        targets = (t for node in tree.body if isinstance(node, ast.Assign) for t in node.targets)
        for name in (n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)):
            value = getattr(module, name, None)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if is_number and module.__name__.split(".")[1] in PACKAGES:
                found[module.__name__, name] = Constant(module.__name__, name, value)
    for module, tree in trees.items():
        _note_readers(module, tree, found)
    return sorted(found.values(), key=lambda constant: PACKAGES.index(constant.package))


def _note_readers(module, tree, found):
    own = {name: constant for (home, name), constant in found.items() if home == module.__name__}
    for node in (node for node in tree.body if isinstance(node, ast.ImportFrom)):
        home = importlib.util.resolve_name(
            "." * node.level + (node.module or ""), module.__package__
        )
        own |= {
            a.asname or a.name: found[home, a.name] for a in node.names if (home, a.name) in found
        }
    for name, constant in own.items():
        constant.holders.add((module, name))

    def visit(node, function):
        """`function` is the outermost one whose body holds the node, or None."""
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) and node.id in own:
            constant, decorators = own[node.id], getattr(function, "decorator_list", [])
            decorators = {ast.unparse(decorator) for decorator in decorators}
            constant.is_frozen |= function is None or bool(decorators & {"kernel", "intrinsic"})
            constant.lines.add((module.__file__, node.lineno))
            if "cache" in decorators:
                constant.caches.append(getattr(module, function.name))
        for child in ast.iter_child_nodes(node):
            is_body = isinstance(node, ast.FunctionDef) and child in node.body
            visit(child, function or (node if is_body else None))

    visit(tree, None)


def executed_lines(function):
    """The result of the call, and the lines of dnpn that it executed on any thread."""
    lines, root = set(), str(ROOT)

    def trace(frame, _event, _argument):
        if not frame.f_code.co_filename.startswith(root):
            return None
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return trace

    threading.settrace(trace)
    sys.settrace(trace)
    try:
        return function(), lines
    finally:
        sys.settrace(None)
        threading.settrace(None)


# The analyses. Each takes a study and its arguments, and leaves them as they were.


@dataclass(frozen=True)
class Outcome:
    findings: frozenset
    n_false: int
    recall: float  # NaN where nothing was planted
    figures: tuple  # p-values and the like, to tell whether anything moved at all


def judged(adata, tables, figures):
    """A finding is true if it is a removed link, or has an unlinked gene."""
    findings = {
        (kind, *(row[1:3] if "gene_a" in table else row[:1]))
        for kind, table in tables.items()
        for row in (table[["gene_a", "gene_b"]] if "gene_a" in table else table).itertuples()
    }
    if "removed" in adata.varp:  # which changes the correlations of many other pairs too
        findings = {found for found in findings if found[0] == "edge"}
        true = {frozenset(adata.var_names[pair]) for pair in np.argwhere(adata.varp["removed"])}
        n_true = sum(frozenset(found[1:]) in true for found in findings)
        recall = n_true / len(true)
    else:
        unlinked = set(adata.var_names[adata.var["unlinked"]] if "unlinked" in adata.var else ())
        n_true = sum(not unlinked.isdisjoint(found[1:]) for found in findings)
        named = {gene for found in findings if found[0] != "pair" for gene in found[1:]}
        recall = len(unlinked & named) / len(unlinked) if unlinked else np.nan
    return Outcome(frozenset(findings), len(findings) - n_true, recall, tuple(figures))


def fitted(adata, arguments, **options):
    adata = adata.copy()
    dnpn.tl.differential_network(adata, **arguments, **options, n_jobs=1)
    return adata


def network(adata, arguments):
    """The edges that StARS selects."""
    adata = fitted(adata, arguments, max_edges=60)
    return judged(adata, {"edge": dnpn.get.edges(adata)}, dnpn.get.result(adata).path.lambdas[:10])


def tests(adata, arguments):
    """The fit is made once, as the tests read the data anew."""
    if "dnpn" not in adata.uns:
        dnpn.tl.differential_network(adata, **arguments, n_edges=10, max_edges=10, n_jobs=1)
    adata = adata.copy()
    dnpn.tl.significance(adata, n_permutations=N_PERMUTATIONS, n_jobs=1)
    getters = {"edge": dnpn.get.edges, "pair": dnpn.get.pairs, "gene": dnpn.get.genes}
    tables = {kind: get(adata, fdr=FDR) for kind, get in getters.items()}
    leading = (np.sort(get(adata, fdr=0.999)["qvalue"])[:5] for get in getters.values())
    return judged(adata, tables, np.hstack([dnpn.get.result(adata).pvalue, *leading]))


def modules(adata, arguments):
    """Recall is Jaccard's index of the planted genes with the best significant module."""
    adata = adata.copy()
    dnpn.tl.modules(adata, **arguments, n_permutations=N_PERMUTATIONS, n_jobs=1)
    table = dnpn.get.modules(adata)
    members = adata.varm["dnpn_modules"][table["module"][table["qvalue"] <= FDR]].to_numpy().T != 0
    planted = np.asarray(adata.var.get("changed", np.zeros(adata.n_vars, bool)))
    shared = (members & planted).sum(axis=1)
    recall = (shared / (members | planted).sum(axis=1)).max(initial=0) if planted.any() else np.nan
    findings = frozenset(genes.tobytes() for genes in members)
    return Outcome(findings, int(np.sum(shared == 0)), recall, tuple(table["qvalue"]))


def checks(causes, adata, arguments):
    """A check that fires on sound data is a false finding, and a trap's cause is to be recalled."""
    fired = set(dnpn.get.checks(fitted(adata, arguments, n_edges=0, max_edges=1))["check"])
    recall = float(bool(fired & causes)) if causes else np.nan
    return Outcome(frozenset(fired), 0 if causes else len(fired & CAUSES), recall, ())


def replication(adata, arguments):
    """The findings in the even rows that replicate in the odd ones."""
    first = fitted(adata[::2], arguments, n_edges=10, max_edges=10)
    dnpn.tl.significance(first, n_permutations=N_PERMUTATIONS, n_jobs=1)
    table = dnpn.tl.replicate(first, adata[1::2].copy(), n_permutations=N_PERMUTATIONS, n_jobs=1)
    return Outcome(frozenset(table.index[table["replicates"]]), 0, np.nan, tuple(table["pvalue"]))


# The battery


@dataclass(frozen=True)
class Trial:
    """One analysis of one study."""

    name: str
    packages: tuple  # whose numbers it judges
    run: Callable


def planted_studies():
    """As `null_studies` of the recipes, with changes that the tests should find."""
    s, traps = studies(), importlib.import_module("traps")
    (t_cells, _), (b_cells, donor) = cells("T cells"), cells("B cells")

    def removed_links(rng, n_rows=300, is_confounded=False):
        adata, adata.varp["removed"] = s.removed_links(rng, n_rows, 80, 20, 80)
        return s.with_hidden_factor(adata, rng) if is_confounded else adata

    return {
        "unlinked tumours": (lambda rng: s.unlinked(s.split(luminal(), rng), rng), {}),
        "removed links": (removed_links, {}),
        "removed links, hidden factor": (
            partial(removed_links, n_rows=800, is_confounded=True),
            {},
        ),
        "rewired T cells": (partial(s.rewired_cells, t_cells[:, :50]), s.COUNTS),
        "rewired reads": (
            lambda rng: traps.as_reads(s.rewired_cells(t_cells[:1000, :50], rng), rng),
            s.COUNTS,
        ),
        "rewired B cells, by donor": (
            partial(s.rewired_cells, b_cells[:, :50], batch=donor),
            s.COUNTS | {"batch_key": donor, "sample_key": donor},
        ),
    }


def module_studies():
    s, scanb = studies(), studies().load("scanb")
    tumours = s.most_variable(scanb[scanb.obs["er"] == "ER+"][:400], 500)
    return {
        "tumours": (lambda rng: s.split(tumours, rng), {}),
        "new module": (lambda rng: s.new_module(s.split(tumours, rng), rng), {}),
        "small new module": (lambda rng: s.new_module(s.split(tumours, rng), rng, 8), {}),
        "weakened module": (lambda rng: s.weakened_module(s.split(tumours, rng), rng), {}),
    }


def battery(n_runs):
    sys.path.append(str(Path(studies().__file__).parent))
    nulls, planted = studies().null_studies(), planted_studies()
    traps = importlib.import_module("traps").traps()
    # The other nulls of counts take several times as long, and read no further numbers.
    quick = {name: nulls[name] for name in nulls if "T cells" not in name and "B cells" not in name}
    fewer = {"n_top_genes": 40}
    selective = {name: (make, own and own | fewer) for name, (make, own) in planted.items()}
    plans = [
        (network, ("methods", "estimation", "data"), selective),
        (tests, ("methods", "inference"), quick | planted),
        (modules, ("modules",), module_studies()),
        (partial(checks, set()), ("diagnostics",), quick),
        *((partial(checks, t[2]), ("diagnostics",), {name: t[:2]}) for name, t in traps.items()),
        (replication, ("replication",), {"unlinked tumours": planted["unlinked tumours"]}),
    ]
    for analysis, packages, named in plans:
        for name, (make, arguments) in named.items():
            for seed in range(n_runs):
                study = cache(partial(make, np.random.default_rng(seed)))
                run = partial(_analysed, analysis, study, studies().HALVES | arguments)
                yield Trial(name, packages, run)


def _analysed(analysis, study, arguments):
    return analysis(study(), arguments)


# The table


def moved(before, after):
    """One cell of the table, from the same trials' outcomes with the two values."""
    pairs = list(zip(before, after, strict=True))
    if all(old.findings == new.findings for old, new in pairs):
        is_same = all(
            len(old.figures) == len(new.figures)
            and np.allclose(old.figures, new.figures, 1e-3, equal_nan=True)
            for old, new in pairs
        )
        return "same" if is_same else "same findings"
    (n, false, recall), (new_n, new_false, new_recall) = map(totals, (before, after))
    return f"{new_n - n:+d}, {new_false - false:+d}, {np.nan_to_num(new_recall - recall):+.2f}"


def totals(outcomes):
    recall = pd.Series([outcome.recall for outcome in outcomes], dtype=float).mean()
    return sum(len(o.findings) for o in outcomes), sum(o.n_false for o in outcomes), recall


def rows(constants, trials, most):
    @cache
    def baseline(trial):
        for function in (function for constant in constants for function in constant.caches):
            function.cache_clear()  # or only the first trial would be seen to read their numbers
        return executed_lines(trial.run)

    for constant in constants:
        label = f"`{constant}`", f"{constant.value:g}"
        own = [t for t in trials if constant.package in t.packages and not constant.is_frozen]
        own = [trial for trial in own if constant.lines & baseline(trial)[1]]
        if not own:
            yield *label, 0, "compiled in" if constant.is_frozen else "not reached", "", ""
            continue
        # A trial of the checks takes a quarter of the time of the others.
        count = most * (4 if constant.package == "diagnostics" else 1)
        own = [own[k] for k in np.unique(np.linspace(0, len(own) - 1, count).round().astype(int))]
        before = [baseline(trial)[0] for trial in own]
        changes = (_varied(constant, value, own, before) for value in constant.variants)
        yield *label, len(own), "{}, {}, {:.2f}".format(*totals(before)), *changes


def _varied(constant, value, trials, before):
    with constant.set_to(value):
        try:
            return moved(before, [trial.run() for trial in trials])
        except (ValueError, IndexError, ArithmeticError) as error:
            return f"fails: {type(error).__name__}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2, help="seeds of each study")
    parser.add_argument("--most", type=int, default=6, help="trials for each number")
    parser.add_argument("--without", nargs="*", default=[], help="words of numbers to skip")
    parser.add_argument("words", nargs="*", help="a constant is varied if it has any of them")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    every = find_constants()
    print(f"{len(every)} named numbers\n")
    chosen = [c for c in every if any(word in str(c) for word in options.words or [""])]
    chosen = [c for c in chosen if not any(word in str(c) for word in options.without)]
    header = ["number", "value", "trials", "findings, false, recall", "halved", "doubled"]
    print_table(header, rows(chosen, list(battery(options.runs)), options.most))
