"""Not built yet."""

from typing import Any


def modules(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
