"""Finds the turns of a Python loop again, in the straight program that tracing made of it."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxcir.numerics.programs import Node, is_variable, opened
from jaxcir.numerics.types import Jaxpr

# A scan's derivatives cost about as much as those of three turns.
_LEAST_TURNS, _LEAST_SAVED = 4, 40
_LONGEST_TURN = 3000
# Of the longest repeats, so many are tried, as one that looks alike may be wired differently. A loop within a
# loop looks like one long one, and only some multiple of its turn is a true turn.
_N_TRIED = 50


class Source(NamedTuple):
    """Of one operand of a turn: `outside`, an atom for each turn; or else `made`, so many turns before."""

    outside: list[Node]  # if it is `made`, for the first turns, which have none before them
    made: Node = None  # as it is in the first turn
    lag: int = 0

    @property
    def identity(self) -> Hashable:
        return self.made, *map(id, self.outside)


class Repeat(NamedTuple):
    start: int
    turns: list[list[Jaxpr]]
    sources: list[list[Source]]  # for each equation of a turn

    @property
    def stop(self) -> int:
        return self.start + len(self.turns) * len(self.turns[0])


def longest_repeat(equations: Sequence[Jaxpr]) -> Repeat | None:
    if len(equations) < _LEAST_SAVED:
        return None
    numbers: dict[Hashable, int] = {}
    kinds = np.array([numbers.setdefault(_kind(eqn), len(numbers)) for eqn in equations])
    found = []
    for period in range(1, min(len(kinds) // _LEAST_TURNS, _LONGEST_TURN) + 1):
        breaks = np.flatnonzero(np.r_[True, kinds[period:] != kinds[:-period], True])
        longest = np.argmax(np.diff(breaks))
        found.append((int(breaks[longest]), period, int(np.diff(breaks)[longest] - 1) // period + 1))
    for start, period, count in sorted(found, key=lambda x: x[1] * (1 - x[2]))[:_N_TRIED]:
        # The first turn may make what all the others read, and the last may only look like them.
        for first, last in (0, count), (1, count), (0, count - 1), (2, count - 1):
            if last - first >= _LEAST_TURNS and (last - first - 1) * period >= _LEAST_SAVED:
                turns = [list(equations[start + i * period : start + (i + 1) * period]) for i in range(first, last)]
                if (sources := _wiring(turns)) is not None:
                    return Repeat(start + first * period, turns, sources)
    return None


def is_moving_slice(alike: Sequence[Jaxpr]) -> bool:
    return alike[0].primitive.name == "slice" and len({eqn.params["start_indices"] for eqn in alike}) > 1


def is_one_variable(atoms: Sequence[Node]) -> bool:
    return is_variable(atoms[0]) and all(atom is atoms[0] for atom in atoms)


def _wiring(turns: list[list[Jaxpr]]) -> list[list[Source]] | None:
    made = {
        var: (number, first)
        for number, turn in enumerate(turns)
        for eqn, model in zip(turn, turns[0], strict=True)
        for var, first in zip(eqn.outvars, model.outvars, strict=True)
    }
    found = []
    for alike in zip(*turns, strict=True):
        sources = []
        for atoms in zip(*(eqn.invars for eqn in alike), strict=True):
            origins = [made.get(atom) if is_variable(atom) else None for atom in atoms]
            lag = origins.count(None)
            first = origins[-1] and origins[-1][1]
            if origins[lag:] != [(number, first) for number in range(len(turns) - lag)]:
                return None
            sources.append(Source(list(atoms[:lag]), first, lag if first else 0))
        if is_moving_slice(alike) and not (sources[0].made is None and is_one_variable(sources[0].outside)):
            return None
        found.append(sources)
    return found


def _kind(eqn: Jaxpr) -> Hashable:
    """All about an equation but its operands, and where a slice is."""
    options = eqn.params["strides"] if eqn.primitive.name == "slice" else _described(eqn.params)
    types = tuple((x.aval.shape, x.aval.dtype) for x in (*eqn.invars, *eqn.outvars))
    return id(eqn) if eqn.effects else (eqn.primitive, options, types)


def _described(x: object) -> Hashable:
    """Programs that are traced anew at each call are compared by what they do."""
    if isinstance(x, dict):
        return tuple((name, _described(value)) for name, value in x.items())
    if isinstance(x, tuple | list):
        return tuple(map(_described, x))
    if hasattr(x, "eqns"):
        return _program(x)
    if hasattr(x, "call_wrapped"):  # a custom derivative, which is known by where it was written
        return getattr(getattr(x, "debug_info", None), "func_src_info", id(x))
    return x if isinstance(x, Hashable) else id(x)


def _program(program: Jaxpr) -> Hashable:
    jaxpr = opened(program)
    variables = [*jaxpr.constvars, *jaxpr.invars, *(var for eqn in jaxpr.eqns for var in eqn.outvars)]
    numbers = {var: i for i, var in enumerate(variables)}

    def named(atoms: Sequence[Node]) -> Hashable:
        return tuple(numbers[x] if is_variable(x) else np.asarray(x.val).tobytes() for x in atoms)

    steps = tuple((_kind(eqn), eqn.params.get("start_indices"), named(eqn.invars)) for eqn in jaxpr.eqns)
    return steps, named(jaxpr.outvars), tuple(map(id, jax.tree.leaves(getattr(program, "consts", ()))))
