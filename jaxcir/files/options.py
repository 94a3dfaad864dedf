"""What a user may say about a table, and the refusals that saying more would mend."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from jaxcir.files.sources.cells import as_text, clean

Names = str | Sequence[str]
# From a heading to the value, or the values, that a row must have there. After "heading!=", those that it must not.
Where = Mapping[str, str | float | Iterable[str | float]]
# Some options, to be added to those that were given.
Mend = Mapping[str, Any]


class Condition(NamedTuple):
    heading: str
    values: tuple[str, ...]
    excludes: bool

    def __str__(self) -> str:
        return f"{self.heading}{'!=' if self.excludes else '='}{','.join(self.values)}"


@dataclass(frozen=True)
class ReadOptions:
    """The readers' arguments, checked. `columns` holds (role, heading) pairs.

    Options that are being tried as advice keep the user's own as `given`.
    """

    by: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    passes: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    tally: bool = False
    where: tuple[Condition, ...] = ()
    fill_zeros: bool = False
    keep_going: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    given: "ReadOptions | None" = field(default=None, compare=False)

    @classmethod
    def of(
        cls, *, columns: Mapping[str, Names] | None = None, where: Where | None = None, **given: Any
    ) -> "ReadOptions":
        """From arguments as a user passes them, where None is not given."""
        given = {name: value for name, value in given.items() if value is not None}
        if given.get("decimal", ".") not in (".", ","):
            raise ValueError(f'decimal must be "." or ","; got {given["decimal"]!r}')
        if not isinstance(columns, Mapping | None):
            raise ValueError(f"columns must be a dict from roles to headings; got {columns!r}")
        if not isinstance(where, Mapping | None):
            raise ValueError(f"where must be a dict from headings to values; got {where!r}")
        pairs = tuple(
            (str(role).casefold().replace("-", "_"), heading)
            for role, headings in (columns or {}).items()
            for heading in _names(f"columns[{role!r}]", headings)
        )
        lists: dict[str, Any] = {
            name: _names(name, given[name]) for name in ("by", "classes", "passes") if name in given
        }
        given.update(lists)
        return cls(**given, columns=pairs, where=tuple(_condition(*pair) for pair in (where or {}).items()))

    def mended(self, mend: Mend) -> "ReadOptions":
        added = {name: getattr(self, name) + tuple(mend[name]) for name in ("by", "columns", "where") if name in mend}
        return replace(self, **dict(mend) | added, given=self.given or self)

    def headings(self) -> dict[str, list[str]]:
        """`columns`, by role."""
        by_role: dict[str, list[str]] = {}
        for role, heading in self.columns:
            by_role.setdefault(role, []).append(heading)
        return by_role

    def arguments(self) -> dict[str, Any]:
        """Those that are set, as a caller in Python would pass them."""
        found = {x.name: getattr(self, x.name) for x in fields(self) if x.compare and getattr(self, x.name)}
        found = {name: list(x) if isinstance(x, tuple) else x for name, x in found.items()}
        lists = {"columns": self.headings(), "where": {}}
        for heading, values, excludes in self.where:
            lists["where"].setdefault(heading + "!=" * excludes, []).extend(values)
        return found | {
            name: {key: x[0] if len(x) == 1 else x for key, x in each.items()} for name, each in lists.items() if each
        }


class Refusal(ValueError):
    """A table that cannot be read as asked. Each of its `mends` would get past it, by another reading."""

    def __init__(self, message: str, mends: Mend | Sequence[Mend] | None = None) -> None:
        super().__init__(message)
        self.mends = [mends] if isinstance(mends, Mapping) else list(mends or ())


def with_role(role: str, *headings: str) -> Mend:
    return {"columns": [(role, heading) for heading in headings]}


def _names(argument: str, given: Any) -> tuple[str, ...]:
    names = tuple(clean(str(name)) for name in ([given] if isinstance(given, str | int) else given))
    if not names or len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"{argument} must hold one or more different names; got {given!r}")
    return names


def _condition(key: str, given: Any) -> Condition:
    values = tuple(map(as_text, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))
    if not values:
        raise ValueError(f"where[{key!r}] must hold one value or more")
    key = clean(str(key))
    return Condition(key.removesuffix("!=").strip(), values, key.endswith("!="))
