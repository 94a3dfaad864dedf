"""The rules that every reading keeps, whatever the headings say, and the stricter ones for advice.

1. Rows with the same stated pass never become different passes, and values that name passes set their order.
2. Rows that differ in what could be a place or a time are never merged without the user's word, or a Check.
   Nor are rows of different methods, which is in `methods.py`.
3. Rows are never counted while a column that could be their count is ignored. A run of whole numbers is no catch.
4. Advice that leaves no group with two passes is no advice. `reading.py` shows rival readings, and chooses none.
5. Every report says how many animals were read, from which columns, and how many rows were left out. None is
   read twice without a Check, which is in `subtotals.py`.

Where the user's own options bring a Check, options that are being tried as advice are refused.
"""

import re
from collections.abc import Sequence

import numpy as np

from jaxcir.files.advice import signs
from jaxcir.files.counts.frame import Frame
from jaxcir.files.layouts.groups import combined, first_change, group_codes, has_clock, steps, tells_rows_apart, varying
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.layouts.occasions import times_in
from jaxcir.files.options import Condition, Mend, with_role
from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import Column, holds_passes
from jaxcir.files.roles.dates import holds_dates, ways_of_writing
from jaxcir.files.roles.headings import numbered, words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing
from jaxcir.files.yields import Yield

# With more columns in doubt, the readings are too many to be worth showing.
_MOST_GUESSES = 3


def enforce(sheet: Sheet, layout: TableLayout) -> None:
    """Rules 1 to 3, before any count is read."""
    groups = group_codes(sheet, layout.by)
    _advise_only_passes(sheet, layout)
    if layout.row == "animal":
        _never_ignore_a_count(sheet, layout, groups)
        _never_merge_animals(sheet, layout, groups)
    elif layout.row == "occasion":
        series = combined(groups, layout.kinds.codes) if layout.kinds else groups
        _never_count_labels(sheet, layout, series)
        _doubt_weights(sheet, layout, series)
        _keep_stated_passes(sheet, layout, series)
        _never_merge_occasions(sheet, layout, series)
    _advise_only_counts(sheet, layout)


def doubt_visits(sheet: Sheet, frame: Frame) -> None:
    """Rule 2, where zeros or areas depend on which rows are of one visit."""
    for column in frame.unsure:
        taken = "kinds of animal that were caught together" if column in frame.kinds else "separate visits"
        sheet.doubt(
            f"Rows of one place and time that differ in {column.name} were taken as {taken}. Give it the role "
            "'species' if they share an area, or 'site' if each has its own (columns=, --column)."
        )
    for column in filter(holds_dates, frame.visit if frame.kinds else ()):
        if (undated := np.flatnonzero(~column.is_filled[: sheet.n_written])).size:
            sheet.doubt(f"Rows with no {column.name} were taken as visits of their own: {sheet.in_lines(undated)}.")
        if len(ways := ways_of_writing(column)) > 1:
            sheet.doubt(f"One day that is written in two ways is two visits, and {column.name} has {listing(ways, 4)}.")


def other_counts(sheet: Sheet, layout: TableLayout) -> list[Mend]:
    """Rule 4. A few unknown columns may be classes, or a count beside its weight or its effort."""
    unknown = [column for column in layout.counts if _is_unnamed(sheet, column)]
    are_in_doubt = layout.row == "occasion" and not layout.event and 1 < len(unknown) <= _MOST_GUESSES
    return [{"classes": (column.name,)} for column in unknown if are_in_doubt]


def why_no_advice(found: Yield) -> str | None:
    """Rule 4."""
    series = [counts.sum(1) for counts in found.counts if len(counts) > 1]
    if not series:
        return "read in that way, no group has two passes, and one pass alone gives no estimate"
    early, late = sum(x[: len(x) // 2].sum() for x in series), sum(x[-(len(x) // 2) :].sum() for x in series)
    is_scant = 2 * len(found.counts) < len(found.series) or sum(map(np.sum, found.counts)) < 2 * len(found.counts)
    if found.is_guessed and (late > signs.LEVEL * early or is_scant):
        return f"what {found.source} would give is not like removals; name the count and the pass (columns=, --column)"
    return None


def rests_on_a_guess(sheet: Sheet, layout: TableLayout) -> bool:
    """Whether the counts, or their order, are known only by their values."""
    if layout.event:
        return False
    if layout.order and layout.order.is_named and sheet.options.given and "pass" not in sheet.options.given.headings():
        return True
    if not layout.counts:
        return any(c.is_numeric and (c.role is None or c.is_named) for c in sheet.columns if c is not layout.order)
    is_unordered = layout.row == "occasion" and not layout.order and not has_clock(sheet, group_codes(sheet, layout.by))
    return is_unordered or any(_is_unnamed(sheet, column) for column in layout.counts)


def _is_unnamed(sheet: Sheet, counts: Column) -> bool:
    """Whether neither the user nor a plain heading says that the column holds counts."""
    given = sheet.options.given or sheet.options
    named = [*given.classes, *given.passes, *given.headings().get("count", []), *given.headings().get("catch", [])]
    words = set(words_of(counts.name))
    is_plain = not (known.COUNT - known.NUMBER | known.PASS | {"total"}).isdisjoint(words) or words <= known.NUMBER
    return not is_plain and counts.name.casefold() not in map(str.casefold, named)


def account_for(sheet: Sheet, what: str, source: str, left_out: dict[str, int] | None = None) -> None:
    """Rule 5. `left_out` has the number of rows for each reason."""
    reasons = {why: n for why, n in (sheet.left_out | (left_out or {})).items() if n}
    n_left, n_read = sum(reasons.values()), sheet.n_written - sum((left_out or {}).values())
    why = listing(f"{n:,} {why}" if len(reasons) > 1 else why for why, n in reasons.items())
    left = f"{n_left:,} {'row was' if n_left == 1 else 'rows were'} left out ({why})" if n_left else "none was left out"
    sheet.notes.insert(1, f"Read {what} from {source}, in {n_read:,} row{'s' * (n_read != 1)}; {left}.")


def in_words(counts: Sequence[Column]) -> str:
    return f"the column{'s' * (len(counts) > 1)} {listing(c.name for c in counts)}" if counts else "counting the rows"


def _keep_stated_passes(sheet: Sheet, layout: TableLayout, series: np.ndarray) -> None:
    """Rule 1, where only their order in the file would say which pass the rows are."""
    if layout.order or layout.event:
        return
    is_timed, labels = has_clock(sheet, series), _differing_labels(sheet, series)
    classes = [c for c in layout.counts if len(layout.counts) > 1 and _is_unnamed(sheet, c) and len(c.texts) == 1]
    for column in (c for c in (*sheet.unused(), *classes) if c.role in (None, "id") and c.is_numeric):
        repeats = not tells_rows_apart(combined(series, column.codes))
        if repeats and not is_timed and signs.could_state_passes(column, any(c is not column for c in labels)):
            cause = "this could be the pass, and rows of one pass cannot be taken as several"
        elif signs.numbers_each_group(column, series) and np.any(steps(column.values, series) < 0) and not is_timed:
            cause = "this could number the passes, which are then not in order"
        else:
            continue
        remedy = "Give it the role 'pass' or 'ignore' (columns=, --column)"
        sheet.fail(f"{cause}. {remedy}", None, column, with_role("pass", column.name))


def _never_merge_occasions(sheet: Sheet, layout: TableLayout, series: np.ndarray) -> None:
    """Rule 2, for rows that are taken as the occasions of one study."""
    is_ordered = bool(layout.order or layout.event) or has_clock(sheet, series)
    labels = [c for c in _differing_labels(sheet, series) if not (is_ordered and tells_rows_apart(c.codes))]
    in_series = [c for c in labels if signs.comes_in_series(c, series)]
    labels = [c for c in labels if c in in_series or not (c.is_numeric or c.role == "time")]
    if not labels:
        return
    is_advice, has_passes = bool(sheet.options.given), bool(layout.order and layout.order.role == "pass")
    if is_advice and not has_passes and not layout.event and (places := varying(in_series, series)):
        _ask_to_part(sheet, places, in_series, series)
    for column in [] if is_ordered else [c for c in labels if c not in in_series and (is_advice or c.role == "trait")]:
        sheet.fail(
            "the rows differ in this, and no column says that they are successive passes. If they are, give it the "
            "role 'occasion' (columns=, --column); if not, group by it (by=, --by)",
            None,
            column,
        )
    sheet.doubt(f"Rows were taken as occasions of one study whatever their {_names(labels)}. {_IF_APART}")


def _never_merge_animals(sheet: Sheet, layout: TableLayout, groups: np.ndarray) -> None:
    """Rule 2, for rows that are added up."""
    assert layout.order is not None
    passes, times = combined(groups, layout.order.codes), times_in(sheet, layout.order)
    columns = [c for c in sheet.unused() if c.role != "ignore" and first_change(c, groups)]
    columns = [c for c in columns if c.role not in ("time", "measure", "amount", "exertion") or first_change(c, passes)]
    labels = [c for c in columns if signs.could_be_a_label(c) or signs.comes_in_blocks(c, groups)]
    traits = [c for c in labels if c.role == "trait" or signs.holds_notes(c)]
    labels = [c for c in labels if c not in traits and not (c.role == "id" and signs.is_mostly_unique(c))]
    if traits:
        sheet.notes.append(f"Animals were counted together whatever their {_names(traits)}.")
    visits = [c for c in labels if signs.could_be_a_label(c) and signs.parts_visits(c, groups, times)]
    if visits and layout.order.role == "pass":
        _ask_to_part(sheet, varying(visits, groups), (), groups)
    doubtful = [c for c in labels if sheet.options.given and signs.could_part_groups(sheet, c, groups, layout)]
    # One column that names each visit makes those that describe it needless.
    doubtful.sort(
        key=lambda c: -len(c.texts) * (signs.comes_in_blocks(c, groups) and signs.keeps_passes(c, groups, times))
    )
    if doubtful:
        _ask_to_part(sheet, varying(doubtful, groups), doubtful, groups)
    if labels:
        sheet.doubt(f"Animals were counted together whatever their {_names(labels)}. {_IF_APART}")


_IF_APART = "If that tells populations or methods apart, group by it (by=, --by), or choose rows (where=, --where)."


def _ask_to_part(sheet: Sheet, columns: Sequence[Column], may_be_pooled: Sequence[Column], groups: np.ndarray) -> None:
    """Offer to group by the columns and, if any `may_be_pooled`, by one of them or by none."""
    choices = [columns] if len(columns) <= _MOST_GUESSES or not may_be_pooled else [columns[:1]]
    if may_be_pooled:
        choices += [[column] for column in columns if 1 < len(columns) <= _MOST_GUESSES] + [[]]
    mends: list[Mend] = []
    for chosen in choices:
        parted = combined(groups, *(column.codes for column in chosen))
        pooled = [c.name for c in may_be_pooled if c not in chosen and first_change(c, parted)]
        if chosen or max(len(pooled), len(columns)) <= _MOST_GUESSES:
            is_one_of_all = len(columns) <= _MOST_GUESSES and len(pooled) <= _MOST_GUESSES
            ignored = with_role("ignore", *pooled) if is_one_of_all else {}
            mends.append({"by": [column.name for column in chosen], **ignored})
    earlier, row = first_change(columns[0], groups) or (0, 0)
    sheet.fail(
        f"{columns[0].cells[row]!r} follows {columns[0].cells[earlier]!r}, and these could be different places, times "
        "or kinds of animal. Group by this column (by=, --by), choose rows by it (where=, --where) or, if they do "
        "belong together, give it the role 'ignore' (columns=, --column)",
        row,
        columns[0],
        mends,
    )


def _never_ignore_a_count(sheet: Sheet, layout: TableLayout, groups: np.ndarray) -> None:
    """Rule 3, for rows that would each be one animal."""
    assert layout.order is not None
    if layout.counts:
        return
    passes = combined(groups, layout.order.codes, *([layout.kinds.codes] if layout.kinds else []))
    columns = [c for c in sheet.having(None, "total", "amount", "size") if signs.could_count_rows(c, groups, passes)]
    sums, times = [c for c in columns if signs.rows_are_sums(sheet, c, passes)], times_in(sheet, layout.order)
    likely = [
        c
        for c in columns
        if (c in sums and not signs.is_a_code(c)) or signs.is_like_batches(c, times, bool(sheet.options.given))
    ]
    if likely:
        mends = [with_role("count", column.name) for column in likely]
        if not any(map(signs.is_headed_like_a_count, sums)):
            mends.append(with_role("ignore", *(column.name for column in likely)))
        others = f", and so could {_names(likely[1:])}" if likely[1:] else ""
        cause = f"this could be each row's number of animals{others}; give it the role 'count' or 'ignore' (--column)"
        sheet.fail(cause, None, likely[0], mends if len(likely) <= _MOST_GUESSES else None)
    if columns := [column for column in columns if column.role is None and np.mean(column.is_filled) > 0.5]:
        sheet.doubt(
            f"Each row was counted as one animal, whatever its {_names(columns)}. If that is a number of animals, "
            "give it the role 'count' (columns=, --column)."
        )


def _never_count_labels(sheet: Sheet, layout: TableLayout, series: np.ndarray) -> None:
    """Rule 3, for columns that were counted because nothing showed them to be anything else."""
    is_unordered = not (layout.order or layout.event or has_clock(sheet, series))
    fewest = 2 if sheet.options.given else 3  # rows, since a rare class may be 1, 2 by chance
    for column in (c for c in layout.counts if _is_unnamed(sheet, c)):
        others = [other for other in layout.counts if other is not column]
        is_run = signs.is_a_run(column, series, fewest)
        is_run |= is_unordered and signs.orders_a_decline(column, others, series)
        is_constant = len(column.texts) == 1 and len(column.cells) > 1 and column.values[0] > 0
        if not (is_run or is_constant or signs.is_a_code(column)):
            if others and is_unordered and column.values.max() <= 2 and column.values.min() == 1:
                sheet.doubt(f"Column {column.name} was counted, though it could number passes or sites.")
            continue
        looks = "a run of whole numbers" if is_run else "the same numbers over and over"
        is_the_only = not others and not any(c.has_numbers and c.role != "ignore" for c in sheet.unused())
        if is_the_only or (is_constant and not sheet.options.given):
            sheet.doubt(f"Column {column.name} was counted, though it holds {looks}, as a label does.")
            continue
        mend: Mend = {"classes": tuple(other.name for other in others)}
        if is_run and not layout.order and not layout.event and not sheet.options.classes:
            mend = with_role("pass" if holds_passes(column) else "occasion", column.name)
        cause = f"this holds {looks}, as a label does; if it counts animals, name the classes (classes=, --classes)"
        sheet.fail(cause, None, column, mend if others else None)


def _doubt_weights(sheet: Sheet, layout: TableLayout, series: np.ndarray) -> None:
    """Rule 3. The weight of a catch falls as its number does, and so passes for a far commoner class."""
    for column in (c for c in layout.counts if not layout.event and _is_unnamed(sheet, c)):
        for count in [other for other in layout.counts if signs.could_weigh(column, other, series)][:1]:
            sheet.doubt(
                f"Column {column.name} was counted as a class, though it is many times {count.name} throughout, as "
                "its weight would be. If it is no count, name the classes (classes=, --classes)."
            )


def _advise_only_passes(sheet: Sheet, layout: TableLayout) -> None:
    """Words among the passes, such as "spot shock", mark rows of another method, and not faulty groups."""
    if (sheet.options.given or sheet.options).keep_going or not (layout.order and layout.order.role == "pass"):
        return
    words = [text for text in layout.order.filled if not numbered(text) and re.search(r"^[^\W\d]{3}", text)]
    if words and len(words) < len(layout.order.filled):
        cause = f"{listing(words)} is no pass; if such rows are no part of the removals, leave them out (--where)"
        sheet.fail(cause, None, layout.order, {"where": [Condition(layout.order.name, tuple(words), excludes=True)]})


def _advise_only_counts(sheet: Sheet, layout: TableLayout) -> None:
    """Fractions are no catch, unless the user or the heading says that they are."""
    for column in (c for c in layout.counts if sheet.options.given and c.role is None and _is_unnamed(sheet, c)):
        if column.is_mostly_fractional:
            cause = "this holds fractions, and so hardly counts animals; name the count (--column count=HEADING)"
            sheet.fail(cause, None, column)


def _differing_labels(sheet: Sheet, groups: np.ndarray) -> list[Column]:
    labels = [c for c in sheet.unused() if signs.could_be_a_label(c) and not signs.holds_notes(c)]
    return [column for column in labels if first_change(column, groups)]


def _names(columns: Sequence[Column]) -> str:
    return listing((column.name for column in columns), 40)
