"""The command that fits many sites together."""

from argparse import Namespace
from functools import partial

import jaxcir as jc
from jaxcir.cli import programmes, site_pictures, studies
from jaxcir.cli.outcome import Entry, Outcome
from jaxcir.cli.reading import read_file
from jaxcir.files.sites import sites_in


def sites(options: Namespace) -> Outcome:
    abundance = formula_of(options.abundance)
    model = jc.models.sites(
        abundance,
        options.capture,
        distribution=options.distribution,
        link=options.link,
        heterogeneity=studies.heterogeneity_of(options),
    )
    sheet, read = read_file(options, sites_in)
    found, layout, programme = read.sites, read.layout, programmes.described(read)
    studies.require_areas(options, found.area is not None)
    programmes.check(options, sheet, model, found, programme)
    totals = ["N"] if found.area is None else ["N", "density"]
    totals += [f"fished_{name}" for name in totals if not found.is_fished.all()]
    profiled = [*totals, *model.start(found)] if options.interval == "profile" else []
    analysis = jc.analyze(
        model,
        found,
        profile=[name for name in profiled if name not in model.declared("latent", found)],
        confidence_level=options.confidence_level,
        fixed=studies.held_by(options),
        dispersion=options.dispersion,
    )
    studies.add_bootstrap(options, model, found, analysis, studies.held_by(options))
    analysis.report.area_name = layout.area_name
    studies.give_densities_per(options, sheet, [analysis.report])
    lead = programmes.summarize(options, model, analysis, found, programme)
    programmes.doubt_trend(sheet, model, found, programme)
    programmes.doubt_shared_visits(sheet, model, found, programme)
    described = (
        f"{options.distribution.replace('_', ' ')} abundance {shown(abundance)}" if abundance else "each total as given"
    )
    link = "" if options.link == "logit" else f" ({options.link})"
    entry = Entry(
        {},
        f"{described}, and capture {shown(options.capture)}{link}{studies.animals_described(options)}",
        analysis.report,
        sites=found,
        programme=programme,
        lead=lead,
    )
    draw = partial(site_pictures.of_sites, model, analysis, found, programme)
    return Outcome(options.title, sheet, [entry], lambda: draw(apart=False)[0], partial(draw, apart=True))


def formula_of(option: str) -> str | None:
    return None if option.strip().lower() == "none" else option


def shown(formula: str) -> str:
    return "~ " + formula.strip().removeprefix("~").strip()
