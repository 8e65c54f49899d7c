"""One word for how a link changes from the reference to the group."""

import numpy as np
from numpy.typing import ArrayLike

CHANGES = ("gained", "lost", "reversed", "stronger", "weaker")
UNKNOWN = ""  # where a value or its error is missing

_ERRORS_FROM_ZERO = 2.0  # the half-width of a 95% interval
# With very many rows no value is within its errors of zero, yet 0.5 against 0.03 is a loss.
_NEGLIGIBLE_SHARE = 0.2


def describe_change(
    reference: ArrayLike, group: ArrayLike, reference_error: ArrayLike, group_error: ArrayLike
) -> np.ndarray:
    """Name each change from `reference` to `group`, given their standard errors.

    The values are signed strengths, such as correlations. The smaller in size is *absent* if it is
    under a fifth of the larger, or if it alone is within two standard errors of zero. The link is
    then `"gained"` or `"lost"`. Any other is `"reversed"` if the signs differ, and else
    `"stronger"` or `"weaker"`. The word describes the estimates: it is no test that they differ.

    Returns an object array of words, with `UNKNOWN` where any argument is NaN.
    """
    before, after, error_before, error_after = np.broadcast_arrays(
        *(np.asarray(x, float) for x in (reference, group, reference_error, group_error))
    )
    # The larger value is never the absent one.
    grows = np.abs(after) > np.abs(before)
    smaller, larger = np.sort(np.abs([before, after]), axis=0)
    error_smaller, error_larger = np.where(
        grows, [error_before, error_after], [error_after, error_before]
    )
    is_absent = (smaller < _NEGLIGIBLE_SHARE * larger) | (
        (smaller <= _ERRORS_FROM_ZERO * error_smaller) & (larger > _ERRORS_FROM_ZERO * error_larger)
    )
    cases = {
        UNKNOWN: np.isnan([before, after, error_before, error_after]).any(axis=0),
        "gained": is_absent & grows,
        "lost": is_absent,
        "reversed": before * after < 0,
        "stronger": grows,
    }
    return np.select(list(cases.values()), list(cases), "weaker").astype(object)
