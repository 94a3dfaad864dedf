"""The command's arguments. Nothing here loads JAX, so that help comes at once."""

import argparse
import os
from typing import Any, NoReturn

from jaxcir import __version__

STRUCTURES = ("constant", "class", "time", "class+time", "first", "class+first")
METHODS = ("likelihood", "carle-strub", "leslie", "delury")
_FORMATS = ("text", "json", "csv", "html")


# Names are split at commas only once the headings, which may hold one, are known.
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


class _Words(argparse.Action):
    """Several words, apart by spaces or commas, in one use of the option or more."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        words = [word.strip() for value in values for word in value.split(",") if word.strip()]
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or []) + words)


def as_words(options: argparse.Namespace) -> list[str]:
    """The arguments that parse to these options."""
    file = os.path.join(".", options.file) if options.file.startswith("-") else options.file
    words, defaults = [options.command, file], vars(build_parser().parse_args([options.command, file]))
    for name, default in defaults.items():
        value, flag = getattr(options, name), "--" + name.replace("_", "-")
        if name in ("command", "file") or value == default:
            continue
        values = [] if value is True else list(map(_as_word, value if isinstance(value, list | tuple) else [value]))
        # Only joined to its flag is a value that begins with a dash not taken for another flag.
        words += [f"{flag}={x}" for x in values] if any(x.startswith("-") for x in values) else [flag, *values]
    return words


def _as_word(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxcir", description="Estimate a population's size from surveys and known removals.")
    parser.add_argument("--version", action="version", version=f"jaxcir {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        subparser.add_argument("file", metavar="FILE", help="a CSV, TSV or xlsx file")
        return subparser

    fit = command("fit", "estimate a closed population from surveys and removals")
    _add_study_options(fit)
    fit.add_argument(
        "--method", type=str.lower, choices=METHODS, default="likelihood", help="the estimator (likelihood)"
    )
    fit.add_argument(
        "--survey", choices=STRUCTURES, default="constant", help="how survey catchability varies (constant)"
    )
    fit.add_argument("--removal", choices=STRUCTURES, default="class", help="how removal catchability varies (class)")
    _add_heterogeneity(fit)
    _add_dispersion(fit)
    _add_simulation_options(fit)

    compare = command("compare", "rank catchability models by AIC")
    _add_study_options(compare)
    for gear in "survey", "removal":
        compare.add_argument(
            f"--{gear}", nargs="+", action=_Words, metavar="STRUCTURE", help=f"any of {', '.join(STRUCTURES)}"
        )

    sites = command("sites", "fit the removals of many sites together, with covariates and random effects")
    _add_layout_options(sites, "the columns that tell the sites apart")
    sites.add_argument(
        "--abundance", default="~ 1", metavar="FORMULA", help='such as "~ width + (1 | stream)", or none ("~ 1")'
    )
    sites.add_argument("--capture", default="~ 1", metavar="FORMULA", help='such as "~ depth + later_pass" ("~ 1")')
    sites.add_argument(
        "--distribution",
        type=lambda text: text.lower().replace("-", "_"),
        choices=("poisson", "negative_binomial"),
        default="poisson",
        help="of abundance (poisson)",
    )
    sites.add_argument(
        "--link",
        type=str.lower,
        choices=("logit", "cloglog"),
        default="logit",
        help="of capture; use cloglog for measured effort (logit)",
    )
    sites.add_argument("--title", default="Sites fitted together", metavar="TEXT", help="of the HTML page")
    sites.add_argument("--total-by", **_NAMES, metavar="COLUMN", help="add a total for each year, species or stratum")
    sites.add_argument(
        "--trend", metavar="COLUMN", help="of time, for a trend in percent (the year, if in --abundance)"
    )
    _add_heterogeneity(sites)
    _add_dispersion(sites)
    _add_simulation_options(sites, ("wald", "profile"), "of the total, the coefficients and the standard deviations")

    control = command("control", "follow removals from a growing population, and find the effort that clears it")
    _add_control_options(control)
    _add_simulation_options(control, ("wald", "profile"), "of the coefficients and the standard deviations")

    habitat = command("habitat", "estimate the share of a population in each region")
    habitat.add_argument("--survival", type=float, nargs="+", metavar="S", help="the share that survives each gap (1)")

    stock = command("catch-survey", "estimate an open stock from yearly indices and catches")
    stock.add_argument("--natural-mortality", type=float, metavar="M", help="the yearly rate, unless the file has it")
    stock.add_argument(
        "--catch-timing", type=float, default=0.0, metavar="T", help="the share of the year before the catch (0)"
    )
    stock.add_argument(
        "--prerecruit-ratio", type=float, default=1.0, metavar="S", help="prerecruits' relative catchability (1)"
    )
    stock.add_argument("--process-error", action="store_true", help="allow error in the stock's dynamics too")
    _add_simulation_options(stock)

    for subparser in fit, sites, control, habitat, stock:
        subparser.add_argument(
            "--confidence-level", type=float, default=0.95, metavar="L", help="of the intervals (0.95)"
        )
        subparser.add_argument("--plot", metavar="FILE", help="also draw a picture, such as fit.png or fit.pdf")
    for subparser in fit, sites:
        subparser.add_argument("--per", type=float, metavar="A", help="give densities for A units of area, such as 100")
    for subparser in fit, compare, sites, control, habitat, stock:
        _add_file_options(subparser, (*_FORMATS, "wide") if subparser in (fit, sites) else _FORMATS)
    return parser


def _add_study_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--parts", nargs="+", action=_Words, metavar="PART", help="any of cir, index, removal (what the data support)"
    )
    _add_layout_options(parser, "analyse each site, or other group, by itself")


def _add_control_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time", metavar="COLUMN", help="needed: the column of periods, in whole steps such as years")
    parser.add_argument("--place", metavar="COLUMN", help="the column of places, if there are several")
    parser.add_argument("--passes", **_NAMES, metavar="COLUMN", help="the columns that are the passes, in order")
    _add_fill_zeros(parser)
    formulas = {
        "abundance": ("~ 1", 'in the first period, such as "~ habitat + (1 | island)"'),
        "capture": ("~ 1", 'for a unit of effort, such as "~ bait + (1 | year)"'),
        "recruitment": ("~ 1", "for each survivor, or none"),
        "immigration": ("none", "in each step"),
    }
    for side, (default, purpose) in formulas.items():
        parser.add_argument(f"--{side}", default=default, metavar="FORMULA", help=f'{purpose} ("{default}")')
    parser.add_argument("--recruits", type=float, metavar="R", help="for each survivor in a step, if that is known")
    parser.add_argument("--natural-mortality", type=float, default=0.0, metavar="M", help="the rate for a step (0)")
    parser.add_argument(
        "--forecast", type=float, nargs="+", metavar="EFFORT", help="at each place in each future period (the latest)"
    )
    parser.add_argument("--periods", type=int, default=5, metavar="N", help="in which to clear the population (5)")
    parser.add_argument("--certainty", type=float, default=0.95, metavar="C", help="of clearing it (0.95)")


def _add_layout_options(parser: argparse.ArgumentParser, by: str) -> None:
    parser.add_argument("--by", **_NAMES, metavar="COLUMN", help=by)
    parser.add_argument("--classes", **_NAMES, metavar="NAME", help="the classes to use (every column of counts)")
    parser.add_argument("--passes", **_NAMES, metavar="COLUMN", help="the columns that are the passes, in order")
    parser.add_argument("--tally", action="store_true", help="each row is one animal")
    _add_fill_zeros(parser)
    parser.add_argument("--keep-going", action="store_true", help="report faulty groups, and analyse the others")


def _add_fill_zeros(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fill-zeros", action="store_true", help="a species with no row at a visit was a catch of 0")


def _add_heterogeneity(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--heterogeneity",
        type=str.lower,
        choices=("gamma",),
        help="estimate how much the animals differ in catchability",
    )
    parser.add_argument("--catchability-cv", type=float, metavar="CV", help="or give that, as their CV, such as 0.5")


def _add_dispersion(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dispersion", type=_dispersion, default=1.0, metavar="D", help="scale variances by D, or by an 'estimate'"
    )


def _add_simulation_options(
    parser: argparse.ArgumentParser,
    intervals: tuple[str, ...] = ("profile", "calibrated"),
    purpose: str = "calibrated, by simulation, is for small catches",
) -> None:
    parser.add_argument("--bootstrap", type=int, metavar="N", help="add a parametric bootstrap of N replicates")
    parser.add_argument(
        "--interval",
        type=str.lower,
        choices=intervals,
        default=intervals[0],
        help=f"{purpose} ({intervals[0]})",
    )
    parser.add_argument("--seed", type=_seed, default=0, metavar="S", help="of all that is simulated (0)")


def _add_file_options(parser: argparse.ArgumentParser, formats: tuple[str, ...]) -> None:
    parser.add_argument(
        "--column", **_NAMES, metavar="ROLE=HEADING", help='say what a column is, such as effort="Time (s)" or count=n'
    )
    parser.add_argument(
        "--where", **_NAMES, metavar="HEADING=VALUES", help="read only these rows, such as pass=1,2 or pass!=extra"
    )
    parser.add_argument("--full", action="store_true", help="add every quantity of every group to text or HTML")
    parser.add_argument("--format", choices=formats, default="text", help="of the output (text)")
    parser.add_argument("--sheet", metavar="NAME", help="the worksheet, if several hold data")
    parser.add_argument("--encoding", metavar="NAME", help="the file's code page, such as cp1251")
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if 1.234 could mean either")
    parser.add_argument(
        "--no-cache", action="store_true", help="neither read nor keep compiled code (or JAXCIR_NO_CACHE=1)"
    )


def _dispersion(text: str) -> float | str:
    try:
        return text if text == "estimate" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'estimate'") from None


def _seed(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**63):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^63 - 1")
    return int(text)
