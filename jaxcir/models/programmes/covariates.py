"""`Covariates`: what is known of each site, or of each of its passes, as numbers or text."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from difflib import get_close_matches
from hashlib import sha256
from numbers import Number
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from jaxcir.numerics.inputs import is_absent, is_traced


class Covariate(NamedTuple):
    """Numbers or text. A categorical is text, with `levels` in their declared order, or none if it has no order."""

    values: np.ndarray
    levels: tuple[str, ...] | None = None
    is_logical: bool = False


class Covariates(Mapping[str, np.ndarray]):
    """Arrays of [site] or [site, pass]. A missing number is NaN, and missing text is empty.

    Formulas need their values, so they are structure and cannot be traced. Equal contents compare equal.
    """

    _kinds: Mapping[str, tuple[tuple[str, ...] | None, bool]] = MappingProxyType({})  # which old pickles lack

    def __init__(self, given: Any, shape: tuple[int, ...]) -> None:
        if not (isinstance(given, Mapping) or hasattr(given, "columns")):
            raise ValueError(
                f"covariates must be a dict from names to arrays, or a data frame; got {type(given).__name__}"
            )
        names = given if isinstance(given, Mapping) else given.columns
        pick = given.find if isinstance(given, Covariates) else given.__getitem__
        found = {str(name): _covariate(str(name), pick(name), shape) for name in names}
        self.shape = shape
        self._columns = {name: x.values for name, x in found.items()}
        self._kinds = {name: x[1:] for name, x in found.items() if x.levels is not None or x.is_logical}
        described = [(name, x.shape, x.dtype.str, sha256(x.tobytes()).digest()) for name, x in self._columns.items()]
        self._digest = sha256(repr((shape, [*described, *self._kinds.items()])).encode()).hexdigest()

    def find(self, name: str) -> Covariate:
        """In any letter case, if that leaves no doubt. `site`, `row`, `pass` and `later_pass` are always there."""
        n_sites, n_passes = self.shape
        rows, passes = np.arange(1.0, n_sites + 1), np.broadcast_to(np.arange(1.0, n_passes + 1), self.shape)
        known = {"site": rows, "row": rows, "pass": passes, "later_pass": 1.0 * (passes > 1)}
        alike = [other for other in self if other.casefold() == name.casefold()]
        if name in self or len(alike) == 1:
            name = name if name in self else alike[0]
            return Covariate(self[name], *self._kinds.get(name, (None, False)))
        if name in known:
            return Covariate(known[name])
        names = list(dict.fromkeys([*self, *known]))
        guess = "".join(f" Did you mean {other!r}?" for other in get_close_matches(name, names, 1))
        quoting = (
            " A name with spaces or signs in it goes between backticks." if not all(map(str.isidentifier, self)) else ""
        )
        raise ValueError(f"there is no covariate {name!r}; there are {', '.join(names)}.{guess}{quoting}")

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Covariates) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Covariates({', '.join(self)}; {self._digest[:16]})"


def is_missing(values: np.ndarray) -> np.ndarray:
    return values == "" if is_text(values) else np.isnan(values)


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind == "U"


def as_label(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def declared_levels(column: Any) -> list[Any] | None:
    """Of a categorical from pandas, Polars or Arrow, which is empty if it declares no order. None for anything else."""
    # A frame of [site, pass] has a type for each pass.
    dtypes = [column.dtype] if hasattr(column, "dtype") else getattr(column, "dtypes", [])
    declared = [x for x in dtypes if hasattr(x, "categories") or str(x).startswith("dictionary<")]
    ordered = [x.categories.to_list() for x in declared if hasattr(getattr(x, "categories", None), "to_list")]
    return list(dict.fromkeys(level for levels in ordered for level in levels)) if declared else None


def _covariate(name: str, given: Any, shape: tuple[int, ...]) -> Covariate:
    if is_traced(given):
        raise ValueError(f"covariate {name} is traced, but formulas need its values: build the Sites outside jit")
    found = given if isinstance(given, Covariate) else _from_cells(given)
    if found.values.shape not in (shape[:1], shape):
        raise ValueError(
            f"covariate {name} must have shape {shape[:1]} or {shape}, [site, pass]; got {found.values.shape}"
        )
    values = np.array(found.values)
    values.setflags(write=False)
    return found._replace(values=values)


def _from_cells(given: Any) -> Covariate:
    # A list that mixes text with NaN would otherwise gain the level "nan".
    values = np.array(given, object) if isinstance(given, list | tuple) else np.asanyarray(given)
    levels = declared_levels(given)
    if levels is None and values.dtype.kind in "iufU":
        return Covariate(values if is_text(values) else np.ma.filled(values.astype(float), np.nan))
    cells = [None if is_absent(cell) else cell for cell in values.ravel()]
    present = [cell for cell in cells if cell is not None]
    if levels is None and all(isinstance(cell, Number | np.bool_) for cell in present):
        is_logical = bool(present) and all(isinstance(cell, bool | np.bool_) for cell in present)
        kind = bool if is_logical and len(present) == len(cells) else float
        numbers = np.array([np.nan if cell is None else cell for cell in cells], kind)
        return Covariate(numbers.reshape(values.shape), None, is_logical)
    text = str if levels is None else _as_level
    texts = np.array(["" if cell is None else text(cell) for cell in cells]).reshape(values.shape)
    return Covariate(texts, None if levels is None else tuple(map(_as_level, levels)))


def _as_level(cell: object) -> str:
    """Whole numbers become floats beside a missing value, and times change their type."""
    if isinstance(cell, np.datetime64 | datetime):
        return str(np.array(cell, "datetime64[s]")).removesuffix("T00:00:00")
    return f"{cell:.15g}" if isinstance(cell, float | np.floating) else str(cell)
