"""Not built yet."""

from typing import Any


def replicate(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
