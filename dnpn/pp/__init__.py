"""Remedies for what the checks find."""
