"""Reading the command's file, and ending a refusal with the command that would read it."""

import shlex
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from jaxcir.cli.options import as_words, build_parser
from jaxcir.files.options import ReadOptions
from jaxcir.files.reading import read_table
from jaxcir.files.sheet import Sheet

Result = TypeVar("Result")
_LISTS = ("by", "classes", "passes")
_OF_THE_FILE = (*_LISTS, "tally", "keep_going", "sheet", "encoding", "decimal")


def read_file(options: Namespace, read: Callable[[Sheet], Result]) -> tuple[Sheet, Result]:
    def read_with_lists_split(sheet: Sheet) -> Result:
        sheet.options = _with_lists_split(sheet)
        return read(sheet)

    def advice(mended: ReadOptions) -> str:
        return f"If that is what the table means, this command reads it:\n{_command(options, mended)}"

    return read_table(options.file, _read_options(options), read_with_lists_split, advice)


def as_other_command(options: Namespace, command: str, **changes: object) -> str:
    """The command that reads the same file in the same way."""
    defaults = vars(build_parser().parse_args([command, "file"]))
    same = {name: getattr(options, name) for name in ("file", "column", *_OF_THE_FILE)}
    return shlex.join(["jaxcir", *as_words(Namespace(**defaults | same | changes))])


def _read_options(options: Namespace) -> ReadOptions:
    columns: dict[str, list[str]] = {}
    for word in options.column or []:
        role, _, heading = word.partition("=")
        if not (role and heading):
            raise ValueError(f'--column takes ROLE=HEADING, such as effort="Time (s)"; got {word!r}')
        columns.setdefault(role, []).append(heading)
    return ReadOptions.of(columns=columns, **{name: getattr(options, name, None) for name in _OF_THE_FILE})


def _with_lists_split(sheet: Sheet) -> ReadOptions:
    """Commas may part the names in a list, but a heading may also hold one."""
    headings = {column.name.casefold() for column in sheet.columns}
    lists = {
        name: [
            part.strip()
            for word in getattr(sheet.options, name)
            for part in ([word] if word.casefold() in headings else word.split(","))
            if part.strip()
        ]
        for name in _LISTS
    }
    checked = ReadOptions.of(columns=None, **{name: words or None for name, words in lists.items()})
    return replace(sheet.options, by=checked.by, classes=checked.classes, passes=checked.passes)


def _command(options: Namespace, mended: ReadOptions) -> str:
    changes = {name: value for name, value in vars(mended).items() if value and name != "columns"}
    changes["column"] = [f"{role}={heading}" for role, heading in mended.columns] or None
    return shlex.join(["jaxcir", *as_words(Namespace(**vars(options) | changes))])
