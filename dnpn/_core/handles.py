"""Handles: what a task carries in place of a large value, and the files that hold such values.

A task is a function with its arguments. `call` replaces each handle among them by its value just
before the function runs, on whichever thread or process that is.
"""

import mmap
import os
import pickle
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

from .memory import STEP_BYTES
from .threads import serial_blas

_T = TypeVar("_T")
_MEMORY_BYTES = 2 * STEP_BYTES  # that a shelf holds in memory, before it turns to a file
_ALIGNMENT = 64  # of each array in a file: a cache line, and enough for any dtype


class Handle(ABC):
    """Stands for a value."""

    @abstractmethod
    def value(self) -> Any: ...


def call(function: Callable[..., _T], *arguments: Any) -> _T:
    """Run a task. BLAS gets one thread, since it would round differently with more."""
    with serial_blas:
        return function(*(a.value() if isinstance(a, Handle) else a for a in arguments))


@dataclass(frozen=True, eq=False)
class Deferred(Handle):
    """The result of a task that runs only when another needs it, as part of that one."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def value(self) -> Any:
        return call(self.function, *self.arguments)


class InMemory(Handle):
    """A value as it is. Dask neither searches it for futures nor misjudges its size."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def value(self) -> Any:
        return self._value

    def __sizeof__(self) -> int:
        return sum(map(len, _pickled(self._value)))


@dataclass(frozen=True, eq=False)
class _OnDisk(Handle):
    """A pickle in a file. Its arrays are mapped, so only the parts that are used get read."""

    shelf: "Shelf | str"  # which keeps the file alive; in another process, the file's path
    start: int
    parts: list[slice]  # from `start`: the pickle, then each of its arrays

    def value(self) -> Any:
        if isinstance(self.shelf, Shelf):
            return self._mapped(self.shelf.file)
        with Path(self.shelf).open("rb") as file:
            return self._mapped(file)

    def _mapped(self, file: IO[bytes]) -> Any:
        size = self.parts[-1].stop
        mapped = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY, offset=self.start)
        head, *arrays = (memoryview(mapped)[part] for part in self.parts)
        return pickle.loads(head, buffers=arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        path = self.shelf.path if isinstance(self.shelf, Shelf) else self.shelf
        return _OnDisk, (path, self.start, self.parts)


class Shelf:
    """Keeps values in memory while they are few, and the rest in a temporary file.

    The file goes when the last handle does. For other processes, every value is put in the file.
    Otherwise it has no name, so that not even a killed job leaves it behind.
    """

    def __init__(self, *, for_processes: bool) -> None:
        self._for_processes, self._room = for_processes, 0 if for_processes else _MEMORY_BYTES
        self._end = 0

    def put(self, value: Any) -> Handle:
        parts = _pickled(value)
        self._room -= sum(map(len, parts))
        if self._room >= 0:
            return InMemory(value)
        if not self._end:
            self._open()
        start, size, spans = _rounded_up(self._end, mmap.ALLOCATIONGRANULARITY), 0, []
        for part in parts:
            offset = _rounded_up(size, _ALIGNMENT) if len(part) else size
            self.file.seek(start + offset)
            self.file.write(part)
            spans.append(slice(offset, size := offset + len(part)))
        self.file.flush()
        self._end = start + size
        return _OnDisk(self, start, spans)

    def _open(self) -> None:
        self.file: IO[bytes]
        if not self._for_processes:
            self.file = tempfile.TemporaryFile()  # noqa: SIM115 (the finalizer closes it)
            weakref.finalize(self, self.file.close)
            return
        descriptor, self.path = tempfile.mkstemp(prefix="dnpn_")
        self.file = os.fdopen(descriptor, "w+b")
        weakref.finalize(self, _remove, self.file, self.path, os.getpid())


def _remove(file: IO[bytes], path: str, owner: int) -> None:
    file.close()
    if os.getpid() == owner:  # a forked worker inherits the shelf
        with suppress(OSError):  # on Windows, a worker may still have it mapped
            Path(path).unlink()


def _pickled(value: Any) -> list[memoryview]:
    """The pickle, and then the bytes of its arrays, which are not copied."""
    arrays: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return [memoryview(head), *(array.raw() for array in arrays)]


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
