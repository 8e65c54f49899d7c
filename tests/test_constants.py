"""The benchmark of the named numbers reaches each wherever it is read, or says that it cannot."""

from benchmarks.constants import find_constants
from dnpn.methods.counts import informative, posterior, reads


def test_a_number_is_varied_where_it_was_imported_and_behind_caches():
    found = {str(constant): constant for constant in find_constants()}
    with found["methods.counts.reads.FEWEST_GENES"].set_to(3):
        assert reads.FEWEST_GENES == informative.FEWEST_GENES == 3
    assert reads.FEWEST_GENES == informative.FEWEST_GENES == 10
    largest = posterior._table()[::4].max()
    with found["methods.counts.posterior._LARGEST_U"].set_to(1.5):
        assert posterior._table()[::4].max() == largest / 2
    assert found["methods.kendall._kernels.LANES"].is_frozen
