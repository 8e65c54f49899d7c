"""The validation page agrees with the benchmarks that write it."""

import importlib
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


def test_only_the_glossary_of_the_page_is_outside_a_block():
    page = report.PAGE.read_text("utf-8")
    assert page.count("\n| --- |") == len(BLOCKS) + 1
    assert page.count("<!-- end -->") == len(BLOCKS)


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
