"""Finding the header, below any titles."""

from jaxcir.files.roles.headings import meaning, numbered
from jaxcir.files.sources.cells import Row
from jaxcir.files.sources.numbers import readings

# How far down the header may be.
TOP = 50


def find_header(rows: list[Row]) -> int:
    """The row with the most known headings, among those that span the table; the first, if none has any."""
    top = rows[:TOP]
    widths = [sum(map(bool, row.cells)) for row in top]
    numbers = [sum(bool(readings(cell)) for cell in row.cells) for row in top]
    spans = max([width for width, n in zip(widths, numbers, strict=True) if n] or widths or [0])

    def merit(i: int) -> tuple[int, bool, int, bool]:
        known = _n_known(top[i])
        # One known word may be a title's, or a value that happens to be one, such as "run".
        if known == 1 and (2 * widths[i] <= spans or (i > 0 and numbers[i])):
            known = 0
        return known, widths[i] >= spans, 0 if known else -i, not numbers[i]

    return max(range(len(top)), key=merit, default=0)


def most_known_headings(rows: list[Row]) -> int:
    return max(map(_n_known, rows[:TOP]), default=0)


def _n_known(row: Row) -> int:
    texts = [cell for cell in row.cells if not readings(cell)]
    n_passes = sum(1 for cell in texts if (found := numbered(cell)) and found.names_a_pass)
    n_words = sum(meaning(cell).is_whole for cell in texts)
    return n_words + (n_passes if n_passes > 1 else 0)
