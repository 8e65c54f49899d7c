"""The reference is made from the docstrings, so those must be whole, and their examples run."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import dnpn
from dnpn._core.docs import documented

MODULES = dnpn, dnpn.tl, dnpn.pp, dnpn.get, dnpn.pl, dnpn.widgets, dnpn.datasets, dnpn.r_bridge
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}


def section(function, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(function), re.M | re.S
    )
    return found[1] if found else ""


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    assert set(re.findall(r"^   (dnpn\.[\w.]+)$", page, re.M)) == set(PUBLIC)


def test_shared_arguments_are_filled_in():
    @documented({"a, b": "First line.\nSecond line.", "copy": "Its own."})
    def function():
        """Summary, with {"other": "braces"}.

        Parameters
        ----------
        {a, b}
        {n_jobs}
        {copy}
        """

    assert inspect.getdoc(function).startswith('Summary, with {"other": "braces"}.')
    assert section(function, "Parameters").splitlines() == [
        *("a, b", "    First line.", "    Second line."),
        *("n_jobs", "    The number of threads; -1 is all cores."),
        *("copy", "    Its own."),
    ]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_and_the_result_are_described(name):
    function = FUNCTIONS[name]
    headings = re.findall(r"^\S.*", section(function, "Parameters"), re.M)
    described = {word for heading in headings for word in heading.split(", ")}
    assert described == set(inspect.signature(function).parameters)
    assert section(function, "Returns")


@pytest.mark.parametrize(
    "name", [n for n, f in FUNCTIONS.items() if n.startswith("dnpn.tl.") or ">>>" in f.__doc__]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert attempted and not failed
