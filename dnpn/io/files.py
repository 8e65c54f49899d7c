"""A user's file, gzipped or not, as bytes or as lines of text."""

import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path

from .._core.messages import warn
from .text import join_quoted_lines
from .workbook import worksheet_lines

# The first bytes of some kinds of file.
HDF5, R_OBJECT, OLD_EXCEL = b"\x89HDF", b"X\n\0\0", b"\xd0\xcf\x11\xe0"
_GZIP, _ZIP, _BZIP2, _XZ = b"\x1f\x8b", b"PK\x03\x04", b"BZh9", b"\xfd7zXZ"


class File:
    """A file or folder that is read only as far as it is asked about.

    Formats are recognised by `start` or `lines`, since names cannot be trusted. `worksheet` says
    which worksheet of an xlsx workbook gives the lines: 0 is the largest.
    """

    def __init__(self, path: str | PathLike[str], *, worksheet: int = 0) -> None:
        self.path, self._worksheet = Path(path), worksheet
        self._encoding: str | None = None
        if not self.path.exists():
            raise FileNotFoundError(
                f"{path} does not exist. Check its name and the current folder."
            )

    def __str__(self) -> str:
        return str(self.path)

    @property
    def suffix(self) -> str:
        """In lower case, and without `.gz`."""
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def start(self) -> bytes:
        """The first bytes, unpacked. A folder has none, nor has a pipe, which they would leave."""
        if not self.path.is_file():
            return b""
        with self._gzip_errors(), (gzip.open if self._is_gzipped else open)(self.path, "rb") as f:
            return f.read(8)

    @property
    def is_workbook(self) -> bool:
        return self.start.startswith(_ZIP)

    @cached_property
    def lines(self) -> list[str]:
        """Every line, blank ones too, so that messages can give line numbers.

        A worksheet's rows come as lines of CSV.
        """
        data = self.path.read_bytes()
        if data.startswith(_GZIP):
            with self._gzip_errors():
                data = gzip.decompress(data)
        if data.startswith(_ZIP):
            return worksheet_lines(data, str(self), self._worksheet)
        if data.startswith((HDF5, R_OBJECT, OLD_EXCEL, _BZIP2, _XZ)):
            raise ValueError(f"{self} is a binary file. Save it as plain text, or as xlsx.")
        text = self._decode(data).replace("\ufeff", "").rstrip("\x1a")  # marks of Windows and DOS
        return join_quoted_lines(re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n"))

    def report_guessed_encoding(self) -> None:
        if self._encoding == "cp1252":
            warn(f"{self} was read as Windows-1252. If its names look wrong, save it as UTF-8.")
            self._encoding = None  # once is enough

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """A path to the content, for readers that know no gzip. It lasts as long as the context."""
        if not self._is_gzipped:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="dnpn-") as folder:
            copy = Path(folder, self.path.stem)
            with self._gzip_errors(), gzip.open(self.path) as packed, copy.open("wb") as plain:
                shutil.copyfileobj(packed, plain)
            yield copy

    @property
    def _is_gzipped(self) -> bool:
        if not self.path.is_file():
            return False
        with self.path.open("rb") as file:
            return file.read(len(_GZIP)) == _GZIP

    @contextmanager
    def _gzip_errors(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{self} is a damaged gzip file ({error}). Copy it again.") from None

    def _decode(self, data: bytes) -> str:
        for encoding in _likely_encodings(data):
            try:
                text = data.decode(encoding)
            except UnicodeError:
                continue
            if "\0" not in text:
                self._encoding = encoding
                return text
        raise ValueError(f"{self} is not text in a known encoding. Save it as UTF-8.")


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16", "utf-32"
    if b"\0" in data[:2]:  # UTF-16 without its byte-order mark
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252"
