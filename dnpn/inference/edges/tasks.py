"""Runs thousands of small regressions on the threads or workers of a `Runner`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..._core.runner import Runner
from ..._core.threads import checkpoint

_T = TypeVar("_T")
_REGRESSIONS_IN_A_TASK = 100  # about a tenth of a second, beside which sending a task costs little


def for_each(runner: Runner, function: Callable[..., _T], shared: Any, items: Sequence) -> list[_T]:
    """`function(shared, item)` for each item, where `runner` works, many items to a task."""
    handle, starts = runner.share(shared), range(0, len(items), _REGRESSIONS_IN_A_TASK)
    tasks = ((function, handle, items[k : k + _REGRESSIONS_IN_A_TASK]) for k in starts)
    return [result for results in runner.results(_applied, tasks) for result in results]


def _applied(function: Callable[..., _T], shared: Any, items: Sequence) -> list[_T]:
    checkpoint()
    return [function(shared, item) for item in items]
