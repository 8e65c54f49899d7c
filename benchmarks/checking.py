"""Runs the checks without a fit, the tests after one, and a remedy from its text."""

import re
import warnings

import dnpn
from dnpn._core.messages import Notes
from dnpn.data.design import read_design
from dnpn.data.genes import select_genes
from dnpn.data.settings import read_settings
from dnpn.data.store import open_store
from dnpn.diagnostics.run import run_checks

HALVES = {"groupby": "half", "reference": "a"}


def opened(adata, arguments):
    """The store of a fit with these arguments."""
    settings = read_settings(adata, **{k: v for k, v in arguments.items() if k != "mask_var"})
    genes = select_genes(adata, arguments.get("mask_var"), settings.gene_symbols)
    return open_store(adata, read_design(adata, settings, Notes(quiet=True)), genes, settings)


def fired(adata, arguments):
    """The checks that fire before any fit, by name."""
    notes = Notes(quiet=True)
    with opened(adata, arguments) as store:
        run_checks(adata, store, notes)
    return {check.name: check for check in notes.checks}


def run_tests(adata, arguments):
    """Whether the test for any difference gives p <= 0.05, and the names of all checks."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        dnpn.tl.differential_network(adata, **arguments, n_edges=1, max_edges=1, n_jobs=1)
        dnpn.tl.significance(adata, n_permutations=99, n_jobs=1)
    return dnpn.get.result(adata).pvalue <= 0.05, set(dnpn.get.checks(adata)["check"])


def follow(remedy, adata, arguments):
    """The object and arguments after doing, to the letter, what a remedy with `dnpn.pp` says."""
    code, argument, value = re.search(r"Set (.*?)(?:, and pass (\w+)='(\w+)')?\.$", remedy).groups()
    names = {"adata": adata, "dnpn": dnpn}
    exec(code, names)
    return names["adata"], arguments | ({argument: value} if argument else {})
