"""The explorer's Export button: what is on show, as a new file on the kernel's machine."""

from pathlib import Path

from ..io.export import csv_text
from ._frames import Display
from ._picture import still

_PRINT_DPI = 300


def export(display: Display, name: str, suffix: str) -> Path:
    """Write the table ("csv") or the figure, and return its path. No file is overwritten."""
    if not (name := name.strip()):
        raise ValueError("Give a file name.")
    path = Path(f"{name.removesuffix(f'.{suffix}')}.{suffix}").expanduser().absolute()
    if suffix == "csv":
        content = csv_text(display.choice.table).encode()
    else:
        content = still(display, suffix, _PRINT_DPI)
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise ValueError(f"{path} exists, and was left as it is. Give another name.") from None
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Give another name.") from None
    return path
