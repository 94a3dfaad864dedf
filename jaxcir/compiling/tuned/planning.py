"""Orders a graph into blocks of straight code, which pass values to one another through slots of memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.native.tape import ONWARD
from jaxcir.compiling.tuned.graph import Graph, Loop, Node


@dataclass(eq=False)
class Block:
    nodes: list[Node] = field(default_factory=list)
    stores: list[tuple[Node, int]] = field(default_factory=list)  # values, and the slots that they go to
    updates: list[tuple[Node, Node]] = field(default_factory=list)  # entries of a state, and their next values
    branch: "tuple[Node, Block, Block] | None" = None  # a condition, and what comes next if it is true, or false


class Plan:
    """Puts each node in a block: outside every loop that it can be, and otherwise as late as it can be."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self.busy, self._onward, self._top = *(Node(0, graph.top, None, ()) for _ in range(2)), graph.top
        self.slots = {node: i for i, node in enumerate([self._onward, *inputs], ONWARD)}
        self.n_slots = len(self.slots) + len(outputs)
        self.constants: dict[Node, None] = {}
        self._home: dict[Node, Block | None] = dict.fromkeys([self.busy, *self.slots])
        self._state, self._read = _needed_state(outputs)
        self._sequences = {graph.top: [Block()]}
        self._place(outputs)
        self.blocks = self._sequences[graph.top]
        self.blocks[-1].stores += [(node, i) for i, node in enumerate(outputs, ONWARD + 1 + len(inputs))]
        numbers = {block: i for i, block in enumerate(self.blocks)}
        for block, i in numbers.items():
            condition, *targets = block.branch or (graph.true, None, None)
            choices = [graph.constant(numbers[target] if target else i + 1) for target in targets]
            self._place([condition, *choices])
            self._finish(block, condition, choices)
        for block in self.blocks:
            for node in (x for user in block.nodes for x in user.operands):
                if self._home.get(node) not in (None, block) and node not in self.slots:
                    self._new_slot(node)

    def _finish(self, block: Block, condition: Node, choices: list[Node]) -> None:
        """Adds the nodes that write to given slots, each as soon as it may come, so that few registers are in use."""
        made = {node: i for i, node in enumerate(block.nodes)}
        last_read = {x: i for node, i in made.items() for x in node.operands}

        def add(operation: ops.Operation, operands: list[Node], slot: int | None = None, after: int = -1) -> Node:
            node = Node(0, self._top, operation, operands)
            made[node] = max(after, *(made.get(x, -1) for x in operands))
            last_read.update((x, max(made[node], last_read.get(x, -1))) for x in operands)
            self.slots |= {} if slot is None else {node: slot}
            return node

        for node, slot in block.stores:
            add(ops.COPY, [node], slot)
        updates = [(self._onward, add(ops.SELECT, [condition, *choices]))]
        updates += [(entry, add(ops.COPY, [x]) if x in self._state else x) for entry, x in block.updates]
        # Rows at other blocks may have left the loop with its state. Of any other slot, they need nothing.
        for entry, node in updates:
            add(ops.SELECT, [self.busy, node, entry], self.slots[entry], after=last_read.get(entry, -1))
        block.nodes = sorted(made, key=made.__getitem__)

    def _place(self, roots: Iterable[Node]) -> None:
        """Depth first, so that most values are used soon after they are made, while still in the cache."""
        home, pending = self._home, list(roots)[::-1]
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
        going, *state = (entry for entry in loop.first if entry in self._state)
        for entry in state:
            self._home[entry] = None
            self._new_slot(entry)
        self._sequences[loop] = body = [Block()]
        # What a loop only writes needs no first value, if there is sure to be a turn.
        given = [entry for entry in state if entry in self._read or loop.first[going].bits is None]
        self._place(loop.first[entry] for entry in (going, *given))
        self._place(loop.next[entry] for entry in (going, *state))

        before, last, after = self._sequences[loop.outer][-1], body[-1], Block()
        before.stores += [(loop.first[entry], self.slots[entry]) for entry in given]
        last.updates += [(entry, loop.next[entry]) for entry in state if loop.next[entry] is not entry]
        before.branch, last.branch = (loop.first[going], body[0], after), (loop.next[going], body[0], after)
        self._sequences[loop.outer] += [*body, after]

    def _new_slot(self, node: Node) -> int:
        self.slots[node], self.n_slots = self.n_slots, self.n_slots + 1
        return self.slots[node]


def _needed_state(outputs: Sequence[Node]) -> tuple[set[Node], set[Node]]:
    """The entries of loops' states on which the outputs depend, and all that is read other than as a loop's result."""
    seen, state, read, pending = set(outputs), set[Node](), set[Node](), list(outputs)
    while pending:
        node = pending.pop()
        sources = node.operands
        if not sources and node in node.loop.first:
            state.add(node)
            sources = node.loop.first[node], node.loop.next[node], next(iter(node.loop.first))
        if node.operation or node in state:
            read.update(sources)
        for source in sources:
            if source not in seen:
                seen.add(source)
                pending.append(source)
    return state, read
