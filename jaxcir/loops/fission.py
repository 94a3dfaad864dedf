"""Takes out of a scan all that need not wait for the step before, and does that for every step at once.

The state of a series is often just its last latent variable, or a running total. Then no loop is left at all.
"""

from collections.abc import Collection, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcir.numerics.programs import Node, Program, is_variable


class Scan:
    """`body` takes the state and a row; and gives the next state and that row's results."""

    def __init__(self, body: Program, first: Sequence[Array], rows: Sequence[Array], length: int) -> None:
        self.body, self.jaxpr, self.length, self.first = body, body.closed.jaxpr, length, first
        inputs, n_state = self.jaxpr.invars, len(first)
        self.before, self.after = inputs[:n_state], self.jaxpr.outvars[:n_state]
        self.fixed = dict(zip(self.jaxpr.constvars, body.closed.consts, strict=True))
        self.stacked = dict(zip(inputs[n_state:], rows, strict=True))
        self.last: dict[int, Array] = {}

    def run(self) -> list[Array]:
        """The last state, and then the stacked results."""
        made = self._ready(self.fixed)
        self.fixed |= dict(zip(made, self._part(made, {}), strict=True))
        while True:
            made = self._ready({*self.fixed, *self.stacked})
            self.stacked |= dict(zip(made, self._at_once(made), strict=True))
            waiting = [i for i in range(len(self.first)) if i not in self.last]
            if not waiting:
                return [
                    *(x for _, x in sorted(self.last.items())),
                    *self._at_once(self.jaxpr.outvars[len(self.first) :]),
                ]
            self._find_some(waiting)

    def _find_some(self, waiting: list[int]) -> None:
        unknown = {self.before[i] for i in waiting}
        reads = {i: self.body.sources(self.after[i], unknown, self.stacked) for i in waiting}
        totals = [i for i in waiting if self._is_total(i)]
        for i in waiting:
            if not reads[i]:
                return self._record(i, self._at_once([self.after[i]])[0])
            if i in totals and reads[i] == {self.before[i]}:
                [added] = self._at_once([self.after[i]], {self.before[i]: jnp.zeros_like(self.first[i])})
                self._record(i, self.first[i] + jnp.cumsum(added, 0, added.dtype))
                self.last[i] = self.first[i] + added.sum(0, added.dtype)
                return None

        def is_fed_back(i: int) -> bool:
            return any(self.before[i] in reads[j] for j in waiting if j != i or i not in totals)

        while not all(map(is_fed_back, waiting)):
            waiting = list(filter(is_fed_back, waiting))
        return self._in_turn(waiting)

    def _record(self, i: int, after: Array) -> None:
        every = jnp.concatenate([jnp.asarray(self.first[i], after.dtype)[None], after])
        self.stacked[self.before[i]], self.last[i] = every[:-1], after[-1]

    def _in_turn(self, places: list[int]) -> None:
        before, after = [self.before[i] for i in places], [self.after[i] for i in places]
        steps = self.body.equations(after, {*self.fixed, *self.stacked})
        read = self.body.sources(after, self.stacked, self.fixed)
        given = [x for x in self.stacked if x in read]
        kept = self._read_later([*before, *(x for eqn in steps for x in eqn.outvars)], steps)

        def step(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
            results = self._part([*after, *kept], dict(zip([*before, *given], [*state, *row], strict=True)))
            return results[: len(after)], results[len(after) :]

        rows = [self.stacked[x] for x in given]
        last, results = lax.scan(step, [self.first[i] for i in places], rows, length=self.length)
        self.stacked |= dict(zip(kept, results, strict=True))
        self.last |= dict(zip(places, last, strict=True))
        self.jaxpr = self.jaxpr.replace(eqns=_without(self.jaxpr.eqns, steps))

    def _ready(self, known: Collection[Node]) -> list[Node]:
        """What can be made from these, and is read by what cannot."""
        known, steps = set(known), []
        for eqn in self.jaxpr.eqns:
            if all(x in known for x in filter(is_variable, eqn.invars)):
                known.update(eqn.outvars)
                steps.append(eqn)
        self.jaxpr = self.jaxpr.replace(eqns=_without(self.jaxpr.eqns, steps))
        return self._read_later([x for eqn in steps for x in eqn.outvars], [])

    def _read_later(self, nodes: list[Node], done: list[Node]) -> list[Node]:
        atoms = [*self.jaxpr.outvars, *(x for eqn in _without(self.jaxpr.eqns, done) for x in eqn.invars)]
        read = set(filter(is_variable, atoms))
        return [x for x in nodes if x in read]

    def _is_total(self, i: int) -> bool:
        """Whether that entry of the state is only added to."""
        sums = {self.before[i]}
        for eqn in self.body.equations([self.after[i]], {*self.fixed, *self.stacked}):
            has_it = [is_variable(x) and x in sums for x in eqn.invars]
            if any(has_it):
                is_alike = len({(x.aval.shape, x.aval.dtype) for x in (self.before[i], *eqn.outvars)}) == 1
                if not (is_alike and (eqn.primitive.name, *has_it) in _ADDING):
                    return False
                sums.update(eqn.outvars)
        return is_variable(self.after[i]) and self.after[i] in sums and self.before[i].aval.dtype != bool

    def _at_once(self, wanted: list[Node], given: dict[Node, Array] | None = None) -> list[Array]:
        read = self.body.sources(wanted, self.stacked, {*self.fixed, *(given or ())})
        nodes = [x for x in self.stacked if x in read]

        def one(row: list[Array]) -> list[Array]:
            return self._part(wanted, dict(zip(nodes, row, strict=True)) | (given or {}))

        return jax.vmap(one, axis_size=self.length)([self.stacked[x] for x in nodes])

    def _part(self, wanted: list[Node], given: dict[Node, Array]) -> list[Array]:
        inputs = {x: value for x, value in self.fixed.items() if x not in self.jaxpr.constvars}
        return [jnp.asarray(x) for x in self.body.run(wanted, inputs | given)]


_ADDING = (("add", True, False), ("add", False, True), ("sub", True, False), ("convert_element_type", True))


def _without(equations: Sequence[Node], done: Sequence[Node]) -> list[Node]:
    gone = set(map(id, done))
    return [eqn for eqn in equations if id(eqn) not in gone]
