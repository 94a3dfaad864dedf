"""Runs tapes on concrete arrays, with machines that all programs share."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling.cache import kept
from jaxcir.compiling.tuned import machine
from jaxcir.compiling.tuned.graph import Unsupported
from jaxcir.compiling.tuned.machine import Code, Workspace
from jaxcir.compiling.tuned.schedule import Tape
from jaxcir.numerics.buffers import aligned_empty

# Fixed sizes, so that a machine is compiled once. Only the parts that a tape uses are touched.
_BLOCKS, _INSTRUCTIONS, _REGISTERS, _WORDS = 2**9, 2**19, 2**14, 2**21
_PIECE = 256  # inputs are copied this many words at a time
# Whatever the process asks of XLA for other programs.
_OPTIMIZED: dict[str, str | bool | int] = {
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": False,
}

_compiler = ThreadPoolExecutor(1, thread_name_prefix="jaxcir")


def require_room(tape: Tape) -> None:
    if len(tape.blocks) > _BLOCKS or len(tape.instructions) > _INSTRUCTIONS or tape.n_registers > _REGISTERS:
        raise Unsupported("it is too large for the machine")
    if rows_at_once(tape) < machine.NARROW:
        raise Unsupported("it needs too much memory")


def rows_at_once(tape: Tape) -> int:
    fitting = min((_WORDS - _PIECE) // max(tape.n_slots, 1) - 1, machine.MAX_ROWS)
    return fitting - fitting % machine.WIDE or fitting


def prepare(n_rows: int) -> None:
    """Start compiling the usual machine for so many rows, while the caller traces its program."""
    _machine(machine.lanes_for(n_rows), ())


def run(tape: Tape, inputs: np.ndarray) -> np.ndarray:
    """From words of [input, row] to words of [output, row]."""
    n_rows, step = inputs.shape[1], rows_at_once(tape)
    lanes = machine.lanes_for(min(n_rows, step))
    compiled, idle = _machine(lanes, tape.rare).result(), _idle_benches(lanes)
    try:
        bench = idle.pop()
    except IndexError:
        bench = _Bench(lanes)
    outputs = np.empty((tape.n_outputs, n_rows), np.int64)
    for first in range(0, n_rows, step):
        bench.run(compiled, tape, inputs[:, first : first + step], outputs[:, first : first + step])
    idle.append(bench)
    return outputs


class _Bench:
    """The buffers for one thread. They are kept, as clearing new ones would take longer than a fit."""

    def __init__(self, lanes: int) -> None:
        code, self.inputs, space = _shapes(lanes)
        self.code = [aligned_empty(x.shape, x.dtype) for x in code[:3]]
        self.inputs = aligned_empty(self.inputs.shape, np.int64)
        device = jax.local_devices(backend="cpu")[0]
        self.space = Workspace(*(jax.device_put(np.zeros(x.shape, x.dtype), device, may_alias=False) for x in space))

    def run(self, compiled: jax.stages.Compiled, tape: Tape, inputs: np.ndarray, outputs: np.ndarray) -> None:
        for buffer, array in zip(self.code, (tape.blocks, tape.instructions, tape.constants), strict=True):
            buffer[: array.size] = array.ravel()
        n_rows = inputs.shape[1]
        n_words = tape.n_inputs * (n_rows + 1)
        self.inputs[:n_words].reshape(-1, n_rows + 1)[:, :n_rows] = inputs
        counts = np.array([len(tape.blocks), len(tape.constants), n_rows, n_words], np.int32)
        self.space = compiled(self.code, counts, self.inputs, self.space)
        written = np.asarray(self.space.memory)[n_words : n_words + tape.n_outputs * (n_rows + 1)]
        outputs[:] = written.reshape(-1, n_rows + 1)[:, :n_rows]


@cache
def _idle_benches(lanes: int) -> list[_Bench]:
    return []


def _shapes(lanes: int) -> tuple[list[jax.ShapeDtypeStruct], jax.ShapeDtypeStruct, Workspace]:
    def vector(size: int, dtype: type = np.int64) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((size,), dtype)

    code = [vector(7 * _BLOCKS, np.int32), vector(5 * _INSTRUCTIONS, np.int32), vector(_REGISTERS)]
    return code, vector(_WORDS), Workspace(vector(_WORDS), vector(_REGISTERS * lanes))


@cache
def _machine(lanes: int, rare: tuple[str, ...]) -> Future[jax.stages.Compiled]:
    def build() -> jax.stages.Compiled:
        code, inputs, space = _shapes(lanes)
        with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
            whole = jax.jit(partial(machine.as_kernel, partial(_load_and_run, lanes, rare)), donate_argnums=3)
            return whole.lower(code, jax.ShapeDtypeStruct((4,), np.int32), inputs, space).compile(_OPTIMIZED)

    return _compiler.submit(kept, f"machine of {lanes} lanes with {rare}", build)


def _load_and_run(
    lanes: int, rare: Sequence[str], code: Sequence[Array], counts: Array, inputs: Array, space: Workspace
) -> Workspace:
    n_blocks, n_constants, n_rows, n_words = jnp.unstack(counts)

    def copy(i: Array, memory: Array) -> Array:
        return lax.dynamic_update_slice(memory, lax.dynamic_slice(inputs, [i * _PIECE], [_PIECE]), [i * _PIECE])

    memory = lax.fori_loop(np.int32(0), n_words // _PIECE + 1, copy, space.memory)
    return machine.run(Code(*code, n_blocks, n_constants), space._replace(memory=memory), n_rows, lanes, rare)
