"""`with serial_blas:` holds BLAS to one thread, and then leaves it as it was found.

dnpn runs its own threads, and BLAS would round differently with more than one. Libraries differ in
how far a limit reaches:

- For most, such as the OpenBLAS of NumPy's wheels, it holds for the whole process. The first thread
  to enter sets it, and the last to leave restores it.
- Recent versions of threadpoolctl limit MKL, and OpenBLAS built on OpenMP, for the calling thread
  alone. Each thread then sets and restores its own limit.
"""

import os
import threading
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_Counts = list[tuple[Any, int]]  # libraries, each with a number of threads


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
