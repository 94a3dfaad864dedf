"""The machine inside a program that XLA compiles, for a fit under the caller's own `jit` or `vmap`."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling.tuned import operations as ops
from jaxcir.compiling.tuned import shared, words
from jaxcir.compiling.tuned.machine import Code, Machine, Workspace, as_kernel
from jaxcir.compiling.tuned.narrow import Narrow
from jaxcir.compiling.tuned.tape import Tape
from jaxcir.compiling.tuned.wide import Wide


def run_rows(
    tape: Tape, args: Sequence[Array], mapped: Sequence[bool], n_rows: int, results: Sequence[jax.core.ShapedArray]
) -> list[Array]:
    """`results` describes those of one row."""
    n_waves = -(-n_rows // shared.rows_at_once(tape))
    size = -(-n_rows // n_waves)
    # The wide machine takes three times as long to compile, which a few rows would not repay.
    kind = Narrow if size < Wide.lanes else Wide
    lanes = kind.lanes
    columns = [jnp.zeros((n_rows, 0), np.int64)]
    for x, is_mapped in zip(args, mapped, strict=True):
        rows = x if is_mapped else jnp.broadcast_to(x, (n_rows, *x.shape))
        columns.append(words.encode_traced(rows).reshape(n_rows, rows.size // n_rows))
    table = jnp.concatenate(columns, 1)
    waves = table[np.arange(n_waves * size).clip(0, n_rows - 1)].reshape(n_waves, size, tape.n_inputs)

    def wave(space: Workspace, rows: Array) -> tuple[Workspace, Array]:
        inputs = jnp.pad(rows.T, ((0, 0), (0, lanes))).ravel()
        space = space._replace(memory=lax.dynamic_update_slice(space.memory, inputs, [0]))
        # XLA would move a constant operand inside the kernel, which would then ignore the operand.
        space = as_kernel(partial(_run, kind, tape, size), lax.optimization_barrier(space))
        outputs = space.memory[inputs.size :][: tape.n_outputs * (size + lanes)]
        return space, outputs.reshape(tape.n_outputs, size + lanes)[:, :size].T

    # With a spare register, the kernel can never overwrite them all, and so ignore that operand either.
    empty = Workspace(
        jnp.zeros(tape.n_slots * (size + lanes), np.int64), jnp.zeros((tape.n_registers + 1) * lanes, np.int64)
    )
    table = lax.scan(wave, empty, waves)[1].reshape(n_waves * size, tape.n_outputs)[:n_rows]
    pieces = jnp.split(table, np.cumsum([aval.size for aval in results])[:-1], 1)
    return [
        words.decode_traced(x, aval.dtype).reshape(n_rows, *aval.shape) for x, aval in zip(pieces, results, strict=True)
    ]


def _run(kind: type[Machine], tape: Tape, n_rows: int, space: Workspace) -> Workspace:
    blocks, instructions, constants = (jnp.asarray(x.ravel()) for x in (tape.blocks, tape.instructions, tape.constants))
    code = Code(blocks, instructions, constants, jnp.uint32(len(tape.blocks)), jnp.uint32(len(tape.constants)))
    return kind(code, jnp.uint32(n_rows), [ops.BY_NAME[name] for name in tape.operations]).run(space)
