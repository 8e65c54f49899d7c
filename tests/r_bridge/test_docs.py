"""Runs the examples of docs/r.md."""

import os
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
    require_r_packages("reticulate", "SummarizedExperiment", "SeuratObject")
    is_old = call("function() utils::packageVersion('reticulate') <= '1.28'", any)
    if is_old and sys.version_info >= (3, 12):
        pytest.skip("this reticulate cannot start Python 3.12 or later")
    script = tmp_path / "example.R"
    report = """
    for (e in list(metadata(se)$edges, seurat@misc$edges)) {
      cat(class(e), nrow(e), class(e$delta), e$gene_a[1], e$gene_b[1], "\\n")
    }
    cat(rownames(se)[order(rowData(se)$qvalue)[1:2]])
    """
    script.write_text(code_in("r.md", "r") + report)
    (rscript,) = call("function() file.path(R.home('bin'), 'Rscript')", list)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        [rscript, script], env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith(2 * "data.frame 5 numeric G1 G2 \n" + "G1 G2")
