"""The methods, by the name that users give."""

from .counts import Counts
from .format_1 import CountMoments, UnweightedKendall
from .kendall import Kendall
from .method import Method

METHODS: dict[str, type[Method]] = {
    "kendall": Kendall,
    "counts": Counts,
}
FORMAT_1_METHODS: dict[str, type[Method]] = {"kendall": UnweightedKendall, "counts": CountMoments}
