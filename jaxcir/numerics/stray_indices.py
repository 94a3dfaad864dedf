"""Finds whether a function reads its parameters at an index that is out of range.

JAX then reads the nearest entry, but leaves that read out of the gradient. So a search would end where the function has
no maximum.
"""

from collections.abc import Callable, Collection, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.numerics.programs import Node, Program, is_variable, paired
from jaxcir.numerics.types import Jaxpr, PyTree, Truth

# A relative change that rounding could make.
_ROUNDING = 1e-12


def has_stray_index(function: Callable[[PyTree], Array], params: PyTree) -> Truth:
    """One that is masked, as padding is, does no harm. So such reads are changed, to see whether the result moves."""
    program = Program.of(function, params)
    moving = set(program.closed.jaxpr.invars)
    if not any(_reads(program.closed, moving)):
        return np.False_

    def evaluate(is_changed: Array) -> tuple[Array, Truth]:
        [result], strays = _run(program.closed, jax.tree.leaves(params), moving, is_changed)
        return result, strays

    (usual, changed), strays = jax.vmap(evaluate)(jnp.array([False, True]))
    return jnp.any(strays) & jnp.any(jnp.abs(changed - usual) > _ROUNDING * (1 + jnp.abs(usual)))


def _reads(closed: Jaxpr, moving: Collection[Node]) -> Iterator[tuple[Jaxpr, set[Node]]]:
    """The unchecked reads of what depends on the `moving` inputs; and the calls that hold some, with such inputs."""
    moving = set(moving)
    for equation in closed.jaxpr.eqns:
        moves = [is_variable(x) and x in moving for x in equation.invars]
        if not any(moves):
            continue
        moving.update(equation.outvars)
        if equation.primitive.name == "gather":
            is_float = jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)
            if moves[0] and is_float and equation.params["mode"] == lax.GatherScatterMode.PROMISE_IN_BOUNDS:
                yield equation, set()
        elif equation.primitive.name == "jit":
            inner = equation.params["jaxpr"]
            inputs = {x for x, does_move in zip(inner.jaxpr.invars, moves, strict=True) if does_move}
            if any(_reads(inner, inputs)):
                yield equation, inputs


def _run(closed: Jaxpr, args: Sequence[Array], moving: set[Node], is_changed: Array) -> tuple[list[Array], Truth]:
    """The results, and whether any read was out of range."""
    program, known = Program(closed), paired(closed.jaxpr.invars, args)
    found: Truth = np.False_
    for equation, inputs in _reads(closed, moving):
        operands = program.run(list(equation.invars), known)
        if inputs:
            results, strays = _run(equation.params["jaxpr"], operands, inputs, is_changed)
        else:
            results, strays = _gather(equation, *operands, is_changed=is_changed)
        known |= paired(equation.outvars, results)
        found = found | strays
    return program.run(list(closed.jaxpr.outvars), known), found


def _gather(equation: Jaxpr, x: Array, indices: Array, *, is_changed: Array) -> tuple[list[Array], Truth]:
    window = indices, equation.params["dimension_numbers"], equation.params["slice_sizes"]
    read = lax.gather(x, *window, mode="clip")
    is_stray = lax.gather(jnp.zeros(x.shape, bool), *window, mode="fill", fill_value=True)
    # Any change will do that keeps rates positive, and probabilities below 1.
    return [jnp.where(is_stray & is_changed, 0.9 * read + 0.0123, read)], is_stray.any()
