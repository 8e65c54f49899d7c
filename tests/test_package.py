import subprocess
import sys


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_loads_no_heavy_extra():
    heavy = "{'matplotlib', 'ipywidgets', 'rpy2', 'pooch', 'networkx'}"
    assert run(f"import sys, dnpn; print({heavy} & set(sys.modules))") == "set()"
