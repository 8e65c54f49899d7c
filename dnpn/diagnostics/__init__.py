"""Checks for data that can be fitted, but that would mislead."""
