"""The methods, by the name that users give."""

from .base import Method
from .counts.method import Counts
from .kendall.method import Kendall
from .ranks import NormalScores

METHODS: dict[str, type[Method]] = {
    "kendall": Kendall,
    "counts": Counts,
    "normal_scores": NormalScores,
}
