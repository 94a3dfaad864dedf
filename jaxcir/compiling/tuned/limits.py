"""How large a program may be. Past these sizes, making its tape takes longer than XLA takes to compile its arrays.

What counts most is the size of each search, so that a model is treated alike by every tool and in any batch.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

from jaxcir.compiling.tuned.graph import Graph, OverBudget, Unsupported
from jaxcir.compiling.tuned.programs import survey
from jaxcir.numerics.types import Jaxpr

# For a program with no marked one inside it, such as a search. One that holds some may be so many times as large.
_MAX_ELEMENTS, _MAX_NODES, _WITH_SEARCHES = 2_000_000, 150_000, 5

# Finding that a program has too many nodes takes a second, so it is found once.
_over_budget: WeakSet[Jaxpr] = WeakSet()


def node_budget(program: Jaxpr) -> int:
    """Raises `Unsupported` if the program, or a marked one inside it, is known to be too large."""
    for part in (*survey(program).marked, program):
        most = _MAX_ELEMENTS * _allowance(part)
        if survey(part).elements + sum(aval.size for aval in part.in_avals) > most:
            raise Unsupported(f"its arrays have more than {most:,} elements in all")
        if part in _over_budget:
            raise Unsupported("it has too many operations")
    return _MAX_NODES * _allowance(program)


@contextmanager
def own_budget(graph: Graph, program: Jaxpr) -> Iterator[None]:
    """Holds a marked program to the budget that it would have by itself."""
    outer, own = graph.budget, graph.size + node_budget(program)
    graph.budget = min(outer, own)
    try:
        yield
    except OverBudget:
        if graph.size > own:
            _over_budget.add(program)
        raise
    finally:
        graph.budget = outer


def _allowance(program: Jaxpr) -> int:
    return _WITH_SEARCHES if survey(program).marked else 1
