"""Brings a result of any released format to the current one. The stored one is not changed."""

from collections.abc import Callable
from typing import Any

from .parts import Parts
from .writer import FORMAT_VERSION

_TO_NEXT: dict[int, Callable[[Parts], dict[str, Any]]] = {}


def migrated(parts: Parts) -> Parts:
    version = parts.one("format_version", int)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{parts.where} has format version {version}, from a newer dnpn; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade dnpn."
        )
    for step in range(max(version, 1), FORMAT_VERSION):
        parts = Parts(_TO_NEXT[step](parts), parts.where)
    return parts
