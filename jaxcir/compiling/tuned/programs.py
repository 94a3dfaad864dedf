"""What can be told of a jaxpr without translating it."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from jax.extend.core import jaxprs_in_params

from jaxcir.numerics.programs import inner_program, opened, solver_of
from jaxcir.numerics.types import Jaxpr

Equation: TypeAlias = Jaxpr
# For each result of a program, whether anything reads it.
Kept = tuple[bool, ...]


class Survey(NamedTuple):
    primitives: frozenset[str]
    dtypes: frozenset[np.dtype]
    elements: int  # about how many the translation will visit
    equations: int  # how many XLA would compile
    marked: tuple[Jaxpr, ...]  # the programs inside it that are `rowwise`
    has_long_queue: bool  # whether some loop over rows would spend more on moving them up than on its work


# Words that cost little to move, however small the loop.
_SHORT_QUEUE = 200

_surveys: WeakKeyDictionary[Jaxpr, Survey] = WeakKeyDictionary()


def survey(program: Jaxpr) -> Survey:
    jaxpr = opened(program)
    if jaxpr not in _surveys:
        primitives, dtypes, elements = set(), {var.aval.dtype for var in (*jaxpr.invars, *jaxpr.constvars)}, 0
        marked, has_long_queue, equations = [], False, len(jaxpr.eqns)
        for eqn in jaxpr.eqns:
            if eqn.primitive.name == "rowwise":
                marked.append(inner_program(eqn))
            primitives.add(eqn.primitive.name)
            dtypes.update(var.aval.dtype for var in eqn.outvars)
            elements += _elements(eqn)
            for inner in _surveys_inside(eqn):
                primitives |= inner.primitives
                dtypes |= inner.dtypes
                marked += inner.marked
                equations += inner.equations
                has_long_queue |= inner.has_long_queue or _is_long_queue(eqn, inner)
                elements += inner.elements * (1 if "while" in inner.primitives else _length(eqn))
        _surveys[jaxpr] = Survey(
            frozenset(primitives), frozenset(dtypes), elements, equations, tuple(marked), has_long_queue
        )
    return _surveys[jaxpr]


def loops_inside(program: Jaxpr) -> bool:
    return "while" in survey(program).primitives


def _surveys_inside(eqn: Equation) -> Iterator[Survey]:
    is_solve = eqn.primitive.name == "custom_linear_solve"
    return map(survey, solver_of(eqn)[:1] if is_solve else jaxprs_in_params(eqn.params))


def _length(eqn: Equation) -> int:
    return eqn.params.get("length") or eqn.params.get("rows") or 1


def _is_long_queue(eqn: Equation, body: Survey) -> bool:
    if _length(eqn) == 1 or "while" not in body.primitives:
        return False
    waiting = [atom.aval for atom in (*eqn.invars, *eqn.outvars) if atom.aval.shape[:1] == (_length(eqn),)]
    return sum(aval.size for aval in waiting) > max(body.elements, _SHORT_QUEUE)


def _elements(eqn: Equation) -> int:
    size = sum(var.aval.size for var in eqn.outvars)
    if eqn.primitive.name == "dot_general":
        [summed, _], _ = eqn.params["dimension_numbers"]
        return 2 * size * prod(eqn.invars[0].aval.shape[axis] for axis in summed)
    return size
