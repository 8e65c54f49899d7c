"""The methods, by the name that users give."""

from .counts import Counts
from .format_1 import CountMoments, UnweightedKendall
from .kendall import Kendall
from .method import Method
from .normal_scores import NormalScores

METHODS: dict[str, type[Method]] = {
    "kendall": Kendall,
    "counts": Counts,
    "normal_scores": NormalScores,
}
FORMAT_1_METHODS: dict[str, type[Method]] = {"kendall": UnweightedKendall, "counts": CountMoments}
