"""The primitive that keeps a marked function whole under `jit` and `vmap`, until its program is lowered.

`vmap` of a loop makes every row wait for the slowest, and XLA is slow on arrays whose last axes are tiny. So on a CPU
the rows go to the machine or, if the function has no tape, run one after another. On other devices, and under
differentiation, the primitive is a plain `vmap`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir, partial_eval

from jaxcir.compiling.switch import attempt
from jaxcir.compiling.tuned import embedding
from jaxcir.compiling.tuned.converting import tape_of
from jaxcir.numerics.staging import stage
from jaxcir.numerics.types import Jaxpr, PyTree

# Parameters: `program` computes one row; `rows` is None outside `vmap`; `mapped` marks the operands
# that have a leading axis of that length.
rowwise_p = Primitive("rowwise")
rowwise_p.multiple_results = True


def bind(function: Callable[..., PyTree], args: Sequence[PyTree]) -> PyTree:
    program, operands, structure = stage(function, args)
    if program.effects:  # such as jax.debug.print, which must stay visible to JAX
        results = jaxpr_as_fun(program)(*operands)
    else:
        results = rowwise_p.bind(*operands, program=program, rows=None, mapped=(False,) * len(operands))
    return jax.tree.unflatten(structure, results)


def _plain(*args: Array, program: Jaxpr, rows: int | None, mapped: Sequence[bool]) -> list[Array]:
    one = jaxpr_as_fun(program)
    return one(*args) if rows is None else jax.vmap(one, [0 if m else None for m in mapped], axis_size=rows)(*args)


def _on_cpu(*args: Array, program: Jaxpr, rows: int | None, mapped: Sequence[bool]) -> list[Array]:
    def on_machine() -> list[Array] | None:
        tape = tape_of(program)
        if tape is None or rows == 0 or not tape.n_outputs:
            return None
        results = embedding.run_rows(tape, args, mapped, rows or 1, program.out_avals)
        return results if rows else [x[0] for x in results]

    def step(_: None, row: list[Any]) -> tuple[None, list[Any]]:
        return None, jaxpr_as_fun(program)(*(x if m else whole for x, whole, m in zip(row, args, mapped, strict=True)))

    if results := attempt(on_machine):
        return results
    if rows is None:
        return jaxpr_as_fun(program)(*args)
    return jax.lax.scan(step, None, [x if m else None for x, m in zip(args, mapped, strict=True)], length=rows)[1]


def _shapes(*_: object, program: Jaxpr, rows: int | None, mapped: Sequence[bool]) -> list[jax.core.ShapedArray]:
    leading = () if rows is None else (rows,)
    return [jax.core.ShapedArray(leading + aval.shape, aval.dtype) for aval in program.out_avals]


def _batch(
    args: Sequence[Array], axes: Sequence[int | None], *, program: Jaxpr, rows: int | None, mapped: Sequence[bool]
) -> tuple[list[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    outer = (size,) if rows is None else (size, rows)
    now_mapped = tuple(m or axis is not None for m, axis in zip(mapped, axes, strict=True))

    def merged(x: Array, axis: int | None, was_mapped: bool, shape: tuple[int, ...]) -> Array:
        if axis is None and not was_mapped:
            return x
        x = x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        x = x if rows is None or was_mapped else x[:, None]
        return jnp.broadcast_to(x, outer + shape).reshape(np.prod(outer), *shape)

    operands = map(merged, args, axes, mapped, [aval.shape for aval in program.in_avals])
    results = rowwise_p.bind(*operands, program=program, rows=int(np.prod(outer)), mapped=now_mapped)
    return [x.reshape(outer + x.shape[1:]) for x in results], [0] * len(results)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], **params: Any) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_moving(*values: Any) -> list[Any]:
        changed = dict(zip(moving, values, strict=True))
        return _plain(*(changed.get(i, x) for i, x in enumerate(primals)), **params)

    results, changes = jax.jvp(of_moving, [primals[i] for i in moving], [tangents[i] for i in moving])
    return results, [ad.Zero(jax.typeof(t)) if t.dtype == jax.dtypes.float0 else t for t in changes]


def _prune(used: list[bool], *context: Any) -> Any:
    """Drop the results that nobody reads; XLA cannot see into a tape to do so."""
    eqn = next(x for x in context if hasattr(x, "primitive"))  # its place differs between JAX versions
    if not any(used):
        return [False] * len(eqn.invars), None
    program = eqn.params["program"]

    def needed(*args: Array) -> list[Any]:
        return [x for x, keep in zip(jaxpr_as_fun(program)(*args), used, strict=True) if keep]

    if not all(used):
        examples = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in program.in_avals]
        outvars = [var for var, keep in zip(eqn.outvars, used, strict=True) if keep]
        eqn = eqn.replace(outvars=outvars, params=eqn.params | {"program": jax.make_jaxpr(needed)(*examples)})
    return [True] * len(eqn.invars), eqn


rowwise_p.def_impl(_plain)
rowwise_p.def_abstract_eval(_shapes)
batching.primitive_batchers[rowwise_p] = _batch
ad.primitive_jvps[rowwise_p] = _jvp
partial_eval.dce_rules[rowwise_p] = _prune
mlir.register_lowering(rowwise_p, mlir.lower_fun(_plain))
mlir.register_lowering(rowwise_p, mlir.lower_fun(_on_cpu), platform="cpu")
