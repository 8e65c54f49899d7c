"""Not built yet."""

from typing import Any


def module(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
