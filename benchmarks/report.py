"""Timing, and output that can be pasted into the docs."""

import time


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
