"""Output files: checked before the work, and put in place only once all are complete."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._checks import listing

SUFFIXES = {
    "out": (".h5ad", ".zarr"),
    "edges": (".csv", ".tsv"),
    "graphml": (".graphml", ".xml"),
    "figure": (".png", ".pdf", ".svg"),
    "enrichment": (".csv", ".tsv"),
}


def check_outputs(outputs: Mapping[str, Path], inputs: Iterable[Path]) -> None:
    taken = dict.fromkeys(inputs, "an input")
    for name, path in outputs.items():
        for other, what in taken.items():
            if _overlap(path, other):
                raise ValueError(f"--{name} {path} would overwrite {what}, {other}. Rename it.")
        taken[path] = f"--{name}"
        if path.suffix.lower() not in SUFFIXES[name]:
            raise ValueError(f"--{name} {path} must end in one of {listing(SUFFIXES[name])}.")
        is_folder = path.suffix.lower() == ".zarr"
        if path.exists() and not (is_zarr(path) if is_folder else path.is_file()):
            kind = "a zarr store" if is_folder else "a file"
            raise ValueError(f"--{name} {path} exists and is not {kind}. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"--{name} {path} is read-only. Choose another name.")
        try:
            with _beside(path):
                pass
        except OSError as error:
            raise ValueError(
                f"--{name} {path} cannot be written ({error.strerror}). Choose a folder that "
                "exists and is writable."
            ) from None


def write_outputs(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    with ExitStack() as stack:
        drafts = {path: stack.enter_context(_beside(path)) for path in writers}
        for path, write in writers.items():
            write(drafts[path])
        for path, draft in drafts.items():
            if path.is_dir():  # a folder cannot be replaced in one step
                path.resolve().rename(draft.with_name("replaced"))
            draft.replace(path.resolve())


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A draft's place, on the file system of `path`."""
    with tempfile.TemporaryDirectory(prefix=".dnpn-", dir=path.resolve().parent) as folder:
        yield Path(folder, path.stem + path.suffix.lower())


def _overlap(first: Path, second: Path) -> bool:
    if first.exists() and second.exists() and first.samefile(second):
        return True
    first, second = first.resolve(), second.resolve()
    return first.is_relative_to(second) or second.is_relative_to(first)
