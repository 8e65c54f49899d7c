"""The validation page agrees with the benchmarks that write it, and the README with the page."""

import importlib
import math
import re
import sys

import pytest

from benchmarks import report

BLOCKS = report.blocks(report.PAGE.read_text("utf-8"))


def cells(script, name):
    """A table's header, and then its rows."""
    lines = [line for line in BLOCKS[script, name].splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[:1] + lines[2:]]


@pytest.mark.parametrize(("script", "name"), BLOCKS)
def test_a_table_has_its_scripts_columns_and_number_of_runs(script, name, shared):
    table = importlib.import_module(f"benchmarks.{script}").TABLES[name]
    header, *rows = cells(script, name)
    assert header == table.header
    assert {len(row) for row in rows} == {len(header)}
    assert BLOCKS[script, name].endswith(f"\n\n{report.caption(script, name, table.n_runs)}\n")


def test_no_table_of_figures_is_outside_a_block():
    page = report.PAGE.read_text("utf-8")
    assert page.count("<!-- end -->") == len(BLOCKS)
    for block in BLOCKS.values():
        page = page.replace(block, "")
    assert re.findall(r"\| [\d.,%]+ \|", page) == []


def column(script, name, heading):
    """By each row's first cell, the first number of its cell. A percentage becomes a share."""
    header, *rows = cells(script, name)
    found = {row[0]: re.match(r"([\d.e-]+)(%?)", row[header.index(heading)]) for row in rows}
    return {label: float(match[1]) / (100 if match[2] else 1) for label, match in found.items()}


def claims():
    """The README's sentences with figures, as the page has them."""

    def worst(*headings):
        columns = (column("real", name, one) for name in ("bulk", "counts") for one in headings)
        return max(max(shares.values()) for shares in columns)

    def bound(differences):
        return f"1e{math.ceil(math.log10(max(differences)))}"

    kinds = "New", "Weakened", "Scattered"
    new, weakened, scattered = (column("modules", "peers", kind) for kind in kinds)
    yield f"an overlap of {new['dnpn']:.2f}, where 1 is"
    yield f"a weakened one with {weakened['dnpn']:.2f}"
    yield f"correlation reaches {new['Average linkage']:.2f} and {weakened['Average linkage']:.2f}"
    for peer in "DiffCoEx", "WGCNA":
        best = (max(v for tool, v in kind.items() if peer in tool) for kind in (new, weakened))
        yield "{} at best {:.2f} and {:.2f}".format(peer, *best)
    yield f"dnpn reaches {scattered['dnpn']:.2f}"

    yield f"at most {worst('p <= 0.05'):.0%} of runs give p <= 0.05"
    module = max(column("modules", "splits", "any module changes").values())
    yield f"at most {module:.0%} give a changed module, {worst('any edge'):.0%} an edge"
    yield f"{worst('any gene', 'any pair'):.0%} a gene or pair"

    replicate = column("replication", "cohorts", "replicate")
    yield f"cohort, {replicate['module']:.0%} hold"
    yield f"{replicate['module_pair']:.0%} of the changed couplings"

    yield f"own solver to {bound(column('agreement', 'knots', 'Largest difference').values())}"
    differences = column("agreement", "diffgraph", "Largest difference")
    del differences["Glioblastoma, DiffGraph's default `tol`"]
    yield f"DiffGraph's to {bound(differences.values())}"

    _, (_, _, genes, _, time, *_), *_ = cells("modules_speed", "times")
    yield f"modules of {genes} genes take {float(time.removesuffix(' s')):.0f} seconds"
    size, _, fit, tests, *_ = cells("atlas", "passes")[-1]
    total = sum(float(time.removesuffix(" s")) for time in (fit, tests))
    yield f"{size.replace(' x ', ' cells and ')} genes takes {total:.0f} seconds"


def test_the_readme_has_the_pages_figures_and_no_others():
    readme = (report.PAGE.parents[1] / "README.md").read_text("utf-8")
    section = readme.partition("## What to expect")[2].partition("\n## ")[0]
    text = " ".join(re.sub(r"\[|\]\([^)]*\)", "", section).split())
    for claim in claims():
        assert claim in text
        text = text.replace(claim, "")
    assert re.findall(r"\S*\d\S*", text) == []


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Runs a benchmark whose rows `a` and `b` hold `value`, and returns the page."""
    monkeypatch.setattr(report, "PAGE", tmp_path / "page.md")
    report.PAGE.write_text("Before.\n\n<!-- toy sums -->\n<!-- end -->\n\nAfter.\n")

    def run_script(value, *arguments, n_runs=3):
        def rows(run):
            return [(label, value) for label in "ab" if run.only in label]

        monkeypatch.setattr(sys, "argv", ["benchmarks/toy.py", *arguments])
        report.write_tables("", {"sums": report.Table(["Row", "Sum"], rows, n_runs)})
        return report.PAGE.read_text()

    return run_script


def test_a_run_rewrites_its_block_and_nothing_else(write):
    write(1)
    assert write(2) == (
        "Before.\n\n<!-- toy sums -->\n| Row | Sum |\n| --- | --- |\n| a | 2 |\n| b | 2 |\n\n"
        "From `python -m benchmarks.toy sums`, 3 runs.\n<!-- end -->\n\nAfter.\n"
    )


def test_some_rows_replace_only_themselves(write):
    before = write(1)
    assert write(2, "--only", "b") == before.replace("| b | 1 |", "| b | 2 |")


def test_runs_of_other_numbers_are_never_mixed_in(write):
    before = write(1)
    assert write(2, "--runs", "2") == before
    assert write(2, "--only", "b", n_runs=4) == before
