"""Public files, pinned by commit and checksum."""

import hashlib
import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublicFile:
    """A file at one commit of a GitHub repository, and the checksum that it must have."""

    repository: str
    commit: str
    path: str
    sha256: str

    def fetch(self) -> Path:
        """The path of a checked local copy, which is downloaded if there is none.

        Copies are kept in the folder that DNPN_DATA names, or else in the user's cache.
        """
        pooch = require("pooch")
        folder = Path(os.environ.get("DNPN_DATA") or pooch.os_cache("dnpn")).expanduser()
        file = folder / Path(self.path).name
        url = f"{_HOST}/{self.repository}/{self.commit}/{self.path}"
        if not file.exists():
            try:
                pooch.retrieve(url, f"sha256:{self.sha256}", file.name, folder)
            except (OSError, ValueError) as error:
                raise OSError(
                    f"Could not download {file.name}. Get it from {url} and put it in {folder}, or "
                    "set the environment variable DNPN_DATA to a folder that holds it."
                ) from error
        if hashlib.sha256(file.read_bytes()).hexdigest() != self.sha256:
            raise OSError(f"{file} has the wrong checksum. Delete it, or replace it from {url}.")
        return file


def require(module: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"The public data sets need {module}. Install dnpn's extra 'datasets', or run: "
            "pip install pooch rdata openpyxl"
        ) from error
