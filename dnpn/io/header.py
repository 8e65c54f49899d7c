"""Finds a table's header among the titles and comments that may stand above it."""

from .text import is_content, is_number


def find_header(lines: list[str], rows: list[list[str]], expected: str | None) -> int:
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

    # What stands above the header can be wide too: cBioPortal's several "#" lines, or a block such
    # as "Exported,today" that ends in a blank line.
    for k in wide[1:]:
        follows_comments = k - wide[0] > 1 and not any(wide[0] <= other < k for other in content)
        follows_blank = not n_filled[k - 1] and k + 1 in content
        if k in content and (follows_comments or follows_blank):
            is_in_preamble = k - wide[0] <= len(rows) - k
            return k if is_in_preamble and _is_unlike_rows(rows[k], rows[k + 1 :]) else wide[0]
    return wide[0]


def _is_unlike_rows(cells: list[str], below: list[list[str]]) -> bool:
    """A row of data has a number, or a label that its column repeats. A header has neither."""
    is_repeated = (a and a == b for row in below for a, b in zip(cells, row, strict=False))
    return not any(map(is_number, cells)) and not any(is_repeated)
