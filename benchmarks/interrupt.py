"""How long Ctrl-C takes to stop work on 20,000 genes: python -m benchmarks.interrupt"""

import os
import signal
import threading
import time
import warnings
from functools import partial

from .report import duration, print_table
from .sizes import SCORES, study, test

DELAYS = 1, 3, 9, 27  # seconds into the task


def wait_after(task, delay):
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    due = time.perf_counter() + delay
    timer.start()
    try:
        task()
    except KeyboardInterrupt:
        return duration(time.perf_counter() - due)
    timer.cancel()
    return "finished first"


def rows():
    small, adata = study(1000, co_expressed=False), study(20_000, co_expressed=False)
    short = partial(SCORES, max_edges=10)  # so that StARS begins early
    tasks = {"The path": SCORES, "StARS": short, "`significance`": test}
    for task in tasks.values():
        task(small)  # loads the kernels
    short(adata, n_edges=10)
    for name, task in tasks.items():
        yield name, *(wait_after(partial(task, adata), delay) for delay in DELAYS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    print_table(["Task", *(f"After {delay} s" for delay in DELAYS)], rows())
