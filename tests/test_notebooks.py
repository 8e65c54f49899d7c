"""Runs the notebooks, and checks that the summaries stored in them are still what dnpn prints.

To renew their outputs:

    TQDM_DISABLE=1 jupyter nbconvert --to notebook --execute --inplace notebooks/*.ipynb \\
        --ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False
"""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

from dnpn import r_bridge

FOLDER = Path(__file__).parents[1] / "notebooks"
NEEDS_DATA = "breast_cancer", "effects", "modules", "ovarian_cancer", "single_cell"


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def findings(notebook):
    """Of some summaries only the start, since rounding can move their numbers."""
    texts = [output.get("data", {}).get("text/plain", "") for output in outputs(notebook)]
    return [text for text in texts if text.startswith("Differential network")] + [
        text.partition(":")[0]
        for text in texts
        if text.startswith(("dnpn and DiffGraph", "Effects"))
    ]


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.ipynb")))
def test_notebook(name, request, tmp_path, monkeypatch):
    if name in NEEDS_DATA:
        request.getfixturevalue("public_data")
    if name == "cross_check_in_r" and not r_bridge.status()["DiffGraph"]:
        pytest.skip("DiffGraph is not installed")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    stored = findings(notebook)
    assert not [output for output in outputs(notebook) if output.get("name") == "stderr"]
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert stored
    assert findings(notebook) == stored
    printed = "".join(output.get("text", "") for output in outputs(notebook))
    assert not re.search("UserWarning|RuntimeWarning", printed), printed
