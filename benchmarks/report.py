"""Timing, and output that can be pasted into the docs."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain

import pandas as pd
from threadpoolctl import threadpool_limits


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


def print_table(header, rows):
    """`rows` may be a generator, whose rows are printed as they come."""
    for part in [header, ["---"] * len(header)], rows:
        for row in part:
            print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def run_tables(description, tables):
    """Print the means over seeds. `tables` has, by title, a number of runs and functions by row."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, help="in place of each table's own number")
    parser.add_argument("--processes", type=int)
    parser.add_argument("words", nargs="*")
    options = parser.parse_args()
    with ProcessPoolExecutor(
        options.processes, initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        for title, (n_runs, functions) in tables.items():
            seeds = range(options.runs or n_runs)
            means = (
                pd.DataFrame(pool.map(function, seeds)).astype(float).mean().rename(name)
                for name, function in functions.items()
                if all(word in f"{title} {name}" for word in options.words)
            )
            if (first := next(means, None)) is not None:
                rows = ([row.name, *map("{:.3f}".format, row)] for row in chain([first], means))
                print_table([f"{title}, {len(seeds)} runs", *first.index], rows)
