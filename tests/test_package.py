import subprocess
import sys


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_loads_no_heavy_extra():
    heavy = "{'matplotlib', 'ipywidgets', 'rpy2', 'pooch', 'networkx'}"
    assert run(f"import sys, dnpn; print({heavy} & set(sys.modules))") == "set()"


def test_a_fit_needs_no_writable_cache():
    code = """
import numba.core.caching as caching
caching.CacheImpl._locator_classes = []  # as when numba finds no folder that it can write to
import dnpn
print(dnpn.kendall_tau([[1, 1], [2, 3], [3, 2]])[0, 1].round(3))
"""
    assert run(code) == "0.333"
