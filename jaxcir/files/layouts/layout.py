"""Working out a table's layout: what a row is, and each column's role. No count is read here."""

from dataclasses import dataclass, replace
from typing import Literal, NoReturn

from jaxcir.files.layouts import class_columns, populations, unnamed_pass
from jaxcir.files.layouts.groups import combined, group_codes
from jaxcir.files.layouts.pass_columns import families, pass_columns
from jaxcir.files.layouts.removal_variances import in_order_of, variance_columns
from jaxcir.files.options import with_role
from jaxcir.files.roles.columns import Column, could_be_the_pass, event_of, holds_passes, names_passes
from jaxcir.files.roles.headings import meaning, words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing

ROLES = ("count", "pass", "occasion", "event", "class", "effort", "area", "n_passes", "site", "species", "removals_var")
_MOST_EVENT_WORDS = 50


@dataclass(frozen=True)
class TableLayout:
    """What the columns of a table of surveys and removals are for.

    Attributes:
        row: "occasion" (of one class, if there is a column of `kinds`), "site" (a whole study, with its passes
            across), or "animal".
        by: the columns that tell the studies apart.
        counts: the classes of an occasion, the passes of a site, or how many animals a row stands for.
        efforts: one column or, for a site, one for each pass.
        width: if there is one, `area` is the length, and the area is their product.
        variances: none or, where the removals are estimates, one for each of `counts`.
    """

    row: Literal["occasion", "site", "animal"]
    by: tuple[Column, ...]
    counts: tuple[Column, ...] = ()
    efforts: tuple[Column, ...] = ()
    order: Column | None = None
    event: Column | None = None
    kinds: Column | None = None
    area: Column | None = None
    width: Column | None = None
    n_passes: Column | None = None
    variances: tuple[Column, ...] = ()

    @property
    def area_name(self) -> str:
        return " × ".join(column.name for column in (self.area, self.width) if column)


def find_layout(sheet: Sheet) -> TableLayout:
    """From the user's options first, then the headings, then the values. Refuses, with a mend, what is in doubt."""
    options = sheet.options
    if options.passes and (options.tally or options.classes):
        raise ValueError("passes makes each row a study of one class, so it cannot go with tally or classes")
    sheet.assign_roles(ROLES, {"catch": "count"})
    by = tuple(sheet.named(name) for name in options.by)
    variances = variance_columns(sheet)
    if passes := pass_columns(sheet, by):
        layout = TableLayout("site", by, tuple(passes), efforts_by_pass(sheet, len(passes)))
        populations.require_a_row_each(sheet, by)
    else:
        layout = _by_occasion(sheet, by)
    if variances and layout.row != "occasion":
        cause = "variances of removals need a row for each occasion; rearrange the table, or ignore this column"
        mend = None if variances[0].is_named else with_role("ignore", *(column.name for column in variances))
        sheet.fail(cause, None, variances[0], mend)
    layout = replace(layout, variances=in_order_of(sheet, layout.counts, variances) if variances else ())
    if not any(column.is_named for column in layout.efforts):
        if layout.row == "site":
            sheet.doubt_unused_effort("With passes in columns, each needs its own.", len(layout.counts))
        else:
            sheet.doubt_unused_effort()
    n_passes = [column for column in sheet.find_all("n_passes") if column.is_numeric]
    return with_area(sheet, replace(layout, n_passes=sheet.use(n_passes[0]) if n_passes else None))


def with_area(sheet: Sheet, layout: TableLayout) -> TableLayout:
    area, width = area_columns(sheet)
    return replace(layout, area=area, width=width)


def _by_occasion(sheet: Sheet, by: tuple[Column, ...]) -> TableLayout:
    chosen = sheet.options.classes
    is_long = bool(sheet.having("class"))
    named = [] if is_long else [sheet.named(name) for name in chosen]
    if shared := [column for column in named if column.role in ("event", "effort") and meaning(column.name).is_whole]:
        sheet.fail("this column cannot be a class", None, shared[0])
    event, effort, kinds = _event(sheet), sheet.find("effort"), sheet.find("class")
    layout = TableLayout("occasion", by, (), (effort,) if effort else (), order_column(sheet), event, kinds)
    if sheet.options.tally:
        return _by_animal(sheet, layout)

    counts = named or class_columns.candidates(sheet, is_survey=bool(event))
    groups = group_codes(sheet, by)
    if layout.order:
        populations.require_each_occasion_once(sheet, groups, layout.order, kinds, counts, is_survey=bool(event))
    elif counts:
        with unnamed_pass.suspected(sheet, groups, kinds, [] if event else counts):
            populations.require_rows_in_sequence(sheet, groups, kinds, counts, is_survey=bool(event))
    if not counts:
        _refuse_no_count(sheet, has_order=bool(layout.order))
    counts = named or class_columns.vetted(sheet, counts, groups)
    if kinds and len(counts) > 1:
        cause = f"with a column of classes there must be one of counts; found {listing(c.name for c in counts)}"
        sheet.fail(cause, mend=[with_role("count", column.name) for column in counts])
    return replace(layout, counts=tuple(map(sheet.use, counts)))


def _by_animal(sheet: Sheet, layout: TableLayout) -> TableLayout:
    if sheet.options.classes and not layout.kinds:
        sheet.fail("to choose classes in a table of animals, give a column the role 'class' (columns=, --column)")
    order = layout.order
    if order is None:
        days = [column for column in sheet.having("time") if len(column.texts) > 1]
        mends = [with_role("pass", column.name) for column in sheet.unused() if could_be_the_pass(column)]
        if not days or (mends and sheet.options.given):
            cause = "no column says on which pass each animal was caught; give one the role 'pass' (--column)"
            sheet.fail(
                cause, mend=mends + [with_role("occasion", column.name) for column in days[:1] if len(days) == 1]
            )
        order = sheet.use(max(days, key=lambda column: "date" in words_of(column.name)))
        sheet.doubt(f"Each {order.name} was taken as an occasion. One on which nothing was caught needs a row too.")
    groups = group_codes(sheet, layout.by)
    populations.require_one_visit(sheet, groups, order)
    count = class_columns.batch_sizes(sheet, combined(groups, order.codes))
    return replace(layout, row="animal", order=order, counts=(sheet.use(count),) if count else ())


def order_column(sheet: Sheet) -> Column | None:
    """Where several columns could give the order, the plainest does, and the others are labels."""

    def plainness(column: Column) -> tuple[bool, ...]:
        return column.is_named, "pass" in words_of(column.name), meaning(column.name).is_whole, column.role == "pass"

    if not sheet.having("pass", "occasion"):
        for column in filter(holds_passes, sheet.having("n_passes")):  # a column called "passes" may be either
            column.role = "pass"
    if not sheet.having("pass", "occasion"):
        for column in (c for c in sheet.unused() if not c.is_named and c.role != "site" and names_passes(c)):
            column.role = "pass"
    found = sheet.having("pass", "occasion")
    for column in found:
        if plainness(column) < max(map(plainness, found)):
            column.role = "id"
    return sheet.find("pass", "occasion")


def _event(sheet: Sheet) -> Column | None:
    """Without it every row is a removal, so it must not be overlooked under another name."""
    event = sheet.find("event")
    for column in [] if event else sheet.unused():
        # A lone S or R among other letters is some other code, such as a kind of habitat.
        is_coded = all(map(event_of, column.filled)) and column.role != "trait"
        texts = [text for text in column.filled[:_MOST_EVENT_WORDS] if is_coded or len(text) > 1]
        if {"S", "R"} <= set(map(event_of, texts)) and not column.is_named:
            cause = "this column tells surveys from removals, so call it 'event'"
            sheet.fail(cause, None, column, with_role("event", column.name))
    return event


def efforts_by_pass(sheet: Sheet, n_passes: int) -> tuple[Column, ...]:
    """One effort for a whole row says nothing of how its passes differ, and is left unused."""
    found = sheet.find_all("effort")
    if found and found[0].is_named:
        if len(found) != n_passes:
            sheet.fail(f"with passes in columns, name a column of effort for each of the {n_passes} passes")
        return tuple(sheet.named(name) for name in sheet.options.headings()["effort"])
    for family in families(found):
        if family.counts_from_one and len(family.columns) == n_passes:
            return tuple(map(sheet.use, family.columns))
    return ()


def area_columns(sheet: Sheet) -> tuple[Column | None, Column | None]:
    """The area and None or, if the user named two columns, a length and a width."""
    found = sheet.find_all("area")
    if len(found) == 2 and found[0].is_named:
        sheet.notes.append(f"The area is {found[0].name} times {found[1].name}.")
        return sheet.use(found[0]), sheet.use(found[1])
    if len(found) > 1 and not found[0].is_named:
        sheet.doubt(f"There is no density, as each of {listing(c.name for c in found)} could be the area; name one.")
        return None, None
    return sheet.find("area"), None


def _refuse_no_count(sheet: Sheet, has_order: bool) -> NoReturn:
    numeric = [column for column in sheet.unused() if column.is_numeric]
    n_days = group_codes(sheet, sheet.having("time")).max() + 1
    if not has_order and 1 < n_days < len(sheet.lines):
        sheet.fail(populations.ROWS_ARE_ANIMALS, mend={"tally": True})
    others = f", and {listing(column.name for column in numeric)} did not look like any" if numeric else ""
    weights = [column.name for column in numeric if {"weight", "biomass", "kg"}.intersection(words_of(column.name))]
    sheet.fail(
        f"there is no column of counts{others}. Name the count (columns=, --column count=HEADING) or, if each row is "
        "one animal, the column of passes (--column pass=HEADING --tally)",
        mend=[with_role("count", name) for name in weights if has_order],
    )
