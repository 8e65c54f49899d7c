"""Finds a table's header among the titles and comments that may stand above it."""

from .text import is_content, is_number


def find_header(
    lines: list[str], rows: list[list[str]], expected: str | None, *, is_sheet: bool
) -> int:
    """The header's position among a file's first `lines`, whose cells are `rows`.

    It is the row that has the cell `expected`, or else the first that is mostly filled.
    """
    n_filled = [sum(map(bool, cells)) for cells in rows]
    if naming := [k for k, cells in enumerate(rows) if expected in cells]:
        return max(naming, key=lambda k: n_filled[k] > 1)  # a title may be that one word
    content = [k for k, n in enumerate(n_filled) if n and is_content(lines[k])]
    width = max((n_filled[k] for k in content[len(content) // 2 :]), default=0)
    # A header may start with "#", as a comment does, but then has every column.
    wide = [k for k, n in enumerate(n_filled) if (2 * n > width if k in content else n == width)]
    if not wide:
        return 0
    return _below_preamble(rows, wide, content) if is_sheet else wide[0]


def _below_preamble(rows: list[list[str]], wide: list[int], content: list[int]) -> int:
    """A sample sheet is narrow, so what stands above its header can be as wide as that is.

    Such a preamble is several lines of comments, as cBioPortal writes, or ends in a blank line, or
    is one row of headings over groups of columns.
    """
    first = wide[0]
    for k in (k for k in wide[1:] if k in content):
        follows_comments = k > first + 1 and not any(row in content for row in range(first, k))
        follows_blank = not any(rows[k - 1]) and k + 1 in content
        follows_headings = k == first + 1 and all(rows[k]) and not all(rows[first][1:])
        if follows_comments or follows_blank or follows_headings:
            is_near_top = k - first <= len(rows) - k
            return k if is_near_top and _is_unlike_rows(rows[k], rows[k + 1 :]) else first
    return first


def _is_unlike_rows(cells: list[str], below: list[list[str]]) -> bool:
    """A row of data has a number, or a label that its column repeats. A header has neither."""
    is_repeated = (a and a == b for row in below for a, b in zip(cells, row, strict=False))
    return not any(map(is_number, cells)) and not any(is_repeated)
