"""The kernel's time for one move of the explorer's slider, on the 500-edge ovarian path.

A move draws and encodes the picture, and builds the readout, the table and the edge picker.

python -m benchmarks.explorer
"""

import time

import numpy as np

import dnpn

SUMMARIES = {
    "median": np.median,
    "median of the last 50 knots": lambda times: np.median(times[-50:]),
    "99th percentile": lambda times: np.percentile(times, 99),
}


def time_moves(explorer):
    """The wall and CPU milliseconds of each move, over every knot of the path."""
    slider, times = explorer._controls.slider, []
    slider.value = slider.max
    for position in range(slider.max + 1):
        start = np.array([time.perf_counter(), time.process_time()])
        slider.value = position
        times.append([time.perf_counter(), time.process_time()] - start)
    return 1000 * np.array(times)


def report(label, adata):
    explorer = dnpn.widgets.PathExplorer(adata)
    wall, cpu = time_moves(explorer).T
    print(f"{label}: {len(wall)} moves, to {len(explorer.edges)} edges")
    for name, summary in SUMMARIES.items():
        print(f"  {name:<28}{summary(wall):4.0f} ms (CPU {summary(cpu):.0f} ms)")


def main():
    adata = dnpn.datasets.tcga_ovarian()
    dnpn.tl.differential_network(
        adata, "response", reference="sensitive", batch_key="platform", sample_key="patient"
    )
    report("Before significance", adata)
    dnpn.tl.significance(adata, n_permutations=99)
    report("After significance", adata)


if __name__ == "__main__":
    main()
