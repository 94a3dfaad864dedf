"""What a user may say about a table, and the refusals that saying more would mend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jaxcir.files.cells import clean

Names = str | Sequence[str]


@dataclass(frozen=True)
class ReadOptions:
    """The readers' arguments, checked. `columns` holds (role, heading) pairs."""

    by: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    passes: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    tally: bool = False
    keep_going: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @classmethod
    def of(cls, *, columns: Mapping[str, Names] | None = None, **given: Any) -> "ReadOptions":
        """From arguments as a user passes them, where None is not given."""
        given = {name: value for name, value in given.items() if value is not None}
        if given.get("decimal", ".") not in (".", ","):
            raise ValueError(f'decimal must be "." or ","; got {given["decimal"]!r}')
        if not isinstance(columns, Mapping | None):
            raise ValueError(f"columns must be a dict from roles to headings; got {columns!r}")
        pairs = tuple(
            (str(role).casefold().replace("-", "_"), heading)
            for role, headings in (columns or {}).items()
            for heading in _names(f"columns[{role!r}]", headings)
        )
        lists: dict[str, Any] = {
            name: _names(name, given[name]) for name in ("by", "classes", "passes") if name in given
        }
        given.update(lists)
        return cls(**given, columns=pairs)

    def mended(self, mend: Mapping[str, Any]) -> "ReadOptions":
        added = {name: getattr(self, name) + tuple(mend[name]) for name in ("by", "columns") if name in mend}
        return replace(self, **dict(mend) | added)

    def headings(self) -> dict[str, list[str]]:
        """`columns`, by role."""
        by_role: dict[str, list[str]] = {}
        for role, heading in self.columns:
            by_role.setdefault(role, []).append(heading)
        return by_role


class Refusal(ValueError):
    """A table that cannot be read as asked. `mend` holds the options, if any, that would get past it."""

    def __init__(self, message: str, mend: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.mend = mend


def _names(argument: str, given: Any) -> tuple[str, ...]:
    names = tuple(clean(str(name)) for name in ([given] if isinstance(given, str | int) else given))
    if not names or len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"{argument} must hold one or more different names; got {given!r}")
    return names
