"""`Covariates`: what is known of each site, or of each of its passes, as numbers or text."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from hashlib import sha256
from numbers import Number

import numpy as np

from jaxcir.numerics.inputs import is_traced


class Covariates(Mapping[str, np.ndarray]):
    """Arrays of [site] or [site, pass]. A missing number is NaN, and missing text is empty.

    Formulas need their values, so they are structure and cannot be traced. Equal contents compare equal.
    """

    def __init__(self, given: object, shape: tuple[int, ...]) -> None:
        if not (isinstance(given, Mapping) or hasattr(given, "columns")):
            raise ValueError(
                f"covariates must be a dict from names to arrays, or a data frame; got {type(given).__name__}"
            )
        names = given if isinstance(given, Mapping) else given.columns
        self.shape = shape
        self._columns = {str(name): _column(str(name), given[name], shape) for name in names}  # type: ignore[index]
        described = [(name, x.shape, x.dtype.str, sha256(x.tobytes()).digest()) for name, x in self._columns.items()]
        self._digest = sha256(repr((shape, described)).encode()).hexdigest()

    def find(self, name: str) -> np.ndarray:
        """In any letter case, if that leaves no doubt. `site`, `pass` and `later_pass` need not have been given."""
        n_sites, n_passes = self.shape
        passes = np.broadcast_to(np.arange(1.0, n_passes + 1), self.shape)
        known = {"site": np.arange(1.0, n_sites + 1), "pass": passes, "later_pass": 1.0 * (passes > 1)}
        alike = [other for other in self if other.casefold() == name.casefold()]
        if name in self or len(alike) == 1:
            return self[name if name in self else alike[0]]
        if name in known:
            return known[name]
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


def _column(name: str, given: object, shape: tuple[int, ...]) -> np.ndarray:
    if is_traced(given):
        raise ValueError(f"covariate {name} is traced, but formulas need its values: build the Sites outside jit")
    # A list that mixes text with NaN would otherwise gain the level "nan".
    values = np.array(given, object) if isinstance(given, list | tuple) else np.asanyarray(given)
    if values.shape not in (shape[:1], shape):
        raise ValueError(f"covariate {name} must have shape {shape[:1]} or {shape}, [site, pass]; got {values.shape}")
    if values.dtype.kind in "biuf":
        values = np.ma.filled(values.astype(float), np.nan)
    elif not is_text(values):
        cells = [None if _is_absent(cell) else cell for cell in values.ravel()]
        if all(cell is None or isinstance(cell, Number | np.bool_) for cell in cells):
            values = np.array([np.nan if cell is None else cell for cell in cells], float).reshape(values.shape)
        else:
            values = np.array(["" if cell is None else str(cell) for cell in cells]).reshape(values.shape)
    values = np.array(values)
    values.setflags(write=False)
    return values


def _is_absent(cell: object) -> bool:
    """None, or anything that is not plainly equal to itself: NaN, and the missing values of NumPy and pandas."""
    is_itself = cell == cell
    return cell is None or not (isinstance(is_itself, bool | np.bool_) and is_itself)
