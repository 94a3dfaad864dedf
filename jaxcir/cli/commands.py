"""What each command does."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import jaxcir as jc
from jaxcir.cli import pictures, studies
from jaxcir.cli.document import as_text
from jaxcir.cli.outcome import Entry, Outcome
from jaxcir.cli.reading import read_file
from jaxcir.cli.records import as_csv, as_json, long_rows
from jaxcir.cli.wide import wide_rows
from jaxcir.files.habitats import habitat_in
from jaxcir.files.stocks import stock_in
from jaxcir.numerics.inputs import Inputs, require_count


def run(options: Namespace) -> str:
    jc.enable_x64()
    _choose_cache(options)
    if getattr(options, "bootstrap", None) is not None:
        require_count("--bootstrap", options.bootstrap, 2)
    if getattr(options, "per", None) is not None:
        Inputs().take("--per", options.per, positive=True)
    plot = getattr(options, "plot", None)
    if plot is not None:
        pictures.check_destination(plot, options.file)
    with warnings.catch_warnings(action="ignore", category=jc.EstimationWarning):  # the report says it all
        outcome = _COMMANDS[options.command](options)
        is_on_page = options.format == "html" and pictures.can_draw()
        is_drawn = plot is not None or (is_on_page and not outcome.parts)
        picture = outcome.picture() if is_drawn and outcome.picture else None
        on_page = outcome.parts() if is_on_page and outcome.parts else list(filter(None, [picture]))
    if plot is not None and picture:
        pictures.save(picture, plot)
    if options.format == "json":
        return as_json(outcome)
    if options.format in ("csv", "wide"):  # which have no place for the notes
        assumed = dict.fromkeys(line for entry in outcome.entries for line in entry.assumptions)
        differing = outcome.entries[0].reports[0].if_animals_differ if len(outcome.entries) == 1 else []
        first = outcome.entries[0]
        cautions = [f"Caution: {x}" for x in first.reports[0].cautions if first.programme and options.format == "wide"]
        notes = [f"Check: {note}" if note in outcome.sheet.doubts else note for note in outcome.sheet.notes]
        print("\n".join([*notes, *assumed, *differing, *cautions]), file=sys.stderr)
        return as_csv(long_rows(outcome) if options.format == "csv" else wide_rows(outcome))
    if options.format == "html":
        from jaxcir.cli.page import as_html

        return as_html(outcome, on_page, options.full)
    return as_text(outcome, options.full)


def _choose_cache(options: Namespace) -> None:
    """A folder that cannot be used costs time, but no result, so the command goes on without it."""
    jc.disable_cache()
    if not options.no_cache and os.environ.get("JAXCIR_NO_CACHE", "") in ("", "0"):
        with suppress(OSError):
            jc.enable_cache()


def _sites(options: Namespace) -> Outcome:
    from jaxcir.cli.sites import sites

    return sites(options)


def _control(options: Namespace) -> Outcome:
    from jaxcir.cli.control import control

    return control(options)


def _habitat(options: Namespace) -> Outcome:
    from jaxcir.reports.habitat import habitat_report

    sheet, arguments = read_file(options, habitat_in)
    survival = options.survival[0] if options.survival and len(options.survival) == 1 else options.survival
    estimate = jc.habitat_use(**arguments, survival=survival)
    entry = Entry({}, "habitat use", habitat_report(estimate, arguments, survival, options.confidence_level))
    return Outcome("Habitat use", sheet, [entry], partial(pictures.of_habitat, estimate, options.confidence_level))


def _catch_survey(options: Namespace) -> Outcome:
    rates = {name: getattr(options, name) for name in ("natural_mortality", "catch_timing", "prerecruit_ratio")}
    sheet, series = read_file(options, partial(stock_in, **rates))
    model = jc.models.catch_survey(options.process_error)
    analysis = jc.analyze(model, series, confidence_level=options.confidence_level)
    studies.calibrate(options, model, series, analysis)
    studies.add_bootstrap(options, model, series, analysis)
    errors = "process and observation" if options.process_error else "observation"
    entry = Entry({}, f"catch-survey analysis with {errors} error", analysis.report)
    return Outcome("Catch-survey analysis", sheet, [entry], partial(pictures.of_stock, analysis, series))


_COMMANDS: dict[str, Callable[[Namespace], Outcome]] = {
    "fit": studies.fit,
    "compare": studies.compare,
    "sites": _sites,
    "control": _control,
    "habitat": _habitat,
    "catch-survey": _catch_survey,
}
