"""Remedies for what the checks find. Each returns its result, and leaves `adata` as it is."""

from ._remedies import add_noise, blocks, failed_rows, log_ratios

__all__ = ["add_noise", "blocks", "failed_rows", "log_ratios"]
