"""The two ways in which Kendall's tau treats tied values."""

from typing import Literal

# Tau-a divides by all pairs of rows; tau-b only by those that are not tied.
Ties = Literal["a", "b"]
TIES = ("a", "b")
