"""How a value is stored as plain types, and read back or reported as damaged.

`Parts` reads one stored dict. A `Form` says how one of its parts is both written and read, and
`group` joins forms into that of a whole dataclass. So each format is declared once.

R turns an array of one value into a number, and may turn integers and booleans into floats.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

NOTHING = ""  # for None and for an empty array, which some versions of anndata cannot handle
# A number; -1 for any; the name of a neighbouring part that is as long; or a function that finds
# the number in the whole result.
Length = int | str | Callable[["Parts"], int]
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
    """One dict of a stored result."""

    stored: Any
    where: str  # it is, for messages
    remedy: str  # for any damage
    whole: "Parts | None" = None  # the result, unless this is it

    def __getitem__(self, name: str) -> "Parts":
        where = f"{self.where}[{name!r}]"
        return Parts(self._get(name, _mapping), where, self.remedy, self.whole or self)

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

    def integers(self, name: str, *shape: Length, below: Length = 2**63) -> np.ndarray:
        limit = self._length(below)
        return self._shaped(name, lambda value: _integers(value, limit), shape)

    def flag(self, name: str) -> bool:
        return self.flags(name, 1).item()

    def flags(self, name: str, *shape: Length) -> np.ndarray:
        return self.integers(name, *shape, below=2).astype(bool)

    def damaged(self, name: str, why: str) -> ValueError:
        return ValueError(f"{self.where}[{name!r}] is damaged ({why}). {self.remedy}")

    def _length(self, length: Length) -> int:
        if isinstance(length, str):
            return len(self.numbers(length))
        return length(self.whole or self) if callable(length) else length

    def _shaped(self, name: str, convert: Callable[[Any], np.ndarray], shape: Any) -> np.ndarray:
        values = self._get(name, convert)
        lengths = [self._length(n) for n in shape]
        try:
            return values.reshape(lengths or -1)
        except ValueError:
            other = next((repr(n) for n in shape if isinstance(n, str)), "the rest of the result")
            raise self.damaged(name, f"its length, {values.size}, does not fit {other}") from None

    def _get(self, name: str, convert: Callable[[Any], _T]) -> _T:
        if name not in self.stored:
            raise ValueError(
                f"{self.where} is incomplete: its part {name!r} is missing. {self.remedy}"
            )
        try:
            value = self.stored[name]  # anndata's read_lazy gives Dask arrays
            return convert(value if isinstance(value, Mapping) else np.asarray(value))
        except KeyError as error:
            raise self.damaged(name, f"it lacks {error}") from None
        except (TypeError, ValueError) as error:
            raise self.damaged(name, str(error).rstrip(".")) from None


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


@dataclass(frozen=True)
class Form:
    """How one part is stored. What `write` returns still goes through `storable`."""

    read: Callable[[Parts, str], Any]  # from the dict that holds the part, and the part's name
    write: Callable[[Any], Any] = lambda value: value
    attribute: str | None = None  # that holds the value, if it is not named as the part is

    def of(self, attribute: str) -> "Form":
        return replace(self, attribute=attribute)


TEXT, NUMBER, INTEGER, FLAG = map(Form, (Parts.text, Parts.number, Parts.integer, Parts.flag))
COUNT = Form(Parts.integer, float)  # an integer that may be too large for R
NAMES = Form(lambda parts, name: pd.Index(parts.texts(name), dtype=object), list)


def texts(length: Length = -1) -> Form:
    return Form(lambda parts, name: parts.texts(name, length), list)


def numbers(*shape: Length) -> Form:
    return Form(lambda parts, name: parts.numbers(name, *shape))


def integers(*shape: Length, below: Length = 2**63) -> Form:
    return Form(lambda parts, name: parts.integers(name, *shape, below=below))


def flags(*shape: Length) -> Form:
    return Form(lambda parts, name: parts.flags(name, *shape))


def optional(form: Form) -> Form:
    """The same, or None."""
    return Form(
        lambda parts, name: form.read(parts, name) if parts.has(name) else None,
        lambda value: None if value is None else form.write(value),
    )


def each(form: Form) -> Form:
    """A list of these, as a dict with its length `n` and the parts `0`, `1` and so on."""
    return nested(
        lambda parts: [form.read(parts, str(k)) for k in range(parts.integer("n"))],
        lambda values: {"n": len(values), **{str(k): form.write(v) for k, v in enumerate(values)}},
    )


@dataclass(frozen=True)
class Layout(Generic[_T]):
    """An object as a dict, with a part for each of its attributes."""

    build: Callable[..., _T]  # takes the attributes as keywords
    forms: Mapping[str, Form]  # by the name of the part

    def read(self, parts: Parts) -> _T:
        forms = self.forms.items()
        return self.build(**{form.attribute or n: form.read(parts, n) for n, form in forms})

    def write(self, value: Any) -> dict[str, Any]:
        forms = self.forms.items()
        return {n: form.write(getattr(value, form.attribute or n)) for n, form in forms}


def nested(read: Callable[[Parts], Any], write: Callable[[Any], dict[str, Any]]) -> Form:
    """A part that is a dict itself."""
    return Form(lambda parts, name: read(parts[name]), write)


def group(build: Callable[..., Any], /, **forms: Form) -> Form:
    """A part that is a dict with these forms."""
    layout = Layout(build, forms)
    return nested(layout.read, layout.write)
