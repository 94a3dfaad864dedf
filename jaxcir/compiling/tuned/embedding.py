"""The machine inside a program that XLA compiles, for a fit under the caller's own `jit` or `vmap`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling.tuned import host, machine, words
from jaxcir.compiling.tuned.machine import Code, Workspace
from jaxcir.compiling.tuned.schedule import Tape


def run_rows(
    tape: Tape, args: Sequence[Array], mapped: Sequence[bool], n_rows: int, results: Sequence[Any]
) -> list[Array]:
    """`results` describes those of one row."""
    n_waves = -(-n_rows // host.rows_at_once(tape))
    size = -(-n_rows // n_waves)
    lanes = machine.lanes_for(size)
    columns = [
        jnp.broadcast_to(
            words.encode_traced(x).reshape(n_rows if is_mapped else 1, -1), (n_rows, x[0].size if is_mapped else x.size)
        )
        for x, is_mapped in zip(args, mapped, strict=True)
        if x.size
    ]
    table = jnp.concatenate([np.zeros((n_rows, 0), np.int64), *columns], 1)
    waves = table[np.arange(n_waves * size).clip(0, n_rows - 1)].reshape(n_waves, size, tape.n_inputs)

    def wave(space: Workspace, rows: Array) -> tuple[Workspace, Array]:
        inputs = jnp.pad(rows.T, ((0, 0), (0, 1))).ravel()
        space = space._replace(memory=lax.dynamic_update_slice(space.memory, inputs, [0]))
        space = machine.as_kernel(partial(_run, tape, size, lanes), space)
        outputs = space.memory[inputs.size :][: tape.n_outputs * (size + 1)]
        return space, outputs.reshape(tape.n_outputs, size + 1)[:, :size].T

    empty = Workspace(jnp.zeros(tape.n_slots * (size + 1), np.int64), jnp.zeros(tape.n_registers * lanes, np.int64))
    table = lax.scan(wave, empty, waves)[1].reshape(n_waves * size, tape.n_outputs)[:n_rows]
    pieces = jnp.split(table, np.cumsum([aval.size for aval in results])[:-1], 1)
    return [
        words.decode_traced(x, aval.dtype).reshape(n_rows, *aval.shape) for x, aval in zip(pieces, results, strict=True)
    ]


def _run(tape: Tape, n_rows: int, lanes: int, space: Workspace) -> Workspace:
    arrays = (jnp.asarray(x.ravel()) for x in (tape.blocks, tape.instructions, tape.constants))
    code = Code(*arrays, jnp.int32(len(tape.blocks)), jnp.int32(len(tape.constants)))
    return machine.run(code, space, jnp.int32(n_rows), lanes, tape.rare)
