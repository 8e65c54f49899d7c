"""Reads the parts of a stored result as the types that they stand for, or says what is wrong."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

REFIT = "Run dnpn.tl.differential_network again."
_T = TypeVar("_T")


@dataclass(frozen=True)
class Parts:
    """One dict of a stored result, and `where` it is, for messages."""

    stored: Any
    where: str

    def __getitem__(self, name: str) -> "Parts":
        return Parts(self._get(name, lambda value: value), f"{self.where}[{name!r}]")

    def has(self, name: str) -> bool:
        """Whether a part holds something. It must be there either way."""
        value = self[name].stored
        if isinstance(value, Mapping):
            return True
        return np.size(value) > 1 or np.ravel(value).tolist() not in ([], [""])

    def one(self, name: str, kind: Callable[[Any], _T]) -> _T:
        return self._get(name, lambda value: kind(np.asarray(value).item()))

    def array(self, name: str, kind: type = float, shape: tuple[int, ...] = (-1,)) -> np.ndarray:
        """R turns an array of one value into a number, and may turn integers into floats."""
        values = self[name].stored if self.has(name) else ()
        return self._get(name, lambda _: np.array(values, kind).reshape(shape))

    def json(self, name: str) -> Any:
        return self.one(name, json.loads)

    def _get(self, name: str, convert: Callable[[Any], _T]) -> _T:
        if not isinstance(self.stored, Mapping) or name not in self.stored:
            raise ValueError(f"{self.where} is incomplete: its part {name!r} is missing. {REFIT}")
        try:
            return convert(self.stored[name])
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self.where}[{name!r}] is damaged ({error}). {REFIT}") from None
