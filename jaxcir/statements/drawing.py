"""A simulation from a statement.

A statement may read the data anywhere, before or after it says how they arise. So each array is drawn once all that
it reads have been. Those that read one another, or their own earlier entries, are drawn again and again with the same
keys. Each round gets at least one more entry right, and so they settle at a draw from their joint distribution.

Two kinds of statement have no such draw, and give NaN: one in which an entry's distribution is made from that entry,
and one that takes from its design something that the draw then changes, as a fit of the draw would see another model.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import rowwise
from jaxcir.inference.model import Params
from jaxcir.numerics.programs import Node, Program, is_variable, paired
from jaxcir.numerics.types import PyTree
from jaxcir.statements.observations import Draw, Place, placed
from jaxcir.statements.records import Run
from jaxcir.statements.scoring import given_parameters

# Draws within the first share of each other differ by rounding, and so do sums of them within the second.
_ROUNDING, _SAME = 1e-14, 1e-9


class _Results(NamedTuple):
    parameters: Params
    latents: Params
    drawn: list[Array]  # the whole array at each place
    failures: list[Array]
    parts: list[Array]  # each observation's own draw
    entrywise: list[Array]  # of each observation
    placed: list[Array]  # the same, as the whole array at each place


class Drawing:
    """`interpret(key, data, design)` runs the statement, which draws at `places`. No key gives the mean data."""

    def __init__(
        self,
        interpret: Callable[..., Run],
        places: Sequence[Place],
        key: Array | None,
        params: Params,
        design: PyTree,
    ) -> None:
        self.design, self.is_random, self.places = design, key is not None, places

        def traced(key: Array | None, data: PyTree, design: PyTree) -> _Results:
            run = interpret(key, data, design)
            record, parameters = run.record, {name: x.value for name, x in run.parameters.items()}
            wholes = parameters | dict(enumerate(jax.tree.leaves(design)))
            parts = {place: [(x.positions, x.value) for x in record.draws if x.site.place == place] for place in places}
            drawn = [placed(wholes[place].astype(float), parts[place]) for place in places]
            # Where NaN would pass for missing, a draw that failed must spoil the rest.
            failures = [draw.has_failed.any() for draw in record.draws] if run.allows_missing else []
            failures += [~jnp.isfinite(x) for x in record.factors]
            values, entrywise = [x.value for x in record.draws], [x.entrywise for x in record.draws]
            whole = [_entrywise_at(place, jnp.zeros(wholes[place].shape), record.draws) for place in places]
            return _Results(parameters, dict(record.latents), drawn, failures, values, entrywise, whole)

        leaves, structure = jax.tree.flatten(design)
        data = jax.tree.unflatten(structure, [x.astype(float) if i in places else x for i, x in enumerate(leaves)])
        self.program = Program.of(traced, key, data, design)
        self.results: _Results = self.program.outputs
        self.given = paired(self.program.inputs, (key, data, design))
        self.given |= given_parameters(self.results.parameters, params)

    def run(self) -> tuple[PyTree, Params]:
        """The data, and the latent variables and redrawn parameters behind them."""
        read: dict[Place, Node] = self.results.parameters | dict(enumerate(jax.tree.leaves(self.program.inputs[1])))
        waiting = {read[place]: node for place, node in zip(self.places, self.results.drawn, strict=True)}
        given, has_failed = dict(self.given), jnp.asarray(False)
        others = [x for x in jax.tree.leaves(self.results[1:5]) if is_variable(x)]
        while waiting:
            ready = [place for place, node in waiting.items() if not self.program.sources(node, waiting, given)]
            if ready:
                # All that can be had from the same draws is kept, so that none is made twice.
                nodes = [x for x in others if x not in given and not self.program.sources(x, waiting, given)]
                given |= dict(zip(nodes, self.program.run(nodes, given), strict=True))
                values = self.program.run([waiting[place] for place in ready], given)
            else:
                ready = list(waiting)
                values, has_failed = self._settled(ready, list(waiting.values()), given)
                has_failed |= self._is_circular(read, ready, given | dict(zip(ready, values, strict=True)))
            given |= dict(zip(ready, values, strict=True))
            waiting = {place: node for place, node in waiting.items() if place not in ready}

        latents, failures = self.program.run((self.results.latents, self.results.failures), given)
        has_failed |= jnp.array(failures, bool).any() | self._changes_its_design(read, given)
        drawn = {place: jnp.where(has_failed, np.nan, given[read[place]]) for place in self.places}
        leaves, structure = jax.tree.flatten(self.design)
        data = jax.tree.unflatten(structure, [drawn.get(i, leaf) for i, leaf in enumerate(leaves)])
        return data, latents | {place: x for place, x in drawn.items() if isinstance(place, str)}

    def _is_circular(self, read: dict[Place, Node], waiting: list[Node], given: dict[Node, Array]) -> Array:
        """Whether moving an entry moves its own distribution. The last of each array stands for them all."""
        found = jnp.asarray(False)
        for place, node in zip(self.places, self.results.placed, strict=True):
            if read[place] in waiting and self.program.sources(node, [read[place]], given):
                x = given[read[place]]
                numbers = jnp.where(jnp.isnan(x), 0, 1 + np.arange(x.size).reshape(x.shape))
                is_last = numbers == numbers.max()
                moved = self.program.run(node, given | {read[place]: jnp.where(is_last, 1.5 * x + 1, x)})
                found |= jnp.any(is_last & _differ(moved, self.program.run(node, given)))
        return found

    def _changes_its_design(self, read: dict[Place, Node], given: dict[Node, Array]) -> Array:
        design = jax.tree.leaves(self.program.inputs[2])
        redrawn = {design[place]: given[read[place]] for place in self.places if isinstance(place, int)}
        nodes = [node for node in self.results.entrywise if self.program.sources(node, redrawn, given)]
        if not nodes:
            return jnp.asarray(False)
        before, after = self.program.run(nodes, given), self.program.run(nodes, given | redrawn)
        return jnp.array([_differ(a, b).any() for a, b in zip(before, after, strict=True)]).any()

    def _settled(
        self, places: Sequence[Node], nodes: list[Node], given: dict[Node, Array]
    ) -> tuple[list[Array], Array]:
        """The draws that give themselves again, and whether there are none."""
        most_rounds = 2 + sum(max(node.aval.shape, default=1) for node in nodes)

        def again(last: _Round) -> _Round:
            drawn = self.program.run(nodes, given | dict(zip(places, last.read, strict=True)))
            # An entry that failed may only have been drawn too soon.
            read = [jnp.where(jnp.isnan(new), old, new) for new, old in zip(drawn, last.read, strict=True)]
            moved = [
                jnp.any(jnp.abs(new - old) > _ROUNDING * jnp.abs(new)) for new, old in zip(read, last.read, strict=True)
            ]
            return _Round(read, drawn, jnp.array(moved).any(), last.number + 1)

        def repeat(first: _Round) -> _Round:
            return lax.while_loop(lambda last: last.has_moved & (last.number < most_rounds), again, first)

        start = [given[place] for place in places]
        first = _Round(start, start, jnp.asarray(True), jnp.asarray(np.int64(0)))
        # The mean data are differentiated, which needs a loop of a known length.
        last = rowwise(repeat)(first) if self.is_random else lax.fori_loop(0, most_rounds, lambda _, x: again(x), first)
        return last.drawn, last.has_moved


def _entrywise_at(place: Place, zeros: Array, draws: list[Draw]) -> Array:
    """Leaving out any that is of a view with another shape."""
    parts = [(x.positions, x.entrywise) for x in draws if x.site.place == place and x.entrywise.shape == x.value.shape]
    return placed(zeros, parts) if parts else zeros


def _differ(a: Array, b: Array) -> Array:
    return jnp.abs(a - b) > _SAME * (jnp.abs(a) + jnp.abs(b))


class _Round(NamedTuple):
    read: list[Array]
    drawn: list[Array]
    has_moved: Array
    number: Array
