"""Not built yet."""

from typing import Any


def checks(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
