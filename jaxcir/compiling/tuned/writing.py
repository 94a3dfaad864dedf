"""Writes a planned graph as a `Tape`, with a register for each value while it is needed."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcir.compiling.tuned import operations as ops
from jaxcir.compiling.tuned.graph import Graph, Node
from jaxcir.compiling.tuned.planning import Block, Plan
from jaxcir.compiling.tuned.tape import INSTRUCTION_FIELDS, Header, Tape


def write_tape(graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> Tape:
    """Only what the outputs need is kept."""
    plan = Plan(graph, inputs, outputs)
    loads = [plan.loads_of(block) for block in plan.blocks]
    writer, headers = _Writer(list(plan.constants)), []
    numbers = {block: i for i, block in enumerate(plan.blocks)}
    for i, (block, loaded) in enumerate(zip(plan.blocks, loads, strict=True)):
        places = writer.write(block, loaded)
        if_true, if_false = (numbers[target] if target else i + 1 for target in (block.if_true, block.if_false))
        headers.append(Header(*places, writer.registers[block.condition or graph.true], if_true, if_false))
    return Tape(
        blocks=np.array(headers, np.uint32),
        instructions=np.array(writer.instructions, np.uint32).reshape(-1, INSTRUCTION_FIELDS),
        constants=np.array([node.bits for node in plan.constants], np.int64),
        operations=tuple(operation.name for operation in writer.codes),
        n_inputs=len(inputs),
        n_outputs=len(outputs),
        n_slots=plan.n_slots,
        n_registers=writer.n_registers,
    )


class _Step(NamedTuple):
    operation: ops.Operation | ops.Pair
    operands: Sequence[Node]


def _paired(nodes: Sequence[Node], lasting: Sequence[Node]) -> dict[Node, _Step]:
    """The steps that make a block's nodes. A node that is used once may become the inner half of a pair."""
    uses = Counter([*lasting, *(operand for node in nodes for operand in node.operands)])
    steps: dict[Node, _Step] = {}
    for node in nodes:
        outer: Any = node.operation
        steps[node] = _Step(outer, node.operands)
        for place, operand in enumerate(node.operands):
            if uses[operand] == 1 and operand in steps:
                pair = _PAIRS.get((outer, 0 if outer.commutes else place, steps[operand].operation))
                if pair:
                    others = [x for x in node.operands if x is not operand]
                    others[pair.place : pair.place] = steps.pop(operand).operands
                    steps[node] = _Step(pair, others)
                    break
    return steps


_PAIRS: dict[Hashable, ops.Pair] = {pair: pair for pair in ops.PAIRS}


class _Writer:
    def __init__(self, constants: Sequence[Node]) -> None:
        self.registers = {node: i for i, node in enumerate(constants)}
        self.n_registers = self._n_constants = len(constants)
        self.codes: dict[ops.Operation | ops.Pair, int] = {ops.COPY: 0}
        self.instructions: list[int] = []
        self._free: list[int] = []

    def write(self, block: Block, loads: dict[Node, int]) -> tuple[int, int, int, int]:
        """Returns where the loads, operations and stores begin, and where they end."""
        self._free = list(range(self.n_registers - 1, self._n_constants - 1, -1))
        first_load = self._place()
        for node, slot in loads.items():
            self.registers[node] = self._take()
            self._append(0, self.registers[node], slot)
        first_operation = self._place()
        self.registers |= {entry: self._take() for entry in block.turns if entry not in loads}
        lasting = [*(node for node, _ in block.stores), *block.turns.values(), *filter(None, [block.condition])]
        self._operations(_paired(block.nodes, lasting), {*lasting, *loads} if block.turns else set(lasting))
        self._next_turn(block.turns)
        first_store = self._place()
        for node, slot in block.stores:
            self._append(0, self.registers[node], slot)
        return first_load, first_operation, first_store, self._place()

    def _operations(self, steps: dict[Node, _Step], lasting: set[Node]) -> None:
        last_user = {x: node for node, step in steps.items() for x in step.operands if x.bits is None}
        for node, (operation, operands) in steps.items():
            sources = [self.registers[x] for x in operands]
            for operand, register in zip(operands, sources, strict=True):
                if last_user.get(operand) is node and operand not in lasting:
                    del last_user[operand]
                    self._free.append(register)
            self.registers[node] = self._take()
            self._append(self._code(operation), self.registers[node], *sources)

    def _next_turn(self, turns: dict[Node, Node]) -> None:
        """A loop of one block repeats in the registers. Lanes that have finished keep their state."""
        sources = {}
        for entry, value in turns.items():
            sources[entry] = self.registers[value]
            if value in turns:
                sources[entry] = self._take()
                self._append(self._code(ops.COPY), sources[entry], self.registers[value])
        for entry in reversed(turns):
            going, register = self.registers[next(iter(turns))], self.registers[entry]
            self._append(self._code(ops.SELECT), register, going, sources[entry], register)

    def _code(self, operation: ops.Operation | ops.Pair) -> int:
        return self.codes.setdefault(operation, len(self.codes))

    def _append(self, *fields: int) -> None:
        self.instructions += fields + (0,) * (INSTRUCTION_FIELDS - len(fields))

    def _place(self) -> int:
        return len(self.instructions) // INSTRUCTION_FIELDS

    def _take(self) -> int:
        if self._free:
            return self._free.pop()
        self.n_registers += 1
        return self.n_registers - 1
