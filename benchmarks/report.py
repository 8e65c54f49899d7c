"""Measures the tables of docs/validation.md, and writes each into its block there.

A benchmark names its tables in a dict `TABLES`, and ends with `write_tables(__doc__, TABLES)`. The
block of the table "NAME" of benchmarks/SCRIPT.py runs from the line `<!-- SCRIPT NAME -->` of the
page to the line `<!-- end -->`. A table without a block is only printed.
"""

import argparse
import re
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

PAGE = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
_BLOCK = re.compile(r"^<!-- (\w+) ([\w-]+) -->\n(.*?)^<!-- end -->", re.M | re.S)


@dataclass(frozen=True)
class Run:
    """What the command line asks of one table."""

    n_runs: int
    only: str = ""  # rows whose first cell lacks this text may be left out
    processes: int | None = None

    def means(self, study):
        """The mean of each figure of a study, which is a function from a seed to a dict."""
        figures = _pool(self.processes).map(study, range(self.n_runs))
        return pd.DataFrame(figures).astype(float).mean()


@cache
def _pool(processes):
    return ProcessPoolExecutor(processes, initializer=threadpool_limits, initargs=(1,))


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: Callable[[Run], Iterable]  # each row has a cell for each column
    n_runs: int = 1
    page: Path | None = None  # that has its block, if that is not `PAGE`


def means(heading, formats, studies, n_runs):
    """A table with a row for each of `studies`, by name.

    `formats` has the figures to show, each with a format such as ".2f".
    """

    def rows(run):
        for label, study in studies.items():
            if run.only in label:
                mean = run.means(study)
                yield label, *(format(mean[column], spec) for column, spec in formats.items())

    return Table([heading, *formats], rows, n_runs)


def write_tables(description, tables):
    """The command line of a benchmark."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(tables)}")
    parser.add_argument("--runs", type=int, help="another number of runs, which is only printed")
    parser.add_argument("--only", default="", help="measure just the rows with this in their name")
    parser.add_argument("--processes", type=int)
    options, script = parser.parse_args(), Path(sys.argv[0]).stem
    if unknown := set(options.names) - set(tables):
        parser.error(f"There is no table {min(unknown)}. Choose from: {', '.join(tables)}.")
    for name in options.names or tables:
        table = tables[name]
        run = Run(options.runs or table.n_runs, options.only, options.processes)
        lines = print_table(table.header, table.rows(run))
        print(f"{name}: {_store(script, name, table, run, lines)}\n", flush=True)


def _store(script, name, table, run, lines):
    """Put these lines into the table's block, and say what was done."""
    path = table.page or PAGE
    page, ending = path.read_text("utf-8"), f"\n\n{caption(script, name, table.n_runs)}\n"
    if (old := blocks(page).get((script, name))) is None:
        return f"not written, as {path.name} has no block for it"
    if run.n_runs != table.n_runs:
        return f"not written, as the page is for {table.n_runs} runs"
    if run.only:
        kept = old.removesuffix(ending).splitlines()
        labels, new = [*map(_label, kept)], {_label(line): line for line in lines}
        can_merge = old.endswith(ending) and kept[0] == lines[0] and set(new) <= set(labels)
        if not can_merge or len(set(labels)) < len(labels):
            return "not written, as these rows cannot be placed among the others. Run it whole"
        lines = [new.get(_label(line), line) for line in kept]
    start = f"<!-- {script} {name} -->\n"
    path.write_text(page.replace(start + old, start + "\n".join(lines) + ending), "utf-8")
    return f"written to {path.name}"


def _label(line):
    return line.partition(" | ")[0]


def blocks(page):
    """The text of each block, by its script and name."""
    return {(script, name): text for script, name, text in _BLOCK.findall(page)}


def caption(script, name, n_runs):
    count = "one run" if n_runs == 1 else f"{n_runs} runs"
    return f"From `python -m benchmarks.{script} {name}`, {count}."


def print_table(header, rows):
    """Print each row as it comes, in Markdown, and return the lines."""
    lines = []
    for part in [header, ["---"] * len(header)], rows:
        for row in part:
            lines.append(f"| {' | '.join(map(str, row))} |")
            print(lines[-1], flush=True)
    print()
    return lines


def seconds(function, repeats=1):
    """The shortest of several calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def duration(value):
    return f"{value:.3g} s" if value >= 0.9995 else f"{1000 * value:.3g} ms"
