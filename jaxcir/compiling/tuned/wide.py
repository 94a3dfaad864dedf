"""The machine whose instructions work on many rows at once, one in each lane.

Each row waits at some block. The machine runs the earliest such block, and fills its lanes with the rows that are
there. So rows that need many turns of a loop run together, and hold up no others.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcir.compiling.tuned.machine import Index, Machine, Workspace, at, put, repeat

# More rows at once would leave the processor's cache.
MAX_ROWS = 2048
# Scattered rows are stored this many at a time.
_UNROLLED = 4
_NOWHERE = Index(2**31)


class _Group(NamedTuple):
    """The rows in the lanes. Adjacent ones are copied to and from memory as vectors, which is far quicker."""

    rows: Array
    busy: Array
    size: Array
    adjacent: Array
    after: Array  # the row at which the search for the next group begins


class Wide(Machine):
    # Enough to outweigh the cost of reading an instruction.
    lanes = 128

    def _run_rows(self, space: Workspace) -> Workspace:
        def run_block(state: tuple[Array, Array, Workspace]) -> tuple[Array, Array, Workspace]:
            block, waiting, space = state
            first = Index(0), waiting, space
            _, waiting, space = lax.while_loop(lambda x: x[0] < self.n_rows, partial(self._run_group, block), first)
            return jnp.min(waiting), waiting, space

        waiting = jnp.where(lax.iota(Index, MAX_ROWS + self.lanes) < self.n_rows, Index(0), _NOWHERE)
        return lax.while_loop(lambda state: state[0] < self.code.n_blocks, run_block, (Index(0), waiting, space))[2]

    def _run_group(self, number: Array, state: tuple[Array, Array, Workspace]) -> tuple[Array, Array, Workspace]:
        """Run a block on its next rows from `first` on. `waiting` holds the block at which each row is."""
        first, waiting, (memory, registers) = state
        block, group = self._header(number), self._next_group(waiting, number, first)
        adjacent, scattered = group.adjacent, ~group.adjacent & (group.size > 0)

        def holds(registers: Array) -> Array:
            return self._lanes_at(registers, block.condition * self.lanes) != 0

        def turn(state: tuple[Array, Array]) -> tuple[Array, Array]:
            registers = repeat(block.operations, block.stores, self._execute, state[1])
            going = jnp.sum(group.busy & holds(registers), dtype=Index)
            return (block.if_true == number) & _is_most(going, group.size), registers

        registers = _repeat_if(adjacent, block.loads, block.operations, partial(self._load, memory, first), registers)
        registers = _repeat_if(
            scattered, block.loads, block.operations, partial(self._gather, memory, group), registers
        )
        # A loop of one block goes on in the registers while most of its rows need it.
        registers = lax.while_loop(lambda state: state[0], turn, (group.size > 0, registers))[1]
        memory = _repeat_if(adjacent, block.stores, block.end, partial(self._store, registers, group, first), memory)
        memory = _repeat_if(scattered, block.stores, block.end, partial(self._scatter, registers, group), memory)

        onward = jnp.where(holds(registers), block.if_true, block.if_false)
        waiting = put(waiting, first, lax.select(group.busy & adjacent, onward, self._lanes_at(waiting, first)))
        waiting = _repeat_if(
            scattered, Index(0), group.size, lambda i, x: put(x, at(group.rows, i), at(onward, i)), waiting
        )
        return group.after, waiting, Workspace(memory, registers)

    def _next_group(self, waiting: Array, block: Array, first: Array) -> _Group:
        here = self._lanes_at(waiting, first) == block
        n_here = jnp.sum(here, dtype=Index)
        adjacent = _is_most(n_here, jnp.minimum(self.n_rows - first, self.lanes))

        def has_room(state: tuple[Array, Array, Array]) -> Array:
            return ~adjacent & (state[1] < self.lanes) & (state[2] < self.n_rows)

        def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            rows, count, row = state
            return put(rows, count, row), count + (at(waiting, row) == block).astype(Index), row + 1

        rows, count, after = lax.while_loop(has_room, look, (jnp.zeros(self.lanes, Index), Index(0), first))
        found = lax.iota(Index, self.lanes) < count
        return _Group(
            rows=jnp.where(found, rows, self.n_rows),
            busy=lax.select(adjacent, here, found),
            size=lax.select(adjacent, n_here, count),
            adjacent=adjacent,
            after=lax.select(adjacent, first + self.lanes, after),
        )

    def _gather(self, memory: Array, group: _Group, i: Array, registers: Array) -> Array:
        numbers = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
        values = lax.gather(memory, (self._slot(i) + group.rows)[:, None], numbers, (1,), mode="promise_in_bounds")
        return put(registers, self._register(i, Index(1)), values)

    def _store(self, registers: Array, group: _Group, first: Array, i: Array, memory: Array) -> Array:
        place = self._slot(i) + first
        return put(memory, place, lax.select(group.busy, self._stored(registers, i), self._lanes_at(memory, place)))

    def _scatter(self, registers: Array, group: _Group, i: Array, memory: Array) -> Array:
        values, slot = self._stored(registers, i), self._slot(i)

        def some(state: tuple[Array, Array]) -> tuple[Array, Array]:
            lane, memory = state
            rows, words = (lax.dynamic_slice(x, [lane], [_UNROLLED]) for x in (group.rows, values))
            for k in range(_UNROLLED):
                memory = put(memory, slot + rows[k], words[k])
            return lane + _UNROLLED, memory

        return lax.while_loop(lambda state: state[0] < group.size, some, (Index(0), memory))[1]


def _is_most(part: Array, whole: Array) -> Array:
    return 4 * part > 3 * whole


def _repeat_if(wanted: Array, start: Array, stop: Array, step: Callable[[Array, Array], Array], x: Array) -> Array:
    """XLA updates an array in place in a loop, but copies it in a conditional."""
    return repeat(lax.select(wanted, start, stop), stop, step, x)
