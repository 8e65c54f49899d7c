"""Output files: checked before the work, and each put in place only once it is complete."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from anndata import AnnData

from .._core.messages import listing
from ..io.stores import is_zarr, write_stored
from ._parser import take

Writer = Callable[[Path], object]
_TABLES = "edges", "table", "gene_table", "pair_table", "enrichment", "checks", "scores", "networks"
_SUFFIXES = {
    "out": (".h5ad", ".zarr"),
    **dict.fromkeys(_TABLES, (".csv", ".tsv")),
    "graphml": (".graphml", ".xml"),
    **dict.fromkeys(("figure", "networks_figure"), (".png", ".pdf", ".svg")),
}


def take_outputs(options: dict[str, Any], inputs: Iterable[Path]) -> dict[str, Path]:
    """Take the files to write out of a command's options, and check them."""
    outputs = {name: Path(path) for name, path in take(options, *_SUFFIXES).items()}
    taken = dict.fromkeys(inputs, "an input")
    for name, path in outputs.items():
        flag = f"--{name.replace('_', '-')}"
        for other, what in taken.items():
            if _overlap(path, other):
                raise ValueError(f"{flag} {path} would overwrite {what}, {other}. Rename it.")
        taken[path] = flag
        if path.suffix.lower() not in _SUFFIXES[name]:
            raise ValueError(f"{flag} {path} must end in one of {listing(_SUFFIXES[name])}.")
        is_folder = path.suffix.lower() == ".zarr"
        if path.exists() and not (is_zarr(path) if is_folder else path.is_file()):
            kind = "a zarr store" if is_folder else "a file"
            raise ValueError(f"{flag} {path} exists and is not {kind}. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"{flag} {path} is read-only. Choose another name.")
        try:
            with _beside(path):
                pass
        except OSError as error:
            raise ValueError(
                f"{flag} {path} cannot be written ({error.strerror}). Choose a folder that "
                "exists and is writable."
            ) from None
    return outputs


def rehearse_out(adata: AnnData, outputs: Mapping[str, Path]) -> None:
    """Write a draft of `--out` and discard it, so that what would fail after the work fails now."""
    if (path := outputs.get("out")) is None:
        return
    with _beside(path) as draft:
        try:
            write_stored(adata, draft, with_matrices=False)
        except Exception as error:  # other packages' writers can fail in any way
            raise ValueError(
                f"--out {path} cannot be written ({_reason(error)}). Mend the input, or leave "
                "--out out."
            ) from error


@contextmanager
def writing(outputs: Mapping[str, Path], writers: Mapping[str, Writer]) -> Iterator[None]:
    """Write each of the `outputs` with its writer, and then run the context, which prints.

    A file that cannot be written stays as it was, and costs no other. Its error is raised last.
    """
    paths, failures = {name: outputs[name] for name in writers if name in outputs}, {}
    for name, path in paths.items():
        try:
            with _beside(path) as draft:
                writers[name](draft)
                _put_in_place(draft, path.resolve())
        except Exception as error:  # other packages' writers can fail in any way
            failures[path] = f"{path} was not written ({_reason(error)})."
    try:
        yield
    finally:  # a closed pipe must not hide it
        if failures:
            written = [path for path in paths.values() if path not in failures]
            raise OSError(f"{' '.join(failures.values())} Written: {listing(written)}.")


def _put_in_place(draft: Path, path: Path) -> None:
    old = draft.with_name("replaced")
    try:
        if path.is_dir():  # a folder cannot be replaced in one step
            path.rename(old)
        draft.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)


def _reason(error: Exception) -> str:
    return " ".join([str(error) or type(error).__name__, *getattr(error, "__notes__", ())])


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A temporary path for a draft. It lies beside `path`, so that one rename puts it in place."""
    # Not mkdtemp: on Windows, it meets a refusal by trying two billion other names.
    folder = path.resolve().with_name(f".dnpn-{uuid.uuid4().hex[:12]}")
    folder.mkdir()
    try:
        yield folder / (path.stem + path.suffix.lower())
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _overlap(first: Path, second: Path) -> bool:
    if first.exists() and second.exists() and first.samefile(second):
        return True
    first, second = first.resolve(), second.resolve()
    return first.is_relative_to(second) or second.is_relative_to(first)
