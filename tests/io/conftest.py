import gzip
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["plain", "gzipped"])
def packed(request):
    """Gives a file's path as it is, or that of a gzipped copy."""

    def pack(path):
        if request.param == "plain":
            return path
        Path(f"{Path(path).name}.gz").write_bytes(gzip.compress(Path(path).read_bytes()))
        return f"{Path(path).name}.gz"

    return pack
