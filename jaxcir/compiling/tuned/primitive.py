"""The primitive that keeps a marked function whole under `jit` and `vmap`, until its program is lowered.

`vmap` of a loop makes every row wait for the slowest, and XLA is slow on arrays whose last axes are tiny. So on a CPU
the rows go to native code or, if the function has no tape, run one after another. On other devices, under
differentiation and in an exported program, the primitive is a plain `vmap`.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from math import prod
from typing import Any, TypedDict, Unpack

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval

from jaxcir.compiling.fallback import attempt
from jaxcir.compiling.tuned import self_tests
from jaxcir.compiling.tuned.converting import routine_of
from jaxcir.compiling.tuned.programs import Equation, Kept
from jaxcir.numerics.staging import evaluate, stage
from jaxcir.numerics.types import Jaxpr, PyTree

rowwise_p = Primitive("rowwise")
rowwise_p.multiple_results = True


class Params(TypedDict):
    program: Jaxpr  # for one row
    kept: Kept
    rows: int | None  # None outside `vmap`
    mapped: tuple[bool, ...]  # the operands that have a leading axis of that length


def bind(function: Callable[..., PyTree], args: Sequence[PyTree]) -> PyTree:
    program, operands, structure = stage(function, args)
    params = Params(program=program, kept=(True,) * structure.num_leaves, rows=None, mapped=(False,) * len(operands))
    # An effect, such as jax.debug.print, must stay visible to JAX.
    results = evaluate(program, *operands) if program.effects else rowwise_p.bind(*operands, **params)
    return jax.tree.unflatten(structure, results)


def _one_row(params: Params, args: Sequence[Array]) -> list[Array]:
    return list(compress(evaluate(params["program"], *args), params["kept"]))


def _results(params: Params) -> list[jax.core.ShapedArray]:
    return list(compress(params["program"].out_avals, params["kept"]))


def _plain(*args: Array, **params: Unpack[Params]) -> list[Array]:
    if params["rows"] is None:
        return _one_row(params, args)
    axes = [0 if is_mapped else None for is_mapped in params["mapped"]]
    return jax.vmap(lambda *row: _one_row(params, row), axes, axis_size=params["rows"])(*args)


def _on_cpu(*args: Array, **params: Unpack[Params]) -> list[Array]:
    rows, mapped = params["rows"], params["mapped"]

    def as_tape() -> list[Array] | None:
        routine = routine_of(params["program"], rows or 1, params["kept"])
        if not routine or rows == 0 or not self_tests.can_embed():
            return None
        results = routine.embedded(args, mapped, rows or 1)
        return results if rows else [x[0] for x in results]

    def step(_: None, row: list[Array | None]) -> tuple[None, list[Array]]:
        return None, _one_row(params, [whole if x is None else x for x, whole in zip(row, args, strict=True)])

    if results := attempt(as_tape):
        return results
    if rows is None:
        return _one_row(params, args)
    sliced = [x if is_mapped else None for x, is_mapped in zip(args, mapped, strict=True)]
    return jax.lax.scan(step, None, sliced, length=rows)[1]


def _lower_for_cpu(context: Any, *operands: Any, **params: Unpack[Params]) -> Any:
    """An exported program must run where jaxcir is not."""
    settings = getattr(context.module_context, "lowering_parameters", None)
    return mlir.lower_fun(_plain if getattr(settings, "for_export", False) else _on_cpu)(context, *operands, **params)


def _shapes(*_: object, **params: Unpack[Params]) -> list[jax.core.ShapedArray]:
    leading = () if params["rows"] is None else (params["rows"],)
    return [jax.core.ShapedArray(leading + aval.shape, aval.dtype) for aval in _results(params)]


def _batch(
    args: Sequence[Array], axes: Sequence[int | None], **params: Unpack[Params]
) -> tuple[list[Array], list[int]]:
    """The rows of nested maps become one run of rows."""
    rows, size = params["rows"], next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    outer = (size,) if rows is None else (size, rows)
    mapped = tuple(was or axis is not None for was, axis in zip(params["mapped"], axes, strict=True))

    def merged(x: Array, axis: int | None, was_mapped: bool, shape: tuple[int, ...]) -> Array:
        if axis is None and not was_mapped:
            return x
        x = x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        x = x if rows is None or was_mapped else x[:, None]
        return jnp.broadcast_to(x, outer + shape).reshape(prod(outer), *shape)

    operands = map(merged, args, axes, params["mapped"], [aval.shape for aval in params["program"].in_avals])
    results = rowwise_p.bind(*operands, **params | {"rows": prod(outer), "mapped": mapped})
    return [x.reshape(outer + x.shape[1:]) for x in results], [0] * len(results)


def _jvp(primals: Sequence[Array], tangents: Sequence[Array], **params: Unpack[Params]) -> tuple[list[Array], PyTree]:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_moving(*values: Array) -> list[Array]:
        changed = dict(zip(moving, values, strict=True))
        return _plain(*(changed.get(i, x) for i, x in enumerate(primals)), **params)

    results, changes = jax.jvp(of_moving, [primals[i] for i in moving], [tangents[i] for i in moving])
    return results, [ad.Zero(jax.typeof(t)) if t.dtype == jax.dtypes.float0 else t for t in changes]


def _prune(used: list[bool], *context: Equation) -> tuple[list[bool], Equation | None]:
    """Drop the results that nobody reads; XLA cannot see into a tape to do so."""
    eqn = next(x for x in context if hasattr(x, "primitive"))  # its place differs between JAX versions
    if not any(used):
        return [False] * len(eqn.invars), None
    still_used = iter(used)
    kept = tuple(was_kept and next(still_used) for was_kept in eqn.params["kept"])
    return [True] * len(eqn.invars), eqn.replace(
        outvars=list(compress(eqn.outvars, used)), params=eqn.params | {"kept": kept}
    )


# From JAX 0.12, functions such as `jnp.interp` stay whole until they are lowered, which the rules below then do.
rowwise_p.is_high = lambda *_, **__: False  # type: ignore[method-assign]
rowwise_p.def_impl(_plain)
rowwise_p.def_abstract_eval(_shapes)
batching.primitive_batchers[rowwise_p] = _batch
ad.primitive_jvps[rowwise_p] = _jvp
partial_eval.dce_rules[rowwise_p] = _prune
mlir.register_lowering(rowwise_p, mlir.lower_fun(_plain))
mlir.register_lowering(rowwise_p, _lower_for_cpu, platform="cpu")
