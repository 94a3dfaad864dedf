"""From a jaxpr to a tape, or to a line in the log that says why there is none."""

import logging
from weakref import WeakKeyDictionary

import numpy as np
from jax.dtypes import float0

from jaxcir.compiling.tuned import shared, words
from jaxcir.compiling.tuned.graph import Graph, Unsupported
from jaxcir.compiling.tuned.nodes import flattened, shaped_like
from jaxcir.compiling.tuned.programs import survey
from jaxcir.compiling.tuned.tape import Tape
from jaxcir.compiling.tuned.translation import PRIMITIVES, Translator
from jaxcir.compiling.tuned.writing import write_tape
from jaxcir.numerics.types import Jaxpr

# Visiting more elements takes longer than XLA takes to compile the same work as arrays.
MAX_ELEMENTS = 2_500_000

_log = logging.getLogger("jaxcir")
_tapes: WeakKeyDictionary[Jaxpr, Tape | None] = WeakKeyDictionary()


def tape_of(program: Jaxpr) -> Tape | None:
    if program not in _tapes:
        try:
            _tapes[program] = translate(program)
        except Unsupported as reason:
            _log.debug("a program runs as plain JAX, because %s", reason)
            _tapes[program] = None
    return _tapes[program]


def translate(program: Jaxpr) -> Tape:
    _require_support(program)
    graph = Graph()
    inputs = [graph.placeholder() for aval in program.in_avals for _ in range(aval.size)]
    with np.errstate(all="ignore"):
        outputs = Translator(graph).run(program, shaped_like(inputs, program.in_avals))
    tape = write_tape(graph, inputs, flattened(outputs))
    shared.require_room(tape)
    return tape


def _require_support(program: Jaxpr) -> None:
    if program.effects:
        raise Unsupported("it has effects, such as printing")
    found = survey(program)
    if unknown := found.primitives - PRIMITIVES:
        raise Unsupported(f"it uses {', '.join(sorted(unknown))}")
    if unknown_types := [str(dtype) for dtype in found.dtypes if not words.fits_a_word(dtype)]:
        raise Unsupported(f"it has arrays of {', '.join(sorted(unknown_types))}")
    if any(words.is_key(x.dtype) or x.dtype == float0 for x in (*program.in_avals, *program.out_avals)):
        raise Unsupported("it takes or gives a random key, or the tangent of an integer")
    if found.elements + sum(aval.size for aval in program.in_avals) > MAX_ELEMENTS:
        raise Unsupported(f"its arrays have more than {MAX_ELEMENTS:,} elements in all")
