import re
import tempfile
from pathlib import Path

import pytest

from dnpn.cli import _demo, main


def test_the_demo_ends_with_the_truth_a_figure_and_the_next_command(capsys):
    Path("dnpn-demo.png").write_text("mine")
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert not err
    found = re.search(r"found (\d+) of the 20 true edges, and (\d+) false", out)
    n_true, n_false = map(int, found.groups())
    assert n_true >= 15
    assert (out.count(" true\n"), out.count("FALSE\n")) == (n_true, n_false)
    assert re.search(rf"which edges\? +{n_true + n_false} of", out)
    assert re.search(r"as dnpn-demo-2\.png.*dnpn modules FILE", out[found.end() :], re.S)
    assert Path("dnpn-demo-2.png").read_bytes().startswith(b"\x89PNG")
    assert f"{n_true + n_false} direct links" in Path("dnpn-demo.html").read_text("utf-8")
    assert Path("dnpn-demo.png").read_text() == "mine"


@pytest.mark.parametrize("has_temporary_folder", [True, False])
def test_a_read_only_folder_is_no_failure(has_temporary_folder, tmp_path, monkeypatch):
    def refuse_here(path, mode):  # permissions would not stop root
        if not path.is_absolute():
            raise PermissionError(13, "Permission denied")
        return really_open(path, mode)

    really_open, temporary = Path.open, tmp_path / "temporary"
    if has_temporary_folder:
        temporary.mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refuse_here)
        patch.setattr(tempfile, "tempdir", str(temporary))
        message = _demo._save(b"picture", "figure", ".png")
    assert (temporary / "dnpn-demo.png").exists() == has_temporary_folder
    assert (str(temporary) if has_temporary_folder else "not saved") in message
