"""Not built yet."""

from typing import Any


def module_genes(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError


def module_pairs(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError


def modules(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
