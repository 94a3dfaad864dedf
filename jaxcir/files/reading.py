"""Reading a table and, where it is refused, finding the options with which it would not be."""

from collections.abc import Callable
from typing import TypeVar

from jaxcir.files.options import ReadOptions, Refusal
from jaxcir.files.sheet import Sheet
from jaxcir.files.sources import TableSource, loader

Result = TypeVar("Result")
# Each round settles one question, and a table raises few.
_MOST_ROUNDS = 8


def as_arguments(options: ReadOptions, reader: str = "read_studies") -> str:
    """The advice for a caller in Python."""
    given = {name: list(x) if isinstance(x, tuple) else x for name, x in vars(options).items() if x}
    if options.columns:
        given["columns"] = {role: names[0] if len(names) == 1 else names for role, names in options.headings().items()}
    outcome = f"{reader} reads it" if options.by or options.keep_going else "it is read"
    return f"If that is what the table means, {outcome} with " + ", ".join(f"{k}={x!r}" for k, x in given.items())


def read_table(
    source: TableSource,
    options: ReadOptions,
    read: Callable[[Sheet], Result],
    advice: Callable[[ReadOptions], str] = as_arguments,
) -> tuple[Sheet, Result]:
    """The sheet and what `read` makes of it, or a `ValueError` with each obstacle in turn.

    The error ends with `advice` only for options that have been tried, and do read the table.
    """
    load, causes = loader(source), list[str]()
    for _ in range(_MOST_ROUNDS):
        try:
            sheet = Sheet(load(options.sheet, options.encoding), options)
            result = read(sheet)
        except Refusal as refusal:
            if str(refusal) in causes:
                break
            causes.append(str(refusal))
            if refusal.mend is None:
                break
            options = options.mended(refusal.mend)
        else:
            if not causes:
                return sheet, result
            raise ValueError("\nAfter that: ".join(causes) + "\n" + advice(options))
    raise ValueError("\nAfter that: ".join(causes))
