"""Not built yet."""

from typing import Any


def solve_precision_path(*arguments: Any, **options: Any) -> Any:
    raise NotImplementedError
