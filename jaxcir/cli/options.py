"""The command's arguments. Nothing here loads JAX, so that help comes at once."""

import argparse
from typing import Any, NoReturn

from jaxcir import __version__

STRUCTURES = ("constant", "class", "time", "class+time", "first", "class+first")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


class _Words(argparse.Action):
    """Several words, apart by spaces or commas, in one use of the option or more."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        words = [word.strip() for value in values for word in value.split(",") if word.strip()]
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or []) + words)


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
        "--survey", choices=STRUCTURES, default="constant", help="how survey catchability varies (constant)"
    )
    fit.add_argument("--removal", choices=STRUCTURES, default="class", help="how removal catchability varies (class)")
    fit.add_argument(
        "--dispersion", type=_dispersion, default=1.0, metavar="D", help="scale variances by D, or by an 'estimate'"
    )
    _add_bootstrap_options(fit)

    compare = command("compare", "rank catchability models by AIC")
    _add_study_options(compare)
    for gear in "survey", "removal":
        compare.add_argument(
            f"--{gear}", nargs="+", action=_Words, metavar="STRUCTURE", help=f"any of {', '.join(STRUCTURES)}"
        )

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
    _add_bootstrap_options(stock)

    for subparser in fit, habitat, stock:
        subparser.add_argument(
            "--confidence-level", type=float, default=0.95, metavar="L", help="of the intervals (0.95)"
        )
        subparser.add_argument("--plot", metavar="FILE", help="also draw a picture, such as fit.png or fit.pdf")
    for subparser in fit, compare, habitat, stock:
        _add_file_options(subparser)
    return parser


def _add_study_options(parser: argparse.ArgumentParser) -> None:
    words: dict[str, Any] = {"nargs": "+", "action": _Words}
    parser.add_argument(
        "--parts", **words, metavar="PART", help="any of cir, index, removal (all that the data support)"
    )
    parser.add_argument("--by", **words, metavar="COLUMN", help="analyse each site, or other group, by itself")
    parser.add_argument("--classes", **words, metavar="NAME", help="the classes to use (every column of counts)")


def _add_bootstrap_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bootstrap", type=int, metavar="N", help="add a parametric bootstrap of N replicates")
    parser.add_argument("--seed", type=_seed, default=0, metavar="S", help="of the bootstrap (0)")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=("text", "json", "csv", "html"), default="text", help="of the output (text)"
    )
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
