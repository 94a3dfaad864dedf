"""Which columns hold the counts, in a table whose rows are occasions."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcir.files.options import with_role
from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing

# The words of other kinds of table may name classes here.
MAY_BE_CLASSES = (None, "size", "recruited", "prerecruits", "recruits", "postrecruits")
# Counts that are equal on every occasion: below the first chance they are no counts, and below the second, we ask.
_CHANCE_OF_A_CONSTANT, CHANCE_WORTH_ASKING = 0.001, 0.05
# A rare class may well be this few each time.
_FEW_ANIMALS = 3
# A column of counts may equal the sum of the others, or the numbers of the rows, by chance, unless there is this much.
_FEWEST_ANIMALS_IN_A_TOTAL, _FEWEST_NUMBERED_ROWS = 20, 5


def the_count(sheet: Sheet) -> Column | None:
    """The column that the user, or its own heading, calls the count."""
    found = [column for column in sheet.find_all("count") if column.is_named or column.has_numbers or column.filled]
    # Beside "catch", a column N is more likely an estimate.
    plain = [column for column in found if not known.NUMBER.issuperset(words_of(column.name))]
    found = plain or found
    if len(found) > 1:
        cause = f"each of {listing(c.name for c in found)} could be the count; name one (columns=, --column)"
        sheet.fail(cause, mend=[with_role("count", column.name) for column in found if not column.is_named])
    return found[0] if found else None


def batch_sizes(sheet: Sheet, passes: np.ndarray) -> Column | None:
    """In a table of animals, the count, unless it numbers them or repeats each pass's total on all of its rows."""
    count, n_rows = the_count(sheet), np.bincount(passes)[passes]
    if count is None or count.is_named or n_rows.max() == 1:
        return count
    if np.array_equal(count.values, n_rows):
        return None
    if words_of(count.name)[-1] in known.NUMBER and np.mean(count.values == 1) < 0.5:
        cause = "this could count each row's animals, or just number them; give it the role 'count' or 'ignore'"
        are_names = len(count.texts) > 0.9 * len(count.cells) and np.nanmin(count.values) > len(count.cells)
        sheet.fail(cause, None, count, [with_role(role, count.name) for role in ("count", "ignore")[int(are_names) :]])
    return count


def candidates(sheet: Sheet, is_survey: bool) -> list[Column]:
    """The count or, where there is none, each column of numbers that nothing marks as something else."""
    unknown = [column for column in sheet.having(*MAY_BE_CLASSES) if column.has_numbers]
    count = the_count(sheet)
    if count and (count.is_named or not unknown or _outranks(sheet, count, unknown, is_survey)):
        return [count]
    for total in sheet.having("total")[:1]:
        if not unknown or not _is_a_part_of(total, unknown):
            return [total]
    return unknown or [column for column in sheet.having("amount", "weighed") if column.has_numbers]


def _outranks(sheet: Sheet, count: Column, unknown: Sequence[Column], is_survey: bool) -> bool:
    """Whether a column headed like a count is the only one. Otherwise it is given the role that it does have."""
    words = words_of(count.name)
    if len(unknown) > 1 and _adds_up(count, unknown) and (is_survey or words == ("n",)):
        count.role = "total"  # a survey's size, and its classes are what the methods need
    elif words in (("no",), ("nr",), ("#",)) and count is sheet.columns[0]:
        count.role = "id"
    elif known.NUMBER.issuperset(words) and len(unknown) > 1 and not any(c.is_mostly_fractional for c in unknown):
        cause = f"this could be the count, or {listing(c.name for c in unknown)} could be classes; say which"
        sheet.fail(cause, None, count, [with_role("count", count.name), {"classes": tuple(c.name for c in unknown)}])
    return count.role == "count"


def vetted(sheet: Sheet, columns: list[Column], groups: np.ndarray) -> list[Column]:
    """The candidates whose values are those of counts. Asks about any that could go either way."""
    if columns[0].role in ("count", "total"):
        _doubt_uncounted(sheet, columns[0])
        return columns
    for column in [column for column in columns if len(columns) > 1]:
        others = [other for other in columns if other is not column]
        if others and (reason := _why_no_count(column, others, groups)):
            sheet.doubt(f"Column {column.name} was not counted, as {reason}. If it is a class, name the classes.")
            columns = others
    suspects = {column: why for column in columns if len(columns) > 1 and (why := _suspicion(column, columns, groups))}
    if len(suspects) == len(columns):
        suspects = {}
    suspects |= dict.fromkeys(_named_like_measures(sheet, columns), "its heading could be a measurement's")
    ask_about_suspects(sheet, columns, suspects)
    _doubt_text(sheet, columns)
    return columns


def ask_about_suspects(sheet: Sheet, columns: Sequence[Column], suspects: Mapping[Column, str]) -> None:
    """If there are any, refuse with the reason for the first, and advise counting the other columns."""
    if suspects:
        column, reason = next(iter(suspects.items()))
        cause = f"this may or may not be a class, as {reason}; name the classes (classes=, --classes)"
        sheet.fail(cause, None, column, {"classes": tuple(c.name for c in columns if c not in suspects)})


def check_total_column(sheet: Sheet, columns: Sequence[Column], counts: np.ndarray) -> None:
    """A total that does not add up shows a slip, or a column that is not what it seems."""
    for total in sheet.having("total"):
        if len(columns) > 1 and total.is_numeric and not np.isnan(total.values).any():
            wrong = ~np.isclose(sheet.numbers(total), np.nansum(counts, 1)) & ~np.isnan(counts).all(1)
            cause = f"{{}} is not the sum of {listing(c.name for c in columns)}; correct it, or ignore this column"
            sheet.refuse(wrong, cause, total, with_role("ignore", total.name))


def check_total_row(sheet: Sheet, counts: np.ndarray, rows_are_marked: bool) -> None:
    """Refuse a last row of unlabelled totals."""
    counts = np.nan_to_num(counts[: sheet.n_written])
    if len(counts) < 3 or not counts[-1].any() or not np.allclose(counts[:-1].sum(0), counts[-1], rtol=1e-12):
        return
    for column in sheet.columns:
        cells, is_text = column.cells[: len(counts)], np.isnan(column.values[: len(counts)])
        stands_out = not cells[-1] or (is_text[-1] and not is_text[:-1].any())
        if all(cells[:-1]) and stands_out:
            sheet.fail("this is a row of totals; delete it", len(counts) - 1, column)
    if not rows_are_marked:
        sheet.doubt(
            f"Line {sheet.lines[len(counts) - 1]} is the sum of the lines above it. If it holds totals, delete it."
        )


def _adds_up(total: Column, columns: Sequence[Column]) -> bool:
    """In most rows, as a slip or a blank does not make it something else."""
    return bool(np.mean(sum(np.nan_to_num(column.values) for column in columns) == total.values) >= 0.5)


def _is_a_part_of(total: Column, columns: Sequence[Column]) -> bool:
    """Whether the columns are what the total adds up or, under the plain word "total", some of that."""
    is_largest = not any(np.any(column.values > total.values) for column in columns)
    return _adds_up(total, columns) or (len(words_of(total.name)) == 1 and is_largest)


def _why_no_count(column: Column, others: Sequence[Column], groups: np.ndarray) -> str | None:
    values = column.values
    if np.all(values < 0):
        return "it is negative"
    if _chance_of_constant(values, groups) < _CHANCE_OF_A_CONSTANT:
        return "it is the same on every occasion"
    if column.is_serial and values.max() >= _FEWEST_NUMBERED_ROWS:
        return "it only numbers the rows"
    parts = [other.values for other in others if other.values.any()]
    if len(parts) > 1 and len(values) > 1 and values.sum() >= _FEWEST_ANIMALS_IN_A_TOTAL:
        return "it is the sum of the others" if np.array_equal(sum(parts), values) else None
    return None


def _suspicion(column: Column, columns: Sequence[Column], groups: np.ndarray) -> str | None:
    if column.is_mostly_fractional and not any(c.has_fractions for c in columns if not c.is_mostly_fractional):
        return "it holds fractions"
    if column.values.max() > _FEW_ANIMALS and _chance_of_constant(column.values, groups) < CHANCE_WORTH_ASKING:
        return "it is the same on every occasion"
    return None


def _chance_of_constant(values: np.ndarray, groups: np.ndarray) -> float:
    """That n Poisson counts of mean m are all equal is about (2πm)^((1 − n)/2)/√n. 1 if they are not."""
    _, first_rows, sizes = np.unique(groups, return_index=True, return_counts=True)
    means = values[first_rows]
    if np.any(values != means[groups]):
        return 1.0
    log_chances = (1 - sizes) / 2 * np.log(2 * np.pi * np.maximum(means, 1)) - np.log(sizes) / 2
    return float(np.exp(log_chances[means > 0].sum()))


def _named_like_measures(sheet: Sheet, classes: Sequence[Column]) -> list[Column]:
    """Columns such as "legal length", or "SD" among other species' codes, with values like counts."""

    def is_code(column: Column) -> bool:
        return re.fullmatch("[A-Z]{1,3}", column.name) is not None

    class_words = {word for column in classes for word in words_of(column.name)}
    found = []
    for column in sheet.unused():
        if column in classes or column.is_named or not column.is_numeric or len(column.filled) == 1:
            continue
        is_amount = column.role == "amount" and not class_words.intersection(words_of(column.name))
        is_coded = column.role in ("measure", "se", "species") and is_code(column) and all(map(is_code, classes))
        if (is_amount or is_coded) and not column.has_fractions:
            found.append(column)
    return found


def _doubt_uncounted(sheet: Sheet, count: Column) -> None:
    others = [c.name for c in sheet.having(None) if c.has_numbers and not c.is_mostly_fractional and len(c.filled) != 1]
    if others and not count.is_named:
        sheet.doubt(
            f"Only {count.name} was counted, and not {listing(others)}. If those are classes, name the classes."
        )


def _doubt_text(sheet: Sheet, classes: Sequence[Column]) -> None:
    for column in sheet.having(None):
        if column in classes or column.has_numbers:
            continue
        if column.filled and all(re.match(r"\W*\d", text) for text in column.texts):
            sheet.doubt(f"Column {column.name} was taken as text, as none of its cells is a plain number.")
        elif not column.filled and (any(column.texts) or sheet.source.n_frame_rows):
            sheet.doubt(f"Column {column.name} was left out, as all of its values are missing.")
