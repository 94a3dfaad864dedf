"""Orders a graph into a `Tape`: blocks of straight code that pass values to one another through memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxcir.compiling.tuned import operations as ops
from jaxcir.compiling.tuned.graph import Graph, Loop, Node


class Tape(NamedTuple):
    """A program for the machine. Each row of data has `n_slots` words of memory: inputs, outputs, and the rest."""

    # For each block: where its loads, operations and stores begin, where those end, the register of its condition,
    # and the blocks that come next if that is true and if it is false.
    blocks: np.ndarray
    # An operation is its code, its result's register and three operands'. A load or store is 0, a register and a slot.
    instructions: np.ndarray
    constants: np.ndarray  # the first registers' values
    rare: tuple[str, ...]  # the operations whose codes follow the common ones'
    n_inputs: int
    n_outputs: int
    n_slots: int
    n_registers: int


@dataclass(eq=False)
class _Block:
    nodes: list[Node] = field(default_factory=list)
    stores: list[tuple[Node, int]] = field(default_factory=list)  # values, and the slots that they go to
    condition: Node | None = None
    if_true: "_Block | None" = None
    if_false: "_Block | None" = None
    turns: dict[Node, Node] = field(default_factory=dict)  # the state and its next value, if it is a whole loop


def schedule(graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> Tape:
    """Only what the outputs need is kept."""
    plan = _Plan(graph, inputs, outputs)
    codes = {operation: code for code, operation in enumerate(ops.COMMON)}
    rare = sorted({node.operation.name for node in plan.home if node.operation and node.operation not in codes})
    codes |= {ops.RARE[name]: len(codes) + i for i, name in enumerate(rare)}
    constants = {node: i for i, node in enumerate(plan.constants)}

    loads = [plan.loads_of(block) for block in plan.blocks]
    instructions: list[int] = []
    headers, n_registers = [], len(constants)
    numbers = {block: i for i, block in enumerate(plan.blocks)}
    for i, (block, loaded) in enumerate(zip(plan.blocks, loads, strict=True)):
        writer = _Writer(constants, codes, instructions)
        places = writer.write(block, loaded)
        onward = [numbers[target] if target else i + 1 for target in (block.if_true, block.if_false)]
        headers.append([*places, writer.registers[block.condition or graph.true], *onward])
        n_registers = max(n_registers, writer.n_registers)
    return Tape(
        blocks=np.array(headers, np.int32),
        instructions=np.array(instructions, np.int32).reshape(-1, 5),
        constants=np.array([node.bits for node in constants], np.int64),
        rare=tuple(rare),
        n_inputs=len(inputs),
        n_outputs=len(outputs),
        n_slots=plan.n_slots,
        n_registers=n_registers,
    )


class _Plan:
    """Puts each node in a block: outside every loop that it can be, and otherwise as late as it can be."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self.slots = {node: i for i, node in enumerate(inputs)}
        self.n_slots = len(inputs) + len(outputs)
        self.constants = {graph.true: None}
        self.home: dict[Node, _Block | None] = dict.fromkeys(inputs)
        self._state = _needed_state(outputs)
        self._sequences = {graph.top: [_Block()]}
        self._place(outputs)
        self.blocks = self._sequences[graph.top]
        self.blocks[-1].stores += [(node, len(inputs) + i) for i, node in enumerate(outputs)]

    def loads_of(self, block: _Block) -> dict[Node, int]:
        """What a block takes from memory. The blocks that make those values are told to store them."""
        used = [operand for node in block.nodes for operand in node.operands]
        used += [node for node, _ in block.stores] + [*block.turns.values(), *filter(None, [block.condition])]
        loads = {}
        for node in used:
            if node.bits is None and self.home[node] is not block and node not in loads:
                home = self.home[node]
                if home is not None and node not in self.slots:
                    home.stores.append((node, self._new_slot(node)))
                loads[node] = self.slots[node]
        return loads

    def _place(self, roots: Iterable[Node]) -> None:
        """Depth first, so that most values are used soon after they are made, while still in the cache."""
        home, pending = self.home, list(roots)[::-1]
        while pending:
            node = pending[-1]
            if node.operation is not None and node not in home:
                waiting = [operand for operand in node.operands if operand not in home]
                if waiting:
                    pending += waiting
                    continue
                home[node] = block = self._sequences[node.loop][-1]
                block.nodes.append(node)
            elif node not in home:
                home[node] = None
                if node.bits is not None:
                    self.constants[node] = None
                else:
                    [entry] = node.operands
                    self._place_loop(entry.loop)
                    self.slots[node] = self.slots[entry]
            pending.pop()

    def _place_loop(self, loop: Loop) -> None:
        if loop in self._sequences or loop.outer is None:
            return
        state = [entry for entry in loop.first if entry in self._state]
        going = state[0]
        for entry in state:
            self.home[entry] = None
            self._new_slot(entry)
        self._sequences[loop] = body = [_Block()]
        self._place(loop.first[entry] for entry in state)
        self._place(loop.next[entry] for entry in state)

        before, last, after = self._sequences[loop.outer][-1], body[-1], _Block()
        before.stores += [(loop.first[entry], self.slots[entry]) for entry in state]
        before.condition, before.if_true, before.if_false = loop.first[going], body[0], after
        last.condition, last.if_true, last.if_false = loop.next[going], body[0], after
        changing = [entry for entry in state if loop.next[entry] is not entry or entry is going]
        if len(body) == 1:
            last.turns, last.condition = {entry: loop.next[entry] for entry in changing}, going
        last.stores += [(entry if last.turns else loop.next[entry], self.slots[entry]) for entry in changing]
        self._sequences[loop.outer] += [*body, after]

    def _new_slot(self, node: Node) -> int:
        self.slots[node], self.n_slots = self.n_slots, self.n_slots + 1
        return self.slots[node]


def _needed_state(outputs: Sequence[Node]) -> set[Node]:
    """The entries of loops' states on which the outputs depend."""
    seen, state, pending = set(outputs), set(), list(outputs)
    while pending:
        node = pending.pop()
        sources = node.operands
        if not sources and node in node.loop.first:
            state.add(node)
            sources = node.loop.first[node], node.loop.next[node], next(iter(node.loop.first))
        for source in sources:
            if source not in seen:
                seen.add(source)
                pending.append(source)
    return state


class _Writer:
    """Gives the values of one block their registers, and appends its instructions."""

    def __init__(self, constants: dict[Node, int], codes: dict[ops.Operation, int], instructions: list[int]) -> None:
        self.registers, self.codes, self.instructions = dict(constants), codes, instructions
        self.n_registers = len(constants)
        self._free: list[int] = []

    def write(self, block: _Block, loads: dict[Node, int]) -> list[int]:
        """Returns where the loads, operations and stores begin, and where they end."""
        places = [len(self.instructions) // 5]
        for node, slot in loads.items():
            self.registers[node] = self._take()
            self.instructions += 0, self.registers[node], slot, 0, 0
        places.append(len(self.instructions) // 5)
        self._operations(block, loads)
        self._next_turn(block.turns)
        places.append(len(self.instructions) // 5)
        for node, slot in block.stores:
            self.instructions += 0, self.registers[node], slot, 0, 0
        return [*places, len(self.instructions) // 5]

    def _operations(self, block: _Block, loads: dict[Node, int]) -> None:
        last_user = {operand: node for node in block.nodes for operand in node.operands if operand.bits is None}
        lasting = [block.condition, *(node for node, _ in block.stores), *block.turns.values()]
        for node in [*lasting, *loads] if block.turns else lasting:
            last_user.pop(node, None)  # type: ignore[arg-type]
        registers = self.registers
        for node in block.nodes:
            sources = [0, 0, 0]
            for i, operand in enumerate(node.operands):
                sources[i] = registers[operand]
                if last_user.get(operand) is node:
                    del last_user[operand]
                    self._free.append(sources[i])
            registers[node] = self._take()
            self.instructions += self.codes[node.operation], registers[node], *sources  # type: ignore[index]

    def _next_turn(self, turns: dict[Node, Node]) -> None:
        """A loop of one block repeats in the registers. Lanes that have finished keep their state."""
        sources = {}
        for entry, value in turns.items():
            sources[entry] = self.registers[value]
            if value in turns:
                sources[entry] = self._take()
                self.instructions += self.codes[ops.COPY], sources[entry], self.registers[value], 0, 0
        for entry in reversed(turns):
            going, register = self.registers[next(iter(turns))], self.registers[entry]
            self.instructions += self.codes[ops.SELECT], register, going, sources[entry], register

    def _take(self) -> int:
        if self._free:
            return self._free.pop()
        self.n_registers += 1
        return self.n_registers - 1
