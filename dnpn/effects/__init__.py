"""From any design to its effects on modules. Start at `analysis.py`."""
