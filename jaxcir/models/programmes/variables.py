"""What one variable of a formula, such as log(depth) or bs(x, df=4), is at each row, as R would have it.

Whatever depends on the data, such as a mean, a knot or a factor's levels, is set by the `fitted` rows alone.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np

from jaxcir.models.programmes.covariates import Covariate, is_text
from jaxcir.models.programmes.syntax import COMPARISONS, Call, Constant, Name, Node, Operation, label
from jaxcir.results.status import abridged

MAX_TERMS = 500
_MAX_SPLINE_DEGREE = 20
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_LOGIC = {"&": np.logical_and, "|": np.logical_or, "!": np.logical_not}
_COMPARE = dict(zip(COMPARISONS, (getattr(operator, x) for x in ("eq", "ne", "lt", "le", "gt", "ge")), strict=True))
_ELEMENTARY = {name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")}
_CONTRASTS = ("contr.treatment", "contr.sum")
# The arguments of each function, in order.
_SIGNATURES: dict[str, Callable[..., None]] = {
    **dict.fromkeys(("I", "center", *_ELEMENTARY), lambda x: None),
    "log": lambda x, base=None: None,
    "scale": lambda x, center=None, scale=None: None,
    "poly": lambda x, degree=None, raw=None: None,
    "bs": lambda x, df=None, *, degree=None: None,
    "cr": lambda x, df: None,
    "C": lambda x, contr=None: None,
    "contr.treatment": lambda base=None: None,
    "contr.sum": lambda: None,
}


@dataclass(frozen=True)
class Numeric:
    """`values` is [row, column]. `suffixes` label the columns."""

    values: np.ndarray
    suffixes: tuple[str, ...] = ("",)


@dataclass(frozen=True)
class Factor:
    """A code of −1 is a level that no fitted row has, or a truth that is unknown. `base` is None for contr.sum."""

    codes: np.ndarray
    levels: tuple[str, ...]
    base: int | None = 0
    is_logical: bool = False


def covariates_in(node: Node) -> list[str]:
    """Their names. An unknown function, or a wrong argument, raises `ValueError`."""
    match node:
        case Name(name):
            return [] if name in _CONTRASTS else [name]
        case Operation(_, operands):
            return [name for x in operands for name in covariates_in(x)]
        case Call():
            return [name for x in _arguments(node).values() for name in covariates_in(x)]
    return []


@dataclass(frozen=True)
class Table:
    """Covariates with a value in every row."""

    columns: Mapping[str, Covariate]
    fitted: np.ndarray

    def variable(self, node: Node) -> Numeric | Factor:
        with np.errstate(all="ignore"):
            match node:
                case Call("I"):
                    return self.variable(_arguments(node)["x"])
                case Call("poly" | "bs" | "cr"):
                    return self._curve(node)
                case Call("C"):
                    return self._with_contrast(node)
            value = self._value(node)
        if value.is_logical:
            return Factor(np.nan_to_num(value.values * 1.0, nan=-1).astype(int), ("False", "True"), is_logical=True)
        return self._factor(node) if is_text(value.values) else Numeric(value.values[:, None])

    def _value(self, node: Node) -> Covariate:
        match node:
            case Name(name) if name in self.columns:
                return self.columns[name]
            case Constant(value):
                return Covariate(np.array(value, str if isinstance(value, str) else float), None, type(value) is bool)
            case Operation(sign, (left, right)) if sign in COMPARISONS:
                return self._compared(sign, left, right)
            case Operation(sign, operands) if sign in _LOGIC:
                return _truth(_LOGIC[sign], *map(self._numbers, operands))
            case Operation(sign, operands) if sign in _ARITHMETIC:
                # A sign alone is applied to 0.
                first = self._numbers(operands[0]) if len(operands) == 2 else np.zeros(())
                return Covariate(_ARITHMETIC[sign](first, self._numbers(operands[-1])))
            case Call("I"):
                return self._value(_arguments(node)["x"])
            case Call("C"):
                inside = self._value(_arguments(node)["x"])
                return Covariate(_texts(inside), tuple(_levels(inside, self.fitted)))
            case Call("log"):
                x, *base = map(self._numbers, _arguments(node).values())
                return Covariate(np.log(x) / (np.log(base[0]) if base else 1))
            case Call("scale" | "center"):
                return Covariate(self._scaled(node))
            case Call(function) if function in _ELEMENTARY:
                return Covariate(_ELEMENTARY[function](self._numbers(_arguments(node)["x"])))
        raise ValueError(f"{label(node)} is not one column of values, so it cannot be used in that place")

    def _numbers(self, node: Node) -> np.ndarray:
        values = self._value(node).values
        if not is_text(values):
            return values.astype(float)
        if np.isin(words := np.char.upper(values), ["TRUE", "FALSE"]).all():  # as a file has them
            return 1.0 * (words == "TRUE")
        raise ValueError(f"{label(node)} is a factor or text, which has no arithmetic")

    def _compared(self, sign: str, left: Node, right: Node) -> Covariate:
        pair = self._value(left), self._value(right)
        n_texts = sum(is_text(x.values) for x in pair)
        if not n_texts or any(x.is_logical for x in pair):
            return _truth(_COMPARE[sign], self._numbers(left), self._numbers(right))
        if sign not in ("==", "!=") and (n_texts == 1 or any(x.levels is not None for x in pair)):
            raise ValueError(f"{label(left)} {sign} {label(right)} compares a factor or text by size: use == or !=")
        return Covariate(1.0 * _COMPARE[sign](*map(_texts, pair)), None, True)

    def _option(self, call: Call, name: str, default: Any) -> Any:
        if (node := _arguments(call).get(name)) is None:
            return default
        value = self._value(node)
        if value.values.ndim or is_text(value.values):
            raise ValueError(f"in {label(call)}, {name} must be one number, or TRUE or FALSE")
        return bool(value.values) if value.is_logical else float(value.values)

    def _count(self, call: Call, name: str, default: int, least: int, most: int) -> int:
        number = self._option(call, name, default)
        if not (least <= number <= most and number % 1 == 0):
            raise ValueError(f"in {label(call)}, {name} must be a whole number from {least} to {most}")
        return int(number)

    def _sample(self, call: Call) -> tuple[np.ndarray, np.ndarray]:
        """The first argument; and the same at the fitted rows, where it is finite."""
        x = np.broadcast_to(self._numbers(_arguments(call)["x"]), self.fitted.shape)
        sample = x[self.fitted & np.isfinite(x)]
        if not sample.size or np.ptp(sample) == 0:
            raise ValueError(f"{label(_arguments(call)['x'])} does not vary among the sites that were fished")
        return x, sample

    def _scaled(self, call: Call) -> np.ndarray:
        x, sample = self._sample(call)
        centre, scale = self._option(call, "center", True), self._option(call, "scale", call.function == "scale")
        centre = sample.mean() if centre is True else float(centre)
        spread = np.sqrt(np.sum((sample - centre) ** 2) / (len(sample) - 1))
        return (x - centre) / (spread if scale is True else 1 if scale is False else scale)

    def _curve(self, call: Call) -> Numeric:
        from formulaic import transforms

        x, sample = self._sample(call)
        options: dict[str, Any]
        if call.function == "poly":
            size = self._count(call, "degree", 1, 1, MAX_TERMS)
            if self._option(call, "raw", False):
                return Numeric(x[:, None] ** np.arange(1, size + 1), tuple(f"[{i}]" for i in range(size)))
            options = {"degree": size}
        elif call.function == "bs":
            degree = self._count(call, "degree", 3, 1, _MAX_SPLINE_DEGREE)
            size = self._count(call, "df", degree, degree, MAX_TERMS)
            options = {"df": size, "degree": degree, "extrapolation": "extend"}
            knots = np.quantile(sample, np.linspace(0, 1, size - degree + 2))
            if knots[0] == knots[1] or knots[-2] == knots[-1]:
                raise ValueError(f"in {label(call)}, so many values are at an end that a knot is too: lower df")
        else:
            options = {"df": (size := self._count(call, "df", 0, 2, MAX_TERMS))}
        if size + (call.function != "cr") > (n_values := len(np.unique(sample))):
            raise ValueError(f"{label(call)} has more terms than its {n_values} different values can tell apart")

        transform, state = transforms.TRANSFORMS[call.function], dict[str, Any]()
        transform(sample, **options, _state=state)
        made = transform(np.where(np.isfinite(x), x, sample[0]), **options, _state=state)
        values = np.stack(list(made.values()), 1) if isinstance(made, dict) else np.asarray(made)
        return Numeric(np.where(np.isfinite(x)[:, None], values, np.nan), tuple(f"[{i + 1}]" for i in range(size)))

    def _factor(self, node: Node) -> Factor:
        value = self._value(node)
        levels = _levels(value, self.fitted)
        if len(levels) > MAX_TERMS:
            raise ValueError(f"{label(node)} has {len(levels):,} levels: make it a number, or a random term")
        if len(levels) < 2:
            raise ValueError(f"{label(node)} has only one level among the sites that were fished: leave it out")
        texts, which = np.unique(_texts(value), return_inverse=True)
        places = {level: i for i, level in enumerate(levels)}
        codes = np.array([places.get(text, -1) for text in texts.tolist()])[which]
        if value.is_logical:
            levels = ["0", "1"] if isinstance(node, Name) else ["False", "True"]
        return Factor(codes, tuple(levels))

    def _with_contrast(self, call: Call) -> Factor:
        given = _arguments(call)
        factor = self._factor(given["x"])
        match given.get("contr"):
            case None | Name("contr.treatment") | Call("contr.treatment", (), ()):
                return factor
            case Name("contr.sum") | Call("contr.sum"):
                return Factor(factor.codes, factor.levels, base=None)
            case Call("contr.treatment") as contrast:
                base = str(_texts(self._value(_arguments(contrast)["base"])))
                if base in factor.levels:
                    return Factor(factor.codes, factor.levels, factor.levels.index(base))
                raise ValueError(f"in {label(call)}, the base must be one of the levels: {abridged(factor.levels)}")
        raise ValueError(f"in {label(call)}, the contrast must be {' or '.join(_CONTRASTS)}")


def _arguments(call: Call) -> dict[str, Node]:
    if call.function not in _SIGNATURES:
        raise ValueError(f"{call.function} is not among the functions, which are factor, {', '.join(_SIGNATURES)}")
    expected, keywords = signature(_SIGNATURES[call.function]), dict(call.keywords)
    try:
        if len(keywords) < len(call.keywords):
            raise TypeError("an argument is given twice")
        return expected.bind(*call.arguments, **keywords).arguments
    except TypeError as cause:
        raise ValueError(f"{call.function} takes ({', '.join(expected.parameters)}): {cause}") from None


def _truth(question: Callable[..., np.ndarray], *numbers: np.ndarray) -> Covariate:
    is_unknown = np.isnan(np.broadcast_arrays(*numbers)).any(0)
    return Covariate(np.where(is_unknown, np.nan, question(*numbers)), None, True)


def _texts(value: Covariate) -> np.ndarray:
    return value.values if is_text(value.values) else np.char.mod("%.15g", value.values + 0.0)


def _levels(value: Covariate, fitted: np.ndarray) -> list[str]:
    """Those of the fitted rows: in their declared order, or else sorted."""
    present = np.unique(np.broadcast_to(value.values, fitted.shape)[fitted])
    texts = dict.fromkeys(_texts(Covariate(present[present == present])).tolist())
    return [level for level in value.levels or texts if level in texts]
