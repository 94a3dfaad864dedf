"""The tuned path: how a small iterative function runs under `vmap`.

`vmap` of a loop makes every row wait for the slowest, and XLA is slow on arrays whose last axes are
tiny. `rowwise(f)` equals `f` but is compiled differently. On a CPU a batch becomes one native loop
over rows of scalar code, in which each row stops when it is done. On other devices it is a `vmap` of
that scalar code, which is all elementwise. A program with no scalar form keeps its arrays.
A large batch on a CPU first tries a quicker guess; see `speculation`.
"""

import logging
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir, partial_eval

from jaxcir.numerics.staging import stage

# Speculating doubles the speed and the time to compile, so it is for the chunks of long runs only.
SPECULATE_FROM = 8192
# The largest scalar program, for other runs and for those. Compiling takes as long as the square of its size.
_MAX_NODES = 8000, 16_000
# Rows that speculate side by side: enough to fill vector registers, and few enough to stay in the cache.
_LANES = 64
# JAX 0.10 removes optimisation barriers before it fuses operations, so they are no use there.
_FENCES_HOLD = jax.__version_info__ >= (0, 11)

_log = logging.getLogger("jaxcir")
Function = TypeVar("Function", bound=Callable[..., Any])

# Parameters: `program` computes one row; `rows` is None outside `vmap`; `mapped` marks the operands
# that have a leading axis of that length.
rowwise_p = Primitive("rowwise")
rowwise_p.multiple_results = True


def rowwise(function: Function) -> Function:
    """Mark a function of pytrees of arrays for the tuned path."""

    @wraps(function)
    def marked(*args: Any) -> Any:
        program, operands, structure = stage(function, args)
        if program.effects:  # such as jax.debug.print, which must stay visible to JAX
            results = jaxpr_as_fun(program)(*operands)
        else:
            results = rowwise_p.bind(*operands, program=program, rows=None, mapped=(False,) * len(operands))
        return jax.tree.unflatten(structure, results)

    return cast(Function, marked)


def _plain(*args: Any, program: ClosedJaxpr, rows: int | None, mapped: Sequence[bool]) -> list[Any]:
    return _vectorized(jaxpr_as_fun(program), rows, mapped)(*args)


def _vectorized(one: Callable[..., Any], rows: int | None, mapped: Sequence[bool]) -> Callable[..., Any]:
    return one if rows is None else jax.vmap(one, [0 if m else None for m in mapped], axis_size=rows)


def _scalar_form(program: ClosedJaxpr, rows: int, speculate: bool = False) -> Callable[..., Any] | None:
    from jaxcir.numerics.scalar.graph import Unsupported
    from jaxcir.numerics.scalar.interpreter import scalarize

    try:
        return scalarize(
            program, _MAX_NODES[rows >= SPECULATE_FROM], speculate=speculate, fenced=speculate and _FENCES_HOLD
        )
    except Unsupported as reason:
        _log.debug("%s: %s", "not speculating" if speculate else "keeping arrays, as there is no scalar form", reason)
        return None


def _on_accelerator(*args: Any, program: ClosedJaxpr, rows: int | None, mapped: Sequence[bool]) -> Any:
    scalar = None if rows is None else _scalar_form(program, rows)
    return _vectorized(scalar or jaxpr_as_fun(program), rows, mapped)(*args)


def _on_cpu(*args: Any, program: ClosedJaxpr, rows: int | None, mapped: Sequence[bool]) -> Any:
    if rows is None:
        return jaxpr_as_fun(program)(*args)
    scalar = _scalar_form(program, rows)
    if scalar is None:
        return _in_turn(jaxpr_as_fun(program), rows, mapped)(*args)
    hopeful = _scalar_form(program, rows, speculate=True) if rows >= SPECULATE_FROM else None
    if hopeful is None:
        return _as_kernel(_in_turn(scalar, rows, mapped), args)

    n_blocks = -(-rows // _LANES)
    blocks = [_in_blocks(x, n_blocks) if m else x for x, m in zip(args, mapped, strict=True)]
    guesses = _as_kernel(_in_turn(_vectorized(hopeful, _LANES, mapped), n_blocks, mapped), blocks)
    guesses = [x.reshape(n_blocks * _LANES, *x.shape[2:])[:rows] for x in guesses]

    def mend(*operands: Any) -> Any:
        *guess, held = operands[len(args) :]
        return jax.lax.cond(held, lambda: guess, lambda: scalar(*operands[: len(args)]))

    return _as_kernel(_in_turn(mend, rows, [*mapped, *[True] * len(guesses)]), [*args, *guesses])


def _in_turn(one: Callable[..., Any], rows: int, mapped: Sequence[bool]) -> Callable[..., Any]:
    def every_row(*operands: Any) -> Any:
        def step(_: None, row: list[Any]) -> tuple[None, Any]:
            return None, one(*(x if m else whole for x, whole, m in zip(row, operands, mapped, strict=True)))

        sliced = [x if m else None for x, m in zip(operands, mapped, strict=True)]
        return jax.lax.scan(step, None, sliced, length=rows)[1]

    return every_row


def _in_blocks(x: Any, n_blocks: int) -> Any:
    padding = jnp.broadcast_to(x[-1:], (n_blocks * _LANES - len(x), *x.shape[1:]))
    return jnp.concatenate([x, padding]).reshape(n_blocks, _LANES, *x.shape[1:])


def _as_kernel(function: Callable[..., Any], args: Sequence[Any]) -> Any:
    """XLA compiles a call so marked into one function, in place of scheduling each operation at run time."""
    # It aborts if such a call ignores an operand, so the call hands every operand back.
    kernel = jax.jit(lambda *operands: (function(*operands), jax.lax.optimization_barrier(operands)))
    return set_xla_metadata(kernel(*args), xla_cpu_small_call="true", inlineable="false")[0]


def _shapes(*_: Any, program: ClosedJaxpr, rows: int | None, mapped: Sequence[bool]) -> list[Any]:
    leading = () if rows is None else (rows,)
    return [jax.core.ShapedArray(leading + aval.shape, aval.dtype) for aval in program.out_avals]


def _batch(args: Sequence[Any], axes: Sequence[Any], *, program: ClosedJaxpr, rows: Any, mapped: Any) -> Any:
    size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    outer = (size,) if rows is None else (size, rows)
    now_mapped = tuple(m or axis is not None for m, axis in zip(mapped, axes, strict=True))

    def merged(x: Any, axis: int | None, was_mapped: bool, aval: Any) -> Any:
        x = x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        x = x if rows is None or was_mapped else x[:, None]
        return jnp.broadcast_to(x, outer + aval.shape).reshape(np.prod(outer), *aval.shape)

    operands = [
        merged(*row) if m else row[0] for m, *row in zip(now_mapped, args, axes, mapped, program.in_avals, strict=True)
    ]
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
    """Drop the results that nobody reads; XLA cannot see into the kernel to do so."""
    eqn = next(x for x in context if hasattr(x, "primitive"))  # its place differs between JAX versions
    if not any(used):
        return [False] * len(eqn.invars), None
    program = eqn.params["program"]

    def needed(*args: Any) -> list[Any]:
        return [x for x, keep in zip(jaxpr_as_fun(program)(*args), used, strict=True) if keep]

    if not all(used):
        examples = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in program.in_avals]
        outvars = [var for var, keep in zip(eqn.outvars, used, strict=True) if keep]
        eqn = eqn.replace(outvars=outvars, params=eqn.params | {"program": jax.make_jaxpr(needed)(*examples)})
    return [True] * len(eqn.invars), eqn


_compiled = jax.jit(lambda params, *args: rowwise_p.bind(*args, **dict(params)), static_argnums=0)
rowwise_p.def_impl(lambda *args, **params: _compiled(tuple(params.items()), *args))
rowwise_p.def_abstract_eval(_shapes)
batching.primitive_batchers[rowwise_p] = _batch
ad.primitive_jvps[rowwise_p] = _jvp
partial_eval.dce_rules[rowwise_p] = _prune
mlir.register_lowering(rowwise_p, mlir.lower_fun(_on_accelerator))
mlir.register_lowering(rowwise_p, mlir.lower_fun(_on_cpu), platform="cpu")
