"""Orders a graph into blocks of straight code, which pass values to one another through slots of memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from jaxcir.compiling.tuned.graph import Graph, Loop, Node


@dataclass(eq=False)
class Block:
    nodes: list[Node] = field(default_factory=list)
    stores: list[tuple[Node, int]] = field(default_factory=list)  # values, and the slots that they go to
    condition: Node | None = None
    if_true: "Block | None" = None
    if_false: "Block | None" = None
    turns: dict[Node, Node] = field(default_factory=dict)  # the state and its next value, if it is a whole loop


class Plan:
    """Puts each node in a block: outside every loop that it can be, and otherwise as late as it can be."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self.slots = {node: i for i, node in enumerate(inputs)}
        self.n_slots = len(inputs) + len(outputs)
        self.constants = {graph.true: None}
        self.home: dict[Node, Block | None] = dict.fromkeys(inputs)
        self._state, self._read = _needed_state(outputs)
        self._sequences = {graph.top: [Block()]}
        self._place(outputs)
        self.blocks = self._sequences[graph.top]
        self.blocks[-1].stores += [(node, len(inputs) + i) for i, node in enumerate(outputs)]

    def loads_of(self, block: Block) -> dict[Node, int]:
        """What a block takes from memory. The blocks that make those values are told to store them."""
        used = [operand for node in block.nodes for operand in node.operands]
        used += [node for node, _ in block.stores] + [*block.turns.values(), *filter(None, [block.condition])]
        loads = {}
        for node in used:
            is_only_written = node in block.turns and node not in self._read
            if node.bits is None and self.home[node] is not block and node not in loads and not is_only_written:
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
        self._sequences[loop] = body = [Block()]
        # What a loop only writes needs no first value, if there is sure to be a turn.
        given = [entry for entry in state if entry in self._read or loop.first[going].bits is None]
        self._place(loop.first[entry] for entry in given)
        self._place(loop.next[entry] for entry in state)

        before, last, after = self._sequences[loop.outer][-1], body[-1], Block()
        before.stores += [(loop.first[entry], self.slots[entry]) for entry in given]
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
