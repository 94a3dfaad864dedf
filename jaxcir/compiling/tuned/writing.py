"""Writes a planned graph as a `Tape`. A value that has no slot gets a register while it is needed."""

from collections.abc import Sequence

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.native import tape
from jaxcir.compiling.native.tape import FIELDS, FOR_EVER, ONWARD, PIECE, Tape
from jaxcir.compiling.tuned.graph import Graph, Node
from jaxcir.compiling.tuned.planning import Plan

_CODES = {operation: i for i, operation in enumerate(ops.ALL)}


def write_tape(graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> Tape:
    """Only what the outputs need is kept."""
    plan = Plan(graph, inputs, outputs)
    places = plan.slots | {node: ~i for i, node in enumerate([plan.busy, *plan.constants])}
    free, n_registers = list[int](), 1 + len(plan.constants)
    blocks, fields, moved, n_pieces = [], list[int](), list[int](), 0
    for block in plan.blocks:
        start, read, written = len(fields) // FIELDS, {ONWARD}, set[int]()
        last_use = {x: i for i, node in enumerate(block.nodes, start) for x in node.operands if x not in places}
        for i, node in enumerate(block.nodes, start):
            sources = [places[x] for x in node.operands]
            read.update(place for place in sources if place >= 0 and place not in written)
            free += {places[x] for x in node.operands if last_use.get(x) == i}
            if node in places:
                written.add(places[node])
            else:
                n_registers += not free
                places[node] = free.pop() if free else -n_registers
            fields += _CODES[node.operation], places[node], *(sources * 3)[:3], last_use.get(node, FOR_EVER)  # type: ignore[index]
        stop, first_read = start + len(block.nodes), len(moved)
        moved += *sorted(read), *sorted(written)
        repeats = -(block in (block.branch or ()))
        blocks.append(tape.Block(start, stop, n_pieces, repeats, first_read, first_read + len(read), len(moved)))
        n_pieces += len(range(start, stop, PIECE))
    return Tape(blocks, fields, moved, [int(x.bits) for x in plan.constants], n_registers, plan.n_slots)  # type: ignore[arg-type]
