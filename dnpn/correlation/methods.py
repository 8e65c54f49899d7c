"""The methods, by the name that users give."""

from .count_moments import CountMoments
from .kendall import Kendall
from .method import Method

METHODS: dict[str, type[Method]] = {
    "kendall": Kendall,
    "counts": CountMoments,
}
