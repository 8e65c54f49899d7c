"""Not built yet."""

from typing import Any


def condition_networks(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
