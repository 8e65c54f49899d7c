"""Thread pools that Ctrl-C can leave at once, with BLAS held to one thread inside them.

dnpn runs its own threads, and BLAS would round differently with more than one. `with serial_blas:`
sets that limit, and then leaves BLAS as it was found. Libraries differ in how far a limit reaches:

- For most, such as the OpenBLAS of NumPy's wheels, it holds for the whole process. The first thread
  to enter sets it, and the last to leave restores it.
- Recent versions of threadpoolctl limit MKL, and OpenBLAS built on OpenMP, for the calling thread
  alone. Each thread then sets and restores its own limit.
"""

import numbers
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_worker = threading.local()
_Counts = list[tuple[Any, int]]  # libraries, each with a number of threads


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


class _SerialBlas:
    """A context that any threads may enter, also while they are inside it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._n_users = threading.Lock(), 0
        self._of_process: _Counts = []  # to restore when the last user leaves
        self._per_thread: list[Any] = []
        self._of_threads: dict[int, list[_Counts]] = {}  # to restore at each exit of each thread

    def __enter__(self) -> None:
        with self._lock:
            own = self.limit_thread() if self._n_users else self._limit_first()
            self._of_threads.setdefault(threading.get_ident(), []).append(own)
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            # A generator may be closed by another thread than the one that ran it.
            if entries := self._of_threads.pop(threading.get_ident(), []):
                _set(entries.pop())
            if entries:
                self._of_threads[threading.get_ident()] = entries
            self._n_users -= 1
            if not self._n_users:
                _set(self._of_process)

    def limit_thread(self) -> _Counts:
        """Limit the libraries that count for each thread, and return their former counts."""
        former = _counts(self._per_thread)
        _set([(library, 1) for library in self._per_thread])
        return former

    def _limit_first(self) -> _Counts:
        """Limit every library. Those that a new thread still sees unlimited count per thread."""
        libraries = _controller().lib_controllers
        former, elsewhere = _counts(libraries), []
        _set([(library, 1) for library in libraries])
        probe = threading.Thread(target=lambda: elsewhere.extend(_counts(libraries)))
        probe.start()
        probe.join()
        self._per_thread = [library for library, count in elsewhere if count > 1]
        self._of_process = [entry for entry in former if entry[0] not in self._per_thread]
        return [entry for entry in former if entry[0] in self._per_thread]


def _counts(libraries: list[Any]) -> _Counts:
    return [(library, library.get_num_threads() or 1) for library in libraries]


def _set(counts: _Counts) -> None:
    """Set these numbers of threads, without keeping the sole right to do so.

    threadpoolctl 3.8 ignores all threads but the first that set a process-wide limit, until that
    one leaves a `with` block of threadpoolctl. So this passes through an empty one.
    """
    changed = [(library, n) for library, n in counts if library.get_num_threads() != n]
    for library, count in changed:
        library.set_num_threads(count)
    if changed:
        with _controller().limit(limits=None):
            pass


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


serial_blas = _SerialBlas()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset)
