"""A user's file, gzipped or not, as bytes or as lines of text. A worksheet becomes lines of CSV."""

import csv
import gzip
import io
import re
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from .._core.messages import listing, warn
from .text import join_quoted_lines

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
            return _worksheet_lines(data, str(self), self._worksheet)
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


def _worksheet_lines(data: bytes, name: str, rank: int = 0) -> list[str]:
    """A line for each row of the largest visible worksheet, or with `rank=1` of the next largest.

    The largest is taken because a cover or a legend often comes first.
    """
    try:
        worksheets = _visible_worksheets(data)
    except MemoryError:
        raise
    except Exception as error:  # a foreign or damaged archive can fail in any way
        raise ValueError(
            f"{name} cannot be read as an xlsx spreadsheet ({error}). Unpack it if it is a zip "
            "archive, or save it as plain text."
        ) from error
    titles = sorted(worksheets, key=lambda title: -sum(map(len, worksheets[title])))
    if rank >= len(titles):
        wanted = "second worksheet to serve as the sample sheet" if titles else "filled worksheet"
        raise ValueError(f"{name} has no {wanted}.")
    if len(titles) > 1 and rank == 0:
        warn(
            f"{name}: read its largest worksheet, {titles[0]!r}. To read another, such as "
            f"{listing(titles[1:], 3)}, save it in a file of its own."
        )
    return worksheets[titles[rank]]


def _visible_worksheets(data: bytes) -> dict[str, list[str]]:
    """The lines of each worksheet that holds anything."""
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        worksheets = {}
        for worksheet in book.worksheets:
            if worksheet.sheet_state == "visible":
                worksheet.reset_dimensions()  # some programs record too few
                worksheets[worksheet.title] = _lines(list(worksheet.iter_rows(values_only=True)))
    return {title: lines for title, lines in worksheets.items() if "".join(lines).strip(',"')}


def _lines(rows: list[tuple[Any, ...]]) -> list[str]:
    """A row ends at its last filled cell, so each is padded to the longest."""
    width, text = max(map(len, rows), default=0), io.StringIO()
    padded = ([*map(_as_text, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells if any(cells) else [] for cells in padded)
    return text.getvalue().split("\n")


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)
