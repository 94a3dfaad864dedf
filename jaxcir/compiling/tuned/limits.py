"""How large a program may be. Past these sizes, making its tape takes longer than XLA's way would.

What counts most is the size of each search, so that every tool treats a model alike.
"""

from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

from jaxcir.compiling.native.tape import Tape
from jaxcir.compiling.tuned.graph import Graph, OverBudget, Unsupported
from jaxcir.compiling.tuned.programs import survey
from jaxcir.numerics.types import Jaxpr

# For a program with no marked one inside it, such as a search. One that holds some may be so many times as large.
_MAX_ELEMENTS, _MAX_NODES, _WITH_SEARCHES = 2_000_000, 150_000, 5
# A job of each of these numbers of rows repays twice the size of the one before.
_DOUBLINGS = 200, 800, 3200, 12_800
# XLA is slower the more equations there are, so each so many repay the usual size once.
_EQUATIONS = 1500
# Past the usual size, a tape beats XLA only if it leaves out most of the arrays' elements.
_ELEMENTS_PER_NODE = 3
# Whatever the job. A node takes about 500 bytes.
_NODES_IN_MEMORY = 2_500_000
_MAX_WORDS = 2**15  # of memory, for a row

# Finding that a program has too many nodes takes a second, so it is found once for each allowance.
_over_budget: WeakKeyDictionary[Jaxpr, int] = WeakKeyDictionary()


def allowance_for(n_rows: int) -> int:
    """How many times the usual size a job repays."""
    return 2 ** bisect(_DOUBLINGS, n_rows)


def node_budget(program: Jaxpr, allowance: int) -> int:
    """Raises `Unsupported` if the program, or a marked one inside it, is known to be too large."""
    for part in (*survey(program).marked, program):
        most = int(_MAX_ELEMENTS * max(allowance * _searches(part), _repaid(part, 1) / 2))
        if survey(part).elements + sum(aval.size for aval in part.in_avals) > most:
            raise Unsupported(f"its arrays have more than {most:,} elements in all")
        if _over_budget.get(part, 0) >= allowance:
            raise Unsupported("it has too many operations")
    usual, sparse = _MAX_NODES * _searches(program), survey(program).elements // _ELEMENTS_PER_NODE
    return min(max(usual, int(_MAX_NODES * _repaid(program, 1)), min(usual * allowance, sparse)), _NODES_IN_MEMORY)


@contextmanager
def own_budget(graph: Graph, program: Jaxpr, allowance: int) -> Iterator[None]:
    """Holds a marked program to the budget that it would have by itself."""
    outer, own = graph.budget, graph.size + node_budget(program, allowance)
    graph.budget = min(outer, own)
    try:
        yield
    except OverBudget:
        if graph.size > own:
            _over_budget[program] = allowance
        raise
    finally:
        graph.budget = outer


def require_room(tape: Tape, program: Jaxpr, allowance: int) -> None:
    if tape.header.n_slots + tape.header.n_registers > _MAX_WORDS * min(_repaid(program, allowance), 4):
        raise Unsupported("it needs too much memory")


def _repaid(program: Jaxpr, allowance: int) -> float:
    return max(allowance, survey(program).equations / _EQUATIONS)


def _searches(program: Jaxpr) -> int:
    return _WITH_SEARCHES if survey(program).marked else 1
