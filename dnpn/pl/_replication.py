"""Not built yet."""

from typing import Any


def replication(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
