"""From a jaxpr to a tape, or to a line in the log that says why there is none."""

import logging
from itertools import compress
from weakref import WeakKeyDictionary

import numpy as np
from jax.dtypes import float0

from jaxcir.compiling.calls import is_key
from jaxcir.compiling.collector import collector_paused
from jaxcir.compiling.tuned import shared, words
from jaxcir.compiling.tuned.graph import Graph, Unsupported
from jaxcir.compiling.tuned.limits import node_budget
from jaxcir.compiling.tuned.nodes import flattened, shaped_like
from jaxcir.compiling.tuned.programs import Kept, survey
from jaxcir.compiling.tuned.tape import Tape
from jaxcir.compiling.tuned.translation import PRIMITIVES, Translator
from jaxcir.compiling.tuned.writing import write_tape
from jaxcir.numerics.types import Jaxpr

_log = logging.getLogger("jaxcir")
_tapes: WeakKeyDictionary[Jaxpr, dict[Kept | None, Tape | None]] = WeakKeyDictionary()


def tape_of(program: Jaxpr, kept: Kept | None = None) -> Tape | None:
    """For the results that are `kept`; by default, all."""
    known = _tapes.setdefault(program, {})
    if kept not in known:
        try:
            known[kept] = translate(program, kept)
        except Unsupported as reason:
            _log.debug("a program runs as plain JAX, because %s", reason)
            known[kept] = None
    return known[kept]


def translate(program: Jaxpr, kept: Kept | None = None) -> Tape:
    _require_support(program)
    graph = Graph(node_budget(program))
    inputs = [graph.placeholder() for aval in program.in_avals for _ in range(aval.size)]
    with np.errstate(all="ignore"), collector_paused():
        outputs = Translator(graph).run(program, shaped_like(inputs, program.in_avals))
        tape = write_tape(graph, inputs, flattened(outputs if kept is None else list(compress(outputs, kept))))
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
    if found.has_long_queue:
        raise Unsupported("it runs a loop for each entry of a long array")
    if any(is_key(x.dtype) or x.dtype == float0 for x in (*program.in_avals, *program.out_avals)):
        raise Unsupported("it takes or gives a random key, or the tangent of an integer")
