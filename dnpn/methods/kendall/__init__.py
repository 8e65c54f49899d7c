"""Kendall's tau, pooled over sources. Start at `method.py`."""
