"""Where `jaxcir fit` is the wrong command for a table, pointing to the right one."""

from argparse import Namespace

import numpy as np

from jaxcir.cli.outcome import Entry
from jaxcir.cli.programmes import as_term
from jaxcir.cli.reading import as_other_command
from jaxcir.files.counts.spans import Clock
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.shells import as_command
from jaxcir.files.studies import Group, Reading
from jaxcir.reports.wording import Verdict
from jaxcir.results.diagnostics import Diagnostic, Kind

# Over so many days, few populations stay closed.
_LONG_SPAN = 180
# With so many groups that have no estimate, and such a share of them, it is worth fitting them together.
_MANY_WITHOUT, _SHARE_WITHOUT = 3, 0.05
# With so many on its first passes, a species shows its own capture.
_ENOUGH_ALONE = 50


def point_to_sites(sheet: Sheet, reading: Reading, entries: list[Entry], options: Namespace) -> None:
    read = [(entry.study, entry.reports[0].verdict) for entry in entries if entry.study is not None]
    n_without = sum(verdict != Verdict.ESTIMATE for _, verdict in read)
    are_removals = all(study.counts is None and study.removals_var is None for study, _ in read)
    if are_removals and n_without >= max(_MANY_WITHOUT, _SHARE_WITHOUT * len(read)):
        # A formula needs each row's kind.
        unnamed = [f"{c.name}!={text}" for c in _kinds(reading) for text in _missing_texts(c, reading)]
        where = [*(options.where or []), *unnamed] or None
        lacks_areas = bool(reading.layout.area) and any(np.isnan(group.area) for group in reading.groups)
        of_file = {"where": where, "keep_going": options.keep_going or lacks_areas}
        command = as_other_command(
            options, "sites", distribution="negative_binomial", **of_file, **_kept_apart(reading)
        )
        lacking = " or ".join(["kind"] * bool(unnamed) + ["area"] * lacks_areas)
        but = f", but for those with no {lacking}" if lacking else ""
        sheet.doubt(
            f"{n_without:,} of {len(read):,} groups have no estimate of their own, or no upper limit. Fitted together, "
            f"each gets one{but}: {command}"
        )


def _kinds(reading: Reading) -> list[Column]:
    kinds = [column for column in reading.frame.kinds if column is not reading.layout.kinds]
    return kinds + [column for column in reading.frame.unsure if column not in kinds and not column.is_numeric]


def _missing_texts(column: Column, reading: Reading) -> list[str]:
    rows = (group.rows[0] for group in reading.groups if group.study)
    return list(dict.fromkeys(column.cells[row] for row in rows if column.filled and not column.is_filled[row]))


def _kept_apart(reading: Reading) -> dict[str, str]:
    """Formulas in which each kind of animal has its own abundance and capture. Rare ones borrow from the others."""
    sound = [group for group in reading.groups if group.counts is not None and group.study]
    catches: dict[str, list[tuple[str, np.ndarray]]] = {"class": []}
    kinds = _kinds(reading)
    for group in sound:
        assert group.counts is not None and group.study is not None
        catches["class"] += zip(group.study.classes or (), group.counts.T, strict=True)
        for column in kinds:
            catches.setdefault(column.name, []).append((column.cells[group.rows[0]].casefold(), group.counts.sum(1)))
    terms, partings = [], set()
    for name, series in sorted(catches.items(), key=lambda pair: pair[1][0][0].isdecimal()):
        levels = {text: place for place, text in enumerate(dict.fromkeys(text for text, _ in series))}
        parting = tuple(levels[text] for text, _ in series)
        if len(levels) > 1 and parting not in partings:  # as a Latin name repeats the common one
            partings.add(parting)
            first, second = (np.bincount(parting, [x[i] if len(x) > 1 else 0 for _, x in series]) for i in (0, 1))
            are_plentiful = first.min() >= _ENOUGH_ALONE and np.all(second < 0.7 * first)
            are_all_read = all(len(column.filled) <= len(levels) for column in kinds if column.name == name)
            terms.append(as_term(name, bool(are_plentiful) and are_all_read))
    return dict.fromkeys(("abundance", "capture"), "~ " + " + ".join(terms)) if terms else {}


def point_to_control(
    sheet: Sheet, reading: Reading, groups: list[Group], entries: list[Entry], options: Namespace
) -> None:
    """A dispersion would widen the interval, but about the wrong number, and so is not offered."""
    clock = Clock(sheet, reading.layout.counts)
    for group, entry in zip(groups, entries, strict=True):
        if group.study is None or (span := clock.span(group.rows)).days < _LONG_SPAN:
            continue
        command = as_command(["jaxcir", "control", options.file, "--time", span.column or "COLUMN"])
        command += " --place COLUMN" * (len(groups) > 1)
        remedy = command if group.study.counts is None else "models.seasons; or for the catches alone, jaxcir control"
        diagnostic = Diagnostic(Kind.LONG_SPAN, remedy=(remedy,), figures={"span": str(span)})
        entry.reports[0].diagnose(diagnostic, without=Kind.OVERDISPERSED, first=True)
