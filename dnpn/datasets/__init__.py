from ._simulate import simulate, simulate_counts
