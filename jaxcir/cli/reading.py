"""Reading the command's file, and ending a refusal with the command that would read it."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from jaxcir.cli.options import as_words, build_parser
from jaxcir.files.advice.reading import Speech, read_table
from jaxcir.files.options import ReadOptions
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.shells import as_command
from jaxcir.files.sources.cells import split_at_commas

Result = TypeVar("Result")
_LISTS = ("by", "classes", "passes")
_OF_THE_FILE = (*_LISTS, "tally", "fill_zeros", "keep_going", "sheet", "encoding", "decimal")


def read_file(options: Namespace, read: Callable[[Sheet], Result]) -> tuple[Sheet, Result]:
    def read_with_lists_split(sheet: Sheet) -> Result:
        sheet.options = _with_lists_split(sheet)
        return read(sheet)

    speech = Speech(partial(_command, options), lambda _: "this command reads it:\n")
    return read_table(options.file, _read_options(options), read_with_lists_split, speech)


def as_other_command(options: Namespace, command: str, **changes: object) -> str:
    """The command that reads the same file in the same way."""
    defaults = vars(build_parser().parse_args([command, "file"]))
    same = {name: getattr(options, name) for name in ("file", "column", "where", "per", *_OF_THE_FILE)}
    return as_command(["jaxcir", *as_words(Namespace(**defaults | same | changes))])


def _read_options(options: Namespace) -> ReadOptions:
    columns: dict[str, list[str]] = {}
    for word in options.column or []:
        role, _, heading = word.partition("=")
        if not (role and heading):
            raise ValueError(f'--column takes ROLE=HEADING, such as effort="Time (s)"; got {word!r}')
        columns.setdefault(role, []).append(heading)
    where: dict[str, list[str]] = {}
    for word in options.where or []:
        heading, sign, values = word.partition("=")
        if not (sign and heading.removesuffix("!")):
            raise ValueError(f"--where takes HEADING=VALUES or HEADING!=VALUES, such as pass=1,2; got {word!r}")
        where.setdefault(heading + "=" * heading.endswith("!"), []).append(values)
    return ReadOptions.of(columns=columns, where=where, **{name: getattr(options, name, None) for name in _OF_THE_FILE})


def _with_lists_split(sheet: Sheet) -> ReadOptions:
    headings = [column.name for column in sheet.columns]
    lists = {name: list(filter(None, split_at_commas(getattr(sheet.options, name), headings))) for name in _LISTS}
    checked = ReadOptions.of(columns=None, where=None, **{name: words or None for name, words in lists.items()})
    return replace(sheet.options, by=checked.by, classes=checked.classes, passes=checked.passes)


def _command(options: Namespace, mended: ReadOptions) -> str:
    changes = {name: value for name, value in mended.arguments().items() if name in _OF_THE_FILE}
    changes["where"] = [str(one._replace(values=(x,))) for one in mended.where for x in one.values] or None
    changes["column"] = [f"{role}={heading}" for role, heading in mended.columns] or None
    return as_command(["jaxcir", *as_words(Namespace(**vars(options) | changes))])
