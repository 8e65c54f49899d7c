"""Not built yet."""

from typing import Any


def read(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
