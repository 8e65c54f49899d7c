"""Runs tasks on threads, a caller's executor or a Dask cluster, and yields results in order."""

import pickle
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from .progress import progress_bar
from .threads import count_threads, result_of, serial_blas, thread_pool

_T = TypeVar("_T")
Job = tuple[Any, Sequence[Any]]  # data, and the tasks that use it


@dataclass(frozen=True)
class Runner:
    """Where work runs. `executor` is None, a `concurrent.futures.Executor` or a Dask client."""

    n_threads: int
    executor: Any = None

    @classmethod
    def of(cls, n_jobs: int = -1, executor: Any = None) -> "Runner":
        if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
                f"{type(executor).__name__}. For local threads, use n_jobs."
            )
        return cls(count_threads(n_jobs), executor)

    def local(self) -> "Runner":
        """For tasks that take less time than sending their data would."""
        return Runner(self.n_threads)

    @contextmanager
    def map(
        self,
        function: Callable[[Any, Any], _T],
        jobs: Iterable[Job],
        *,
        label: str | None,
        total: int,
    ) -> Iterator[Iterator[_T]]:
        """Give `function(data, task)` for each of `total` tasks, in order.

        A job's data is sent once. Jobs are drawn only as workers fall free, which bounds memory.
        Leaving the context cancels what is left.
        """
        with ExitStack() as stack:
            bar = stack.enter_context(progress_bar(label, total))
            pool = self.executor or stack.enter_context(thread_pool(self.n_threads))
            results = _in_order(pool, _sender(pool, stack), function, jobs, self._window())
            yield _counting(stack.enter_context(closing(results)), bar)

    def _window(self) -> int:
        if _is_dask(self.executor):
            return 2 * max(1, sum(self.executor.nthreads().values()))
        return 2 * getattr(self.executor, "_max_workers", self.n_threads)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "nthreads")


def _counting(results: Iterable[_T], bar: Any) -> Iterator[_T]:
    for result in results:
        bar.update()
        yield result


def _in_order(
    pool: Any, send: Callable[[Any], Any], function: Callable, jobs: Iterable[Job], window: int
) -> Any:
    running: deque[tuple[Any, Any]] = deque()  # each future, and the data that it keeps alive

    def oldest() -> Any:
        future, sent = running[0]
        result = result_of(future)
        running.popleft()
        if isinstance(sent, _OnDisk) and running and running[0][1] is not sent:
            sent.path.unlink()
        return result

    unique = {"pure": False} if _is_dask(pool) else {}
    try:
        for data, tasks in jobs:
            sent = send(data)
            for task in tasks:
                running.append((pool.submit(_call, function, sent, task, **unique), sent))
                if len(running) > window:
                    yield oldest()
        while running:
            yield oldest()
    finally:
        for future, _ in running:
            future.cancel()


@dataclass(frozen=True)
class _OnDisk:
    """Data for worker processes, each of which reads the file once."""

    path: Path


def _sender(pool: Any, stack: ExitStack) -> Callable[[Any], Any]:
    """The function that turns data into what tasks carry in its place."""
    if isinstance(pool, ThreadPoolExecutor):
        return lambda data: data
    if _is_dask(pool):
        import dask

        def submit(data: Any) -> Any:
            # Scattered data would die with its worker; the scheduler can run a task again.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
                return pool.submit(pickle.loads, pickle.dumps(data), pure=False)

        return submit
    folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))

    def write(data: Any) -> _OnDisk:
        path = Path(folder, uuid.uuid4().hex)
        path.write_bytes(pickle.dumps(data))
        return _OnDisk(path)

    return write


@lru_cache(maxsize=1)
def _read(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _call(function: Callable[[Any, Any], _T], sent: Any, task: Any) -> _T:
    with serial_blas:  # threaded BLAS rounds differently
        return function(_read(sent.path) if isinstance(sent, _OnDisk) else sent, task)
