"""The machine that takes one row at a time. It is the quicker to compile."""

from functools import partial

from jax import Array, lax

from jaxcir.compiling.tuned.machine import Index, Machine, Workspace, at, put, repeat


class Narrow(Machine):
    lanes = 1

    def _run_rows(self, space: Workspace) -> Workspace:
        def run_row(row: Array, space: Workspace) -> Workspace:
            return lax.while_loop(self._has_more, partial(self._run_block, row), (Index(0), space))[1]

        return repeat(Index(0), self.n_rows, run_row, space)

    def _has_more(self, state: tuple[Array, Workspace]) -> Array:
        return lax.lt(state[0], self.code.n_blocks)

    def _run_block(self, row: Array, state: tuple[Array, Workspace]) -> tuple[Array, Workspace]:
        block, (memory, registers) = self._header(state[0]), state[1]

        def store(i: Array, memory: Array) -> Array:
            return put(memory, lax.add(self._slot(i), row), self._stored(registers, i))

        registers = repeat(block.loads, block.operations, partial(self._load, memory, row), registers)
        registers = repeat(block.operations, block.stores, self._execute, registers)
        memory = repeat(block.stores, block.end, store, memory)
        return lax.select(at(registers, block.condition) != 0, block.if_true, block.if_false), Workspace(
            memory, registers
        )
