"""Runs the examples of docs/r.md."""

import os
import re
import subprocess
import sys

import pytest
from dnpn.r_bridge._session import call

from ..test_docs import code_in
from .conftest import require_r_packages


def test_the_python_examples(diffgraph, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code_in("r.md", "python"), names)
    assert names["report"].agrees
    assert names["from_rows"].agrees
    assert all(len(names[model]) > 0 for model in ("fused", "hubs", "by_batch"))
    assert call("function() class(readRDS('network.rds')$graph)", list) == ["igraph"]


def test_the_reticulate_example(r, tmp_path):
    require_r_packages("reticulate")
    is_old = call("function() utils::packageVersion('reticulate') <= '1.28'", any)
    if is_old and sys.version_info >= (3, 12):
        pytest.skip("this reticulate cannot start Python 3.12 or later")
    script = tmp_path / "example.R"
    script.write_text(code_in("r.md", "r") + "cat(class(edges), nrow(edges), class(edges$delta))")
    (rscript,) = call("function() file.path(R.home('bin'), 'Rscript')", list)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        [rscript, script], env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("data.frame 5 numeric")
    assert re.search(r"^1 +G1 +G2 ", done.stdout, re.M)
