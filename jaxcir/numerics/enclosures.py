"""Interval arithmetic on a `Program`: a range that surely holds a value, from the ranges of what it is made of."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.programs import Node, Program, is_variable
from jaxcir.numerics.types import Jaxpr

# An exact value is the same object at both ends.
Enclosure = tuple[Array, Array]

_MOVING = {"broadcast_in_dim", "concatenate", "copy", "pad", "reshape", "rev", "slice", "squeeze", "stack", "transpose"}
_RISING = {"add", "cumsum", "exp", "expm1", "logistic", "max", "min", "reduce_max", "reduce_min", "reduce_sum", "tanh"}
# These rise too, from the least value at which they are defined.
_RISING_FROM = {"log": 0.0, "log1p": -1.0, "sqrt": 0.0}
# And these, if their indices or conditions are exact.
_CHOOSING = {"convert_element_type", "dynamic_slice", "gather", "select_n", "stop_gradient"}


def enclose(program: Program, wanted: Node, exact: Mapping[Node, Any], ranges: Mapping[Node, Enclosure]) -> Enclosure:
    known = dict(ranges)

    def of(node: Node) -> Enclosure:
        return known[node] if is_variable(node) and node in known else (jnp.asarray(program.run(node, exact)),) * 2

    for equation in program.equations([wanted], {*exact, *ranges}):
        if any(is_variable(x) and x in known for x in equation.invars):
            known.update(zip(equation.outvars, _through(equation, list(map(of, equation.invars))), strict=True))
    return of(wanted)


def _through(equation: Jaxpr, operands: list[Enclosure]) -> list[Enclosure]:
    name, (lows, highs) = equation.primitive.name, zip(*operands, strict=True)

    def apply(*values: Array) -> Array:
        return equation.primitive.bind(*values, **equation.params)

    if name in _MOVING and lows[0].dtype == bool:
        return [(apply(*lows), apply(*highs))]
    if name in ("jit", "custom_jvp_call"):
        inner = Program(equation.params["jaxpr" if name == "jit" else "call_jaxpr"])
        given = dict(zip(inner.closed.jaxpr.invars, operands, strict=True))
        exact = {node: low for node, (low, high) in given.items() if low is high}
        ranges = {node: ends for node, ends in given.items() if node not in exact}
        return [enclose(inner, node, exact, ranges) for node in inner.closed.jaxpr.outvars]
    if name in ("lt", "le", "gt", "ge") and lows[0].dtype == float:  # whether it is sure to hold, and whether it may
        ends = apply(highs[0], lows[1]), apply(lows[0], highs[1])
        return [ends if name in ("lt", "le") else ends[::-1]]
    if name == "select_n" and lows[0].dtype == bool and lows[1].dtype == float:
        least, most = ([apply(choice, *cases[1:]) for choice in operands[0]] for cases in (lows, highs))
        return [(jnp.minimum(*least), jnp.maximum(*most))]
    is_real = all(low is high or low.dtype == float for low, high in operands)
    if is_real and all(x.aval.dtype == float for x in equation.outvars):
        if name in _MOVING | _RISING | _CHOOSING:
            return [(apply(*lows), apply(*highs))]
        if name in _RISING_FROM:
            return [(apply(jnp.maximum(lows[0], _RISING_FROM[name])), apply(*highs))]
        if name == "neg":
            return [(-highs[0], -lows[0])]
        if name == "sub":
            return [(apply(lows[0], highs[1]), apply(highs[0], lows[1]))]
        if name in ("mul", "div"):
            return [_product(equation, operands)]
    return [_anything(x.aval.shape, x.aval.dtype) for x in equation.outvars]


def _product(equation: Jaxpr, operands: list[Enclosure]) -> Enclosure:
    shape, (low, high) = equation.outvars[0].aval.shape, operands[1]
    if equation.primitive.name == "div":
        has_pole = (low < 0) & (high >= 0)
        largest = jnp.where(has_pole | (low == 0), np.inf, 1 / low)
        operands = [operands[0], (jnp.where(has_pole, -np.inf, 1 / high), largest)]
    corners = jnp.stack(
        [jnp.broadcast_to(jnp.where((a == 0) | (b == 0), 0, a * b), shape) for a, b in product(*operands)]
    )
    return corners.min(0), corners.max(0)


def _anything(shape: tuple[int, ...], dtype: np.dtype) -> Enclosure:
    if dtype == np.float64:
        return jnp.full(shape, -np.inf), jnp.full(shape, np.inf)
    return jnp.zeros(shape, dtype), jnp.ones(shape, dtype)  # false to true; the range of an integer is never read
