"""Tasks on a Dask cluster, where a handle is a future.

Nothing is scattered, since scattered data dies with its worker. Every value on a worker is the
result of a task, which the scheduler runs again if the value is lost.
"""

import copy
import pickle
import time
import uuid
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

from .handles import InMemory, call

_INLINE_BYTES = 2**16  # a smaller value is cheaper to repeat in each task than to track
_MESSAGE_BYTES = 2**23  # a larger one goes in parts, so that no message holds up the scheduler
_RECOUNT_SECONDS = 0.5


def is_client(executor: Any) -> bool:
    """Whether this is a `dask.distributed.Client`, without importing Dask."""
    return hasattr(executor, "scatter") and hasattr(executor, "nthreads")


class Cluster:
    """Submits tasks to a Dask client. Each future holds its result as an `InMemory`."""

    def __init__(self, client: Any) -> None:
        from distributed import Future

        self._client, self._future = client, Future
        self._n_threads, self._counted_at = 0, -float("inf")

    def submit(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        """The future of a task. It is named after its function, by which Dask learns its cost."""
        name = getattr(getattr(function, "func", function), "__name__", "task").strip("_")
        sent = [a if isinstance(a, self._future) else self.share(a) for a in arguments]
        key = f"dnpn_{name}-{uuid.uuid4().hex}"
        return self._client.submit(_run, InMemory(function), *sent, key=key, priority=priority)

    def share(self, value: Any) -> Any:
        """A handle to a value of the caller's, which passes through the scheduler once."""
        if isinstance(value, self._future | InMemory):
            return value
        if (held := InMemory(value)).__sizeof__() <= _INLINE_BYTES:
            return held
        data = pickle.dumps(value, protocol=5)
        parts = [
            self.submit(bytes, InMemory(data[start : start + _MESSAGE_BYTES]))
            for start in range(0, len(data), _MESSAGE_BYTES)
        ]
        return self.submit(_unpickled, *parts)

    def blocks(self, delayed: Iterable[Any]) -> list[Any]:
        """The futures of some blocks of a Dask array. Tasks that use up blocks go before them."""
        return self._client.compute(list(delayed), priority=-1, optimize_graph=False)

    def added(self, add: Callable[[Any, Any], Any], parts: Iterable[Any]) -> Any:
        """The future of a sum. It frees its parts, and so goes before tasks that make more."""
        return self.submit(_added, add, *parts, priority=1)

    def n_threads(self) -> int:
        """Of the workers that there are now, which may be none yet."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._n_threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._n_threads


def _run(function: InMemory, *arguments: Any) -> InMemory:
    return InMemory(call(function.value(), *arguments))


def _unpickled(*parts: bytes) -> Any:
    return pickle.loads(b"".join(parts))


def _added(add: Callable[[Any, Any], Any], *parts: Any) -> Any:
    """`add` may work in place, and a task that is run again must find its parts as they were."""
    return reduce(add, map(copy.deepcopy, parts))
