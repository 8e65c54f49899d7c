"""Simulated and public data."""

from ._simulate import simulate, simulate_counts

__all__ = ["simulate", "simulate_counts"]
