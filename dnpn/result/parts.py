"""The parts of a stored result: written as plain types, and read back or reported as damaged.

R turns an array of one value into a number, and may turn integers and booleans into floats.

How the checks that fired are stored, in a fit, its tests and a result of modules.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._core.messages import Check

NOTHING = ""  # for None and for an empty array, which some versions of anndata cannot handle
REFIT = "Run dnpn.tl.differential_network again."
Length = int | str  # a number, -1 for any, or the name of a neighbouring part that is as long
_T = TypeVar("_T")


def storable(value: Any) -> Any:
    """Nested dicts of text, numbers and flat arrays, which survive h5ad, zarr and R."""
    if isinstance(value, dict):
        return {name: storable(part) for name, part in value.items()}
    if isinstance(value, list):
        return json.dumps(value)
    if isinstance(value, np.ndarray):
        kind = np.int32 if value.dtype.kind == "i" else value.dtype  # R has no larger integers
        return value.ravel().astype(kind) if value.size else NOTHING
    return NOTHING if value is None else value


@dataclass(frozen=True)
class Parts:
    """One dict of a stored result, and `where` it is, for messages."""

    stored: Any
    where: str

    def __getitem__(self, name: str) -> "Parts":
        return Parts(self._get(name, _mapping), f"{self.where}[{name!r}]")

    def has(self, name: str) -> bool:
        """Whether a part holds something. It must be there either way."""
        return not self._get(name, _is_nothing)

    def text(self, name: str, parse: Callable[[str], Any] = str) -> Any:
        return self._get(name, lambda value: parse(_text(value)))

    def texts(self, name: str, length: Length = -1) -> list[str]:
        return self._shaped(name, _texts, [length]).tolist()

    def number(self, name: str) -> float:
        return self.numbers(name, 1).item()

    def numbers(self, name: str, *shape: Length) -> np.ndarray:
        return self._shaped(name, lambda value: _numeric(value).astype(float), shape)

    def integer(self, name: str) -> int:
        return self.integers(name, 1).item()

    def integers(self, name: str, *shape: Length, below: int = 2**63) -> np.ndarray:
        return self._shaped(name, lambda value: _integers(value, below), shape)

    def flag(self, name: str) -> bool:
        return self.flags(name, 1).item()

    def flags(self, name: str, *shape: Length) -> np.ndarray:
        return self.integers(name, *shape, below=2).astype(bool)

    def _shaped(self, name: str, convert: Callable[[Any], np.ndarray], shape: Any) -> np.ndarray:
        values = self._get(name, convert)
        lengths = [len(self.numbers(n)) if isinstance(n, str) else n for n in shape]
        try:
            return values.reshape(lengths or -1)
        except ValueError:
            other = next((repr(n) for n in shape if isinstance(n, str)), "the rest of the result")
            raise self._damaged(name, f"its length, {values.size}, does not fit {other}") from None

    def _get(self, name: str, convert: Callable[[Any], _T]) -> _T:
        if name not in self.stored:
            raise ValueError(f"{self.where} is incomplete: its part {name!r} is missing. {REFIT}")
        try:
            value = self.stored[name]  # anndata's read_lazy gives Dask arrays
            return convert(value if isinstance(value, Mapping) else np.asarray(value))
        except KeyError as error:
            raise self._damaged(name, f"it lacks {error}") from None
        except (TypeError, ValueError) as error:
            raise self._damaged(name, str(error).rstrip(".")) from None

    def _damaged(self, name: str, why: str) -> ValueError:
        return ValueError(f"{self.where}[{name!r}] is damaged ({why}). {REFIT}")


def _is_nothing(value: Any) -> bool:
    return not isinstance(value, Mapping) and value.ravel()[:2].tolist() in ([], [""])


def _mapping(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise TypeError("it is not a dict")
    return value


def _text(value: Any) -> str:
    if np.size(value) != 1 or not isinstance(text := np.asarray(value).item(), str):
        raise TypeError("it is not a string")
    return text


def _texts(value: Any) -> np.ndarray:
    texts = json.loads(_text(value))
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise TypeError("it is not a list of strings")
    return np.array(texts, object)


def _numeric(value: Any) -> np.ndarray:
    values = np.asarray(() if _is_nothing(value) else value)
    if values.dtype.kind not in "biuf":
        raise TypeError("it is not numeric")
    return values


def _integers(value: Any, below: int) -> np.ndarray:
    values = _numeric(value)
    if values.size and not (0 <= values.min().item() <= values.max().item() < below):
        raise ValueError("it has a value that is out of range")
    if (values % 1).any():
        raise ValueError("it has a value that is not whole")
    return values.astype(np.int64)


# Stands in a result of format 1 or 2, where an empty list would pass for sound data.
NOT_CHECKED = Check(
    "not_checked",
    "This fit was made by dnpn 0.2 or earlier, which kept its few warnings as notes alone.",
    "Fit again to run the checks.",
    casts_doubt=False,
)


def write_checks(checks: list[Check]) -> dict[str, Any]:
    return {
        "check": [check.name for check in checks],
        "finding": [check.finding for check in checks],
        "remedy": [check.remedy for check in checks],
        "casts_doubt": np.array([check.casts_doubt for check in checks], bool),
    }


def read_checks(parts: Parts) -> list[Check]:
    texts = (parts.texts(name, "casts_doubt") for name in ("check", "finding", "remedy"))
    return [Check(*row) for row in zip(*texts, parts.flags("casts_doubt").tolist(), strict=True)]
