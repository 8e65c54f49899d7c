import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dnpn.r_bridge._session import call, read_array

from dnpn import r_bridge

from .conftest import run_python

FIT = """
import dnpn
adata = dnpn.datasets.simulate(12, 100, n_changes=4)
dnpn.tl.differential_network(adata, "condition", reference="control", batch_key="source", n_edges=3)
"""


def test_an_r_error_is_an_exception_with_its_message(r, capfd):
    with pytest.raises(r_bridge.RError, match=r"^no such gene: IFN-\u03b3$"):
        call('function(name) stop("no such gene: ", name)', list, name="IFN-\u03b3")
    assert call("function(x) x + 1", list, x=1) == [2]
    assert capfd.readouterr() == ("", "")


def test_an_r_warning_is_a_warning(r):
    with pytest.warns(UserWarning, match="R: take care"):
        assert call('function() { warning("take care"); 3 }', list) == [3]


def test_a_matrix_keeps_its_shape_and_order(r):
    X = np.arange(6).reshape(2, 3)
    assert call("function(X) X[1, ]", list, X=X) == [0, 1, 2]
    np.testing.assert_array_equal(call("function(X) t(X)", read_array, X=X), X.T)


def test_threads_take_turns(r):
    def square(n):
        return call("function(X) { gc(full = FALSE); X %*% X }", read_array, X=n * np.eye(30))

    with ThreadPoolExecutor(4) as pool:
        assert [X[0, 0] for X in pool.map(square, range(16))] == [n**2 for n in range(16)]
        failed = pool.submit(call, 'function() stop("in a thread")', list)
    assert str(failed.exception()) == "in a thread"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_r_and_leaves_it_usable(r):
    busy = "function() { end <- Sys.time() + 20; while (Sys.time() < end) NULL }"
    before, began = signal.signal(signal.SIGINT, signal.default_int_handler), time.perf_counter()
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        call(busy, repr)
    assert time.perf_counter() - began < 2.3
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert call("function() sum(sapply(1:10000, identity))", list) == [50_005_000]


def test_r_can_start_in_a_worker_thread(igraph):
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(1) as pool:
    print(len(pool.submit(dnpn.r_bridge.to_r, adata).result()))
print(len(dnpn.r_bridge.to_r(adata)))
"""
    assert run_python(FIT + code).split() == ["6", "6"]


def test_works_in_a_jupyter_kernel(igraph):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    sources = [
        FIT + "dnpn.r_bridge.status()['R']",
        "list(dnpn.r_bridge.to_r(adata).names)",
        "dnpn.r_bridge._session.call('function() stop(\"from R\")', list)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    nbclient.NotebookClient(notebook, timeout=120, allow_errors=True).execute()
    version, names, error = (cell.outputs[-1] for cell in notebook.cells)
    assert version.data["text/plain"] == repr(r_bridge.status()["R"])
    assert names.data["text/plain"].startswith("['edges', 'delta', 'graph'")
    assert (error.ename, error.evalue) == ("RError", "from R")


def test_starting_r_leaves_the_library_path_of_child_processes_alone(r):
    code = """
    import os
    from dnpn.r_bridge._session import call
    before = os.environ.get("LD_LIBRARY_PATH")
    call("function() NULL", repr)
    print(os.environ.get("LD_LIBRARY_PATH") == before)
    """
    assert run_python(code) == "True\n"
