"""Runs tasks on threads, on a caller's executor or on a Dask cluster, with the same results.

A *task* is a function and a tuple of arguments. Large values stay where they are, and tasks name
them by *handles*, each of which is replaced by its value when the task runs:

| method    | the value is                   | locally                 | on a cluster     |
| --------- | ------------------------------ | ----------------------- | ---------------- |
| `share`   | the caller's                   | itself                  | sent once        |
| `keep`    | a task's, used many times      | in memory, or in a file | on its worker    |
| `defer`   | a task's, used by one other    | computed by that other  | on its worker    |

Only `results` and `total` bring anything back. A task's function must be picklable, and must leave
its arguments unchanged.

On a cluster, a handle is a future. Nothing is scattered, since scattered data dies with its worker.
Every value on a worker is the result of a task, which the scheduler repeats if the value is lost.
"""

import copy
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import islice
from typing import Any, TypeVar

from .handles import Deferred, Handle, InMemory, Shelf, call
from .memory import steps
from .messages import progress_bar
from .threads import count_threads, is_done_soon, result_of, thread_pool

_T = TypeVar("_T")
Task = tuple[Any, ...]  # a function's arguments, any of which may be a handle
_FAN_IN = 16  # results that one task adds up, and so holds at once on a cluster
_INLINE_BYTES = 2**16  # a smaller value is cheaper to repeat in each task than to track
_RECOUNT_SECONDS = 0.5


@dataclass(frozen=True)
class Runner:
    """Where work runs. `executor` is None, a `concurrent.futures.Executor` or a Dask client."""

    n_threads: int
    executor: Any = None

    @classmethod
    def of(cls, n_jobs: int = -1, executor: Any = None) -> "Runner":
        """From the user's arguments, which it checks."""
        if not (executor is None or isinstance(executor, Executor) or is_client(executor)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
                f"{type(executor).__name__}. For local threads, use n_jobs."
            )
        return cls(count_threads(n_jobs), executor)

    @cached_property
    def cluster(self) -> "Cluster | None":
        return Cluster(self.executor) if is_client(self.executor) else None

    @property
    def is_in_process(self) -> bool:
        """Whether tasks run on threads of the calling process."""
        return self.executor is None or isinstance(self.executor, ThreadPoolExecutor)

    def local(self) -> "Runner":
        """For tasks that take less time than sending their data would."""
        return Runner(self.n_threads)

    def share(self, value: Any) -> Any:
        """What many tasks can carry in place of this value."""
        if self.cluster:
            return self.cluster.share(value)
        if self.is_in_process or isinstance(value, Handle):
            return value
        return Shelf(for_processes=True).put(value)

    def defer(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A handle to the result of a task, for one other task."""
        if self.cluster:
            return self.cluster.submit(function, *arguments)
        return Deferred(function, arguments)

    def keep(
        self,
        function: Callable[..., Any],
        tasks: Iterable[Task],
        *,
        label: str | None = None,
        total: int = 0,
    ) -> list[Any]:
        """A handle to each task's result, which lasts as long as the handle.

        On a cluster this does not wait, and a task's error is raised where its result is needed.
        """
        if self.cluster:
            return [self.cluster.submit(function, *task) for task in tasks]
        return self.put(self.results(function, tasks, label=label, total=total))

    def put(self, values: Iterable[Any]) -> list[Any]:
        """As `keep`, for values that the caller makes one after the other."""
        if self.cluster:
            return list(map(self.cluster.share, values))
        return list(map(Shelf(for_processes=not self.is_in_process).put, values))

    def results(
        self,
        function: Callable[..., _T],
        tasks: Iterable[Task],
        *,
        label: str | None = None,
        total: int = 0,
    ) -> Generator[_T, None, None]:
        """Yield `function(*task)` for each task, in order. `label` and `total` are for progress.

        Tasks are drawn only as workers fall free, which bounds memory. Closing the iterator
        cancels what is left.
        """
        with ExitStack() as stack:
            bar = stack.enter_context(progress_bar(label, total))
            if self.cluster:
                submit = partial(self.cluster.submit, function)
            else:
                pool = self.executor or stack.enter_context(thread_pool(self.n_threads))
                submit = partial(pool.submit, call, function)
            for result in stack.enter_context(closing(_in_order(submit, tasks, self._window))):
                bar.update()
                yield result.value() if self.cluster else result
                del result  # which may be large, while the next is awaited

    def result(self, function: Callable[..., _T], *arguments: Any) -> _T:
        """The result of one task."""
        (result,) = self.results(function, [arguments])
        return result

    def total(
        self,
        function: Callable[..., _T],
        tasks: Sequence[Task],
        add: Callable[[_T, _T], _T],
        *,
        label: str | None = None,
    ) -> _T:
        """The sum of the results of one or more tasks. `add` may reuse both of its arguments.

        They are added as a tree, on the workers if there is a cluster. The tree is the same
        everywhere, so the rounding is too.
        """
        if not self.cluster:
            with closing(self.results(function, tasks, label=label, total=len(tasks))) as results:
                return _tree(results, len(tasks), partial(reduce, add))
        with progress_bar(label, len(tasks)) as bar:
            futures = _counted((self.defer(function, *task) for task in tasks), bar)
            return result_of(_tree(futures, len(tasks), partial(self.cluster.added, add))).value()

    def _window(self) -> int:
        """How many tasks are under way: enough that no worker waits for the caller."""
        if self.cluster:
            return 2 + 4 * self.cluster.n_threads()
        return 2 * getattr(self.executor, "_max_workers", self.n_threads)


def _in_order(
    submit: Callable[..., Any], tasks: Iterable[Task], window: Callable[[], int]
) -> Generator[Any, None, None]:
    """The window is asked for again and again, since workers may arrive at any time."""
    waiting = iter(tasks)
    running: deque[tuple[Any, Task]] = deque()  # a task keeps the files of its handles alive
    try:
        while True:
            for task in islice(waiting, max(0, window() - len(running))):
                running.append((submit(*task), task))
            if not running:
                return
            if is_done_soon(running[0][0]):
                yield running.popleft()[0].result()
    finally:
        for future, _ in running:
            future.cancel()


def _tree(leaves: Iterator[Any], count: int, added: Callable[[Iterator[Any]], Any]) -> Any:
    """Add the next `count` leaves, at most `_FAN_IN` terms at a time."""
    if count == 1:
        return next(leaves)
    span = 1
    while span * _FAN_IN < count:
        span *= _FAN_IN
    return added(_tree(leaves, min(span, count - start), added) for start in range(0, count, span))


def _counted(futures: Iterable[Any], bar: Any) -> Iterator[Any]:
    for future in futures:
        if not bar.disable:
            future.add_done_callback(lambda _: bar.update())
        yield future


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
        # In parts, so that no message holds up the scheduler, which makes a few copies of each.
        parts = [self.submit(bytes, InMemory(data[some])) for some in steps(len(data), 4)]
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
