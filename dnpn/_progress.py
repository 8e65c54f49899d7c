"""Progress bars, which appear only on long work and leave nothing behind."""

from tqdm import tqdm


def progress_bar(label: str, total: int) -> tqdm:
    """A text bar, since it needs no widgets. The environment variable TQDM_DISABLE hides it."""
    return tqdm(desc=label, total=total, delay=2, leave=False)
