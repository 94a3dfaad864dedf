"""What is known beforehand of the arrays that a linear program only multiplies by, or indexes with."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np

from jaxcir.numerics import rearranging
from jaxcir.numerics.types import Jaxpr


class Coefficient(NamedTuple):
    value: np.ndarray | None = None  # if it is a constant
    support: np.ndarray | None = None  # False where it is 0 whatever the inputs, if it is anywhere
    sources: frozenset[int] = frozenset()  # the inputs of the whole program that it is made from
    formula: Hashable = None  # if it is known how; equal formulas give equal values

    @classmethod
    def constant(cls, value: object) -> "Coefficient":
        array = np.asarray(value)
        return cls(array, None if array.all() else array != 0, formula=repr(array) if not array.ndim else None)

    def is_same_as(self, other: "Coefficient") -> bool:
        return self is other or (self.formula is not None and self.formula == other.formula)


# JAX would compile each of these by itself.
_IN_NUMPY: dict[str, Callable[..., np.ndarray]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
    "floor": np.floor,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": np.asarray,
}
_KEEP_ZEROS = {"neg", "abs", "sqrt", "convert_element_type", "div"}


def results_of(eqn: Jaxpr, operands: Sequence[Coefficient]) -> list[Coefficient]:
    if all(x.value is not None for x in operands) and (values := _values(eqn, [x.value for x in operands])):
        return [Coefficient.constant(np.asarray(x, var.aval.dtype)) for x, var in zip(values, eqn.outvars, strict=True)]
    sources = frozenset().union(*(x.sources for x in operands))
    supports = _supports(eqn, operands) or [None] * len(eqn.outvars)
    return [Coefficient(None, support, sources, _formula(eqn, operands, i)) for i, support in enumerate(supports)]


def evaluated(eqn: Jaxpr, *operands: object) -> list[np.ndarray]:
    """Now, though a program is being traced."""
    with jax.core.eval_context():
        results = eqn.primitive.bind(*operands, **eqn.params)
    return [np.asarray(x) for x in (results if eqn.primitive.multiple_results else [results])]


def rearranged(eqn: Jaxpr, arrays: Sequence[object]) -> list[np.ndarray]:
    results = rearranging.RULES[eqn.primitive.name](*arrays, **eqn.params)
    return [np.asarray(x) for x in (results if isinstance(results, list) else [results])]


def _values(eqn: Jaxpr, values: Sequence[object]) -> list[np.ndarray] | None:
    """Of the rest, only what may become an index is worth compiling."""
    name, kinds = eqn.primitive.name, [getattr(var.aval.dtype, "kind", "") for var in eqn.outvars]
    if name in rearranging.RULES:
        return rearranged(eqn, values)
    if name in _IN_NUMPY:
        return [np.broadcast_to(_IN_NUMPY[name](*values), eqn.outvars[0].aval.shape)]
    if name == "iota":
        return [np.indices(eqn.params["shape"])[eqn.params["dimension"]]]
    is_wanted = name in ("round", "div", "gather", "scatter", "scatter-add") or any(x in ("i", "u", "b") for x in kinds)
    return evaluated(eqn, *values) if is_wanted and all(kinds) and not eqn.effects else None


def _formula(eqn: Jaxpr, operands: Sequence[Coefficient], result: int) -> Hashable:
    """Each use of an index makes it ready anew, by the same few steps."""
    name, formulas = eqn.primitive.name, [x.formula for x in operands]
    is_plain = (name in _IN_NUMPY or name in rearranging.RULES) and None not in formulas
    return hashlib.sha256(repr((name, eqn.params, formulas, result)).encode()).digest() if is_plain else None


def _supports(eqn: Jaxpr, operands: Sequence[Coefficient]) -> Sequence[np.ndarray | None] | None:
    if all(x.support is None for x in operands):
        return None
    name = eqn.primitive.name
    masks = [
        np.ones(atom.aval.shape, bool) if x.support is None else x.support
        for x, atom in zip(operands, eqn.invars, strict=True)
    ]
    if name in rearranging.RULES:
        return rearranged(eqn, masks)
    if name in _KEEP_ZEROS:
        mask = masks[0]
    elif name in ("mul", "add", "add_any", "sub"):
        mask = reduce(np.logical_and if name == "mul" else np.logical_or, masks)
    elif name == "select_n" and operands[0].value is not None:
        mask = _IN_NUMPY[name](operands[0].value, *masks[1:])
    else:
        return None
    return [None if mask.all() else np.broadcast_to(mask, eqn.outvars[0].aval.shape)]
