"""From row scores to modules, and to tests of how they change. Start at `analysis.py`."""
