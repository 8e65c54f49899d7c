"""Correlations of expression from raw counts. Start at `method.py`."""
