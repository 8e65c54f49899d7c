"""From chapters to one page of HTML. Jinja2 escapes every text that comes from the user's data."""

import re
import tomllib
from collections.abc import Sequence
from importlib import resources
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from .. import __version__
from ..result.summary import check_lines
from .parts import MOST_SAVED, Chapter, number

_LONGEST_UNBROKEN = 20  # characters: the name of a module that two ordinary genes lead


def render(chapters: Sequence[Chapter], title: str | None, *, identifiers: bool) -> str:
    """The page, with its script, styles and figures inside."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        extensions=["jinja2.ext.do"],
    )
    environment.filters |= {
        "number": number,
        "data_url": _data_url,
        "breakable": _breakable,
        "plain": _plain,
    }
    return environment.from_string(_read("report.html")).render(
        title=title or (chapters[0].title if len(chapters) == 1 else "How genes move together"),
        chapters=chapters,
        identifiers=identifiers,
        glossary=_Glossary(),
        verdict=lambda checks: check_lines(checks)[0].text.replace(" below", ""),
        most_saved=MOST_SAVED,
        version=__version__,
        styles=_read("report.css"),
        script=_read("report.js"),
    )


class _Glossary:
    """Remembers which of the terms in terms.toml one page has yet to explain."""

    def __init__(self) -> None:
        self._waiting: list[dict[str, str]] = tomllib.loads(_read("terms.toml"))["term"]

    def new_in(self, text: str) -> list[dict[str, str]]:
        """The terms that this passage is the first to use."""
        new = [t for t in self._waiting if re.search(rf"\b(?:{t['pattern']})\b", text, re.I)]
        self._waiting = [term for term in self._waiting if term not in new]
        return new


def _breakable(text: str) -> Markup:
    """Lets a long name, such as a gene set's, wrap after its underscores."""
    return Markup(" ").join(
        Markup("_<wbr>").join(word.split("_")) if len(word) > _LONGEST_UNBROKEN else word
        for word in text.split(" ")
    )


def _plain(message: str) -> str:
    """For a reader who has never seen an AnnData object."""
    text = re.sub(r"\bobs\[('[^']*')\]", r"the column \1", message)
    return text[0].upper() + text[1:] if message.startswith("obs[") else text


def _data_url(svg: str) -> str:
    """As an image, a figure shares no ids or styles with the page or with other figures."""
    return "data:image/svg+xml," + quote(re.sub(r"\s*\n\s*", " ", svg), safe=" /=:;,()")


def _read(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")
