"""Arrays to correlations and row scores. `base.py` says what a method provides."""
