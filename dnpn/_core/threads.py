"""Thread pools that Ctrl-C can leave at once, with BLAS held to one thread inside them."""

import numbers
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import joblib

from .blas import serial_blas

_T = TypeVar("_T")
_worker = threading.local()


def count_threads(n_jobs: int) -> int:
    """Resolve `n_jobs`: -1 is every core that this process may use, -2 all but one, and so on."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all, not {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    return max(1, _count_cores() + 1 + int(n_jobs))


def _count_cores() -> int:
    """joblib knows affinity and CPU quotas. A Slurm job that has neither is only told its share."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    n_cores = joblib.cpu_count()
    return min(n_cores, int(granted)) if granted.isdecimal() and int(granted) else n_cores


def is_done_soon(future: Any) -> bool:
    """Wait for a future, but briefly: on Windows, Ctrl-C cannot end a wait for a lock."""
    if not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=0.1)
    return future.done()


def result_of(future: Any) -> Any:
    """`future.result()`, in waits that Ctrl-C can end."""
    while not is_done_soon(future):
        pass
    return future.result()


class _Pool(ThreadPoolExecutor):
    def map(self, fn: Callable[..., _T], *iterables: Iterable[Any], **_: Any) -> Iterator[_T]:
        futures = deque(self.submit(fn, *args) for args in zip(*iterables, strict=False))
        return (result_of(futures.popleft()) for _ in range(len(futures)))


@contextmanager
def thread_pool(n_threads: int) -> Iterator[Executor]:
    """A pool that, on an error or Ctrl-C, abandons its tasks instead of waiting for them."""
    abandoned = threading.Event()
    pool = _Pool(n_threads, "dnpn", initializer=_start_worker, initargs=(abandoned,))
    try:
        with serial_blas:
            yield pool
    except BaseException:
        abandoned.set()
        raise
    finally:
        pool.shutdown(wait=not abandoned.is_set(), cancel_futures=True)


def _start_worker(abandoned: threading.Event) -> None:
    _worker.abandoned = abandoned
    serial_blas.limit_thread()


def interruptible(function: Callable[..., _T], *args: Any) -> _T:
    """Call `function` off the main thread, where a long LAPACK call would hold up Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        with serial_blas:
            return function(*args)
    with thread_pool(1) as pool:
        return result_of(pool.submit(function, *args))


class Inline(Executor):
    """Runs each task in the calling thread."""

    def submit(self, fn: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        future: Future[_T] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def checkpoint() -> None:
    """End the running task if its pool was abandoned. Long loops call this."""
    abandoned = getattr(_worker, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError
