"""The compiled machines that all concrete calls share, and the buffers that they work in."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling.cache import kept
from jaxcir.compiling.tuned import operations as ops
from jaxcir.compiling.tuned.graph import Unsupported
from jaxcir.compiling.tuned.machine import Code, Index, Machine, Workspace, as_kernel, repeat
from jaxcir.compiling.tuned.tape import INSTRUCTION_FIELDS, Header, Tape
from jaxcir.compiling.tuned.wide import MAX_ROWS, Wide
from jaxcir.numerics.buffers import aligned_empty

# Fixed sizes, so that a machine is compiled once. Only the parts that a tape uses are touched.
_BLOCKS, _INSTRUCTIONS, _REGISTERS, _WORDS = 2**9, 2**19, 2**14, 2**21
# Inputs are copied this many words at a time.
_PIECE = 256
# Whatever the process asks of XLA for other programs.
_OPTIMIZED: dict[str, Any] = {
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": False,
    "xla_cpu_prefer_vector_width": 512,
}

_compiler = ThreadPoolExecutor(1, thread_name_prefix="jaxcir")


def require_room(tape: Tape) -> None:
    if len(tape.blocks) > _BLOCKS or 2 * len(tape.instructions) > _INSTRUCTIONS or tape.n_registers >= _REGISTERS:
        raise Unsupported("it is too large for the machines")
    if rows_at_once(tape) < 1:
        raise Unsupported("it needs too much memory")


def rows_at_once(tape: Tape) -> int:
    fitting = min((_WORDS - _PIECE) // max(tape.n_slots, 1) - Wide.lanes, MAX_ROWS)
    return fitting - fitting % Wide.lanes if fitting > Wide.lanes else fitting


class SharedMachine:
    def __init__(self, kind: type[Machine], rare: Sequence[str]) -> None:
        self.kind, self.seconds_missed = kind, 0.0
        self.operations: list[ops.Operation | ops.Pair] = [
            *ops.COMMON,
            *(ops.PAIRS if kind is Wide else ()),
            *(ops.RARE[name] for name in rare),
        ]
        self._name = f"{kind.__name__} machine with {rare}"
        self._compiled: Future[jax.stages.Compiled] | None = None

    @property
    def has_started(self) -> bool:
        return self._compiled is not None

    @property
    def is_ready(self) -> bool:
        return self._compiled is not None and self._compiled.done()

    def start(self) -> Future[jax.stages.Compiled]:
        self._compiled = self._compiled or _compiler.submit(kept, self._name, self._compile)
        return self._compiled

    def run(self, tape: Tape, inputs: np.ndarray, outputs: np.ndarray) -> float:
        """Fills `outputs`, and returns the seconds that it took."""
        compiled, idle = self.start().result(), _idle_benches(self.kind.lanes)
        try:
            bench = idle.pop()
        except IndexError:
            bench = _Bench(self.kind.lanes)
        began = time.perf_counter()
        bench.run(compiled, tape, inputs, outputs)
        idle.append(bench)
        return time.perf_counter() - began

    def _compile(self) -> jax.stages.Compiled:
        code, inputs, space = _shapes(self.kind.lanes)
        with jax.enable_x64(True), jax.default_device(_cpu()):
            whole = jax.jit(partial(as_kernel, self._load_and_run), donate_argnums=3)
            return whole.lower(code, jax.ShapeDtypeStruct((4,), Index), inputs, space).compile(_OPTIMIZED)

    def _load_and_run(self, code: Sequence[Array], counts: Array, inputs: Array, space: Workspace) -> Workspace:
        n_blocks, n_constants, n_rows, n_pieces = jnp.unstack(counts)

        def copy(i: Array, memory: Array) -> Array:
            first = [lax.mul(i, Index(_PIECE))]
            return lax.dynamic_update_slice(memory, lax.dynamic_slice(inputs, first, [_PIECE]), first)

        machine = self.kind(Code(code[0], code[1], code[2], n_blocks, n_constants), n_rows, self.operations)
        return machine.run(space._replace(memory=repeat(Index(0), n_pieces, copy, space.memory)))


shared_machine = cache(SharedMachine)


class _Bench:
    """The buffers for one thread. They are kept, as clearing new ones would take longer than a fit."""

    def __init__(self, lanes: int) -> None:
        code, inputs, space = _shapes(lanes)
        self.lanes = lanes
        self.code = [aligned_empty(x.shape, x.dtype) for x in code]
        self.inputs = aligned_empty(inputs.shape, inputs.dtype)
        self.space = Workspace(*(jax.device_put(np.zeros(x.shape, x.dtype), _cpu(), may_alias=False) for x in space))

    def run(self, compiled: jax.stages.Compiled, tape: Tape, inputs: np.ndarray, outputs: np.ndarray) -> None:
        for buffer, array in zip(self.code, (tape.blocks, tape.instructions, tape.constants), strict=True):
            buffer[: array.size] = array.ravel()
        n_rows, stride = inputs.shape[1], inputs.shape[1] + self.lanes
        n_words = tape.n_inputs * stride
        self.inputs[:n_words].reshape(-1, stride)[:, :n_rows] = inputs
        counts = np.array([len(tape.blocks), len(tape.constants), n_rows, -(-n_words // _PIECE)], Index)
        self.space = compiled(self.code, counts, self.inputs, self.space)
        written = np.asarray(self.space.memory)[n_words : n_words + tape.n_outputs * stride]
        outputs[:] = written.reshape(-1, stride)[:, :n_rows]


@cache
def _idle_benches(lanes: int) -> list[_Bench]:
    return []


def _shapes(lanes: int) -> tuple[list[jax.ShapeDtypeStruct], jax.ShapeDtypeStruct, Workspace]:
    def vector(size: int, dtype: type = np.int64) -> Any:
        return jax.ShapeDtypeStruct((size,), dtype)

    code = [vector(len(Header._fields) * _BLOCKS, Index), vector(INSTRUCTION_FIELDS * _INSTRUCTIONS, Index)]
    return [*code, vector(_REGISTERS)], vector(_WORDS), Workspace(vector(_WORDS), vector(_REGISTERS * lanes))


def _cpu() -> jax.Device:
    return jax.local_devices(backend="cpu")[0]
