"""BLAS has one thread in every task, and is afterwards as the user left it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from dnpn._core import threads
from dnpn._core.runner import Runner
from dnpn._core.threads import thread_pool
from tests.helpers import fit, small


def counts():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def elsewhere(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


class Library:
    """A BLAS of eight threads, whose limit holds for the process or, like MKL's, for one thread."""

    def __init__(self, *, per_thread):
        self.state = threading.local() if per_thread else self

    def get_num_threads(self):
        return getattr(self.state, "count", 8)

    def set_num_threads(self, count):
        self.state.count = count


@pytest.fixture(params=[False, True], ids=["per process", "per thread"])
def library(request, monkeypatch):
    library, controller = Library(per_thread=request.param), threads._controller()
    monkeypatch.setattr(controller, "lib_controllers", [library])
    monkeypatch.setattr(controller, "limit", lambda limits: threading.Lock())  # an empty context
    return library


def test_every_task_has_one_thread(library):
    count = library.get_num_threads
    with thread_pool(2) as pool:
        assert pool.submit(count).result() == 1
    assert list(Runner(2).results(count, [()] * 4)) == [1] * 4
    with ThreadPoolExecutor(1) as own:
        assert list(Runner(1, own).results(count, [()] * 4)) == [1] * 4
        assert own.submit(count).result() == 8
    assert count() == 8


def test_the_first_thread_may_leave_first(library):
    with ThreadPoolExecutor(1) as other:
        with threads.serial_blas:
            other.submit(threads.serial_blas.__enter__).result()
        assert other.submit(library.get_num_threads).result() == 1
        other.submit(threads.serial_blas.__exit__).result()
        assert other.submit(library.get_num_threads).result() == library.get_num_threads() == 8


def test_the_users_other_threads_can_set_limits_after_a_fit():
    def limited():
        with threadpool_limits(3, "blas"):
            return counts()

    if not counts() or elsewhere(limited) != {3}:
        pytest.skip("this BLAS cannot be given three threads")
    (before,) = counts()
    elsewhere(lambda: threadpool_limits(2, "blas"))  # so that the fit has something to change
    try:
        known = counts()
        fit(small())
        assert counts() == known
        assert elsewhere(limited) == {3}
    finally:
        elsewhere(lambda: threadpool_limits(before, "blas"))
