"""The fit of a pool, put together from a report on each of its blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.diagnosing import kinds_of_counts, kinds_of_limits
from jaxcir.inference.dispersion import dispersion_factor, fitted_variance
from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Params
from jaxcir.inference.pooling.blocks import Block, eliminate_own, summed, widened
from jaxcir.inference.pooling.problem import PooledProblem
from jaxcir.inference.problem import Outcome, Problem
from jaxcir.inference.regression import flat_coordinates, generalised_inverse
from jaxcir.inference.reporting import expected_information, report
from jaxcir.matrices.dense import inverse, root_of
from jaxcir.numerics.inputs import take_rows
from jaxcir.numerics.types import Truth
from jaxcir.results.conditional import ConditionalFactor, ImplicitFactor
from jaxcir.results.estimate import Fit
from jaxcir.results.status import Status
from jaxcir.results.thresholds import of_pooling
from jaxcir.results.uncertainty import Uncertainty
from jaxcir.results.variance import EstimatedVariance
from jaxcir.search.elimination import diagonal_of
from jaxcir.search.maximize import maximize
from jaxcir.search.optimum import Optimum
from jaxcir.search.signs import SHORT

# A shared parameter whose variance is this many times what it would be if all else were known is not identified.
_MOST_INFLATION = 1e11


def pooled_fit(problem: PooledProblem, information: str) -> Fit:
    included, is_shared = problem.included, problem.is_shared
    search = problem.search._replace(n_starts=problem.request.n_starts)
    optimum = maximize(partial(problem.surface, wanted=included), search)
    blocks = problem.blocks(optimum.point, included)
    points = jnp.where(included[:, None], blocks.point, jnp.nan)
    outcome = _judge_shared(problem, optimum, blocks)
    if information == "expected":
        blocks, outcome = _with_expected_information(problem, blocks, outcome)
    dispersion = dispersion_factor(problem, points)

    def report_block(block: Problem, best: Block) -> tuple[Fit, Array, Sequence[ImplicitFactor]]:
        own = widened(best.optimum.covariance, is_shared)
        moves = eliminate_own(best.information, own, is_shared)[0]
        shared = moves @ outcome.optimum.covariance
        block = block.settled(best.point)
        fit = report(block, _judge_block(block, best, outcome, moves, is_shared), own + shared @ moves.T, dispersion)
        slopes, conditional, predicted = (
            fit.uncertainty.jacobian,
            fit.uncertainty.conditional,
            fit.uncertainty.predicted,
        )
        loadings = [slopes @ root_of(dispersion * own)]
        loadings += [replace(conditional, implicit=()).within(slice(0, block.layout.size))] if conditional else []
        implicit = conditional.implicit if conditional else ()
        due_to_shared = Uncertainty(slopes @ moves, dispersion * slopes @ shared, predicted=predicted)
        return replace(fit, uncertainty=due_to_shared), jnp.concatenate(loadings, 1), implicit

    fits, loadings, implicit = problem.each(report_block, blocks)
    own_free = included[:, None] & problem.setups.space.free & ~is_shared[None, :]
    whole = _gathered(problem, fits, loadings, implicit, _overall(outcome, fits.status))
    return replace(
        whole,
        log_likelihood=jnp.where(whole.status <= Status.UNBOUNDED, optimum.log_likelihood, jnp.nan),
        n_params=problem.search.free.sum() + own_free.sum(),
        iterations=optimum.iterations,
        fingerprint=summed(fits.fingerprint, included),
        observes=problem.model.observes,
        signature=summed(fits.signature, included),
        point=points,
        flags=replace(whole.flags, kinds=_kinds(problem, blocks, points, optimum.drift)),
        uncertainty=replace(whole.uncertainty, variance=_estimated_variance(problem, blocks, points)),
    )


def _judge_shared(problem: PooledProblem, optimum: Optimum, blocks: Block) -> Outcome:
    """Information that cancels leaves more rounding error than the search allows for, which can hide a ridge."""
    included, search = problem.included, problem.search
    inflation = diagonal_of(optimum.covariance) * jnp.abs(diagonal_of(summed(blocks.information, included)))
    optimum = optimum._replace(flat=optimum.flat | (optimum.interior & search.free & (inflation > _MOST_INFLATION)))
    any_one, sharing = problem.block(jnp.argmax(included)), problem.sharing
    setup = any_one.setup._replace(space=sharing.space, search=search._replace(wanted=sharing.search.wanted))
    saturated: Truth = np.False_
    if problem.model.moments:
        spare = problem.each(lambda block: _spare_given_shared(block, problem.is_shared))
        saturated = summed(jnp.maximum(spare, 0), included) < search.free.sum()
    return single_problem(any_one.model, any_one.request, setup).judge(optimum, saturated, _confounded_shared(problem))


def _confounded_shared(problem: PooledProblem) -> Truth:
    """`Problem.confounded`, from what each block has left once its own coefficients have taken their part."""
    is_framed = problem.sharing.space.is_framed
    if not np.any(is_framed & problem.is_shared):
        return np.zeros(len(is_framed), bool)

    def left(block: Problem) -> Array:
        information = block.first_order_information()
        own = generalised_inverse(information, block.space.free & is_framed & ~problem.is_shared)
        return eliminate_own(information, own, problem.is_shared)[1]

    information = summed(problem.each(left), problem.included) / problem.n_blocks
    return flat_coordinates(information, problem.search.free & is_framed)


def _judge_block(block: Problem, best: Block, shared: Outcome, moves: Array, is_shared: np.ndarray) -> Outcome:
    """A block's own parameters run to a limit by themselves, or because the shared ones that they follow do."""
    own, outer = best.optimum, shared.optimum
    unit = jnp.sqrt(jnp.abs(diagonal_of(widened(own.covariance, is_shared))))
    least = SHORT * jnp.where(block.search.linear & ~is_shared, jnp.maximum(jnp.abs(best.point), unit), 1)
    dragged = jnp.where(is_shared, outer.drift, moves @ outer.tail)
    drift = widened(own.drift, is_shared)
    drift = jnp.where(drift != 0, drift, jnp.where(is_shared | (jnp.abs(dragged) > least), dragged, 0))
    swayed = jnp.abs(moves) @ outer.undetermined.astype(float) > least
    optimum = outer._replace(
        point=best.point,
        drift=drift,
        undetermined=(widened(own.undetermined, is_shared) | swayed) & (drift == 0),
        flat=widened(own.flat, is_shared),
        lost=widened(own.lost, is_shared) + outer.lost @ moves.T,
        strides=widened(own.strides, is_shared) + outer.strides,
        converged=own.converged,
    )
    saturated: Truth = np.False_
    if block.model.moments:
        saturated = _spare_given_shared(block, is_shared) < 0
    optimum, status, culprits = block.judge(optimum, saturated, block.confounded(~is_shared))
    fails_all = (shared.status > Status.UNBOUNDED) & (status != Status.INVALID_DATA)
    return Outcome(
        optimum, jnp.where(fails_all, shared.status, status), jnp.where(fails_all, shared.culprits, culprits)
    )


def _spare_given_shared(block: Problem, is_shared: np.ndarray) -> Array:
    """The observations that a block has left, once it has paid for its own parameters alone."""
    return block.spare_at_start("fit") + jnp.sum(block.space.free & is_shared)


def _with_expected_information(problem: PooledProblem, blocks: Block, outcome: Outcome) -> tuple[Block, Outcome]:
    is_shared, own = problem.is_shared, np.flatnonzero(~problem.is_shared)

    def redone(block: Problem, best: Block) -> tuple[Block, Array]:
        information = expected_information(block, best.point)
        covariance = inverse(information, widened(best.optimum.regular, is_shared) & block.space.free)
        optimum = best.optimum._replace(covariance=covariance[own][:, own])
        _, left = eliminate_own(information, covariance, is_shared)
        return best._replace(optimum=optimum, information=information), left

    blocks, left = problem.each(redone, blocks)
    covariance = inverse(summed(left, problem.included), outcome.optimum.regular)
    return blocks, outcome._replace(optimum=outcome.optimum._replace(covariance=covariance))


def _overall(shared: Outcome, statuses: Array) -> Array:
    """`OK` only if every block is. One that fails by itself makes it no worse than `BOUNDARY`, while others stand."""
    drags_some = jnp.any(shared.optimum.drift != 0) & jnp.any(statuses == Status.UNBOUNDED)
    trouble = jnp.minimum(statuses.max(), jnp.where(drags_some, np.int32(Status.UNBOUNDED), np.int32(Status.BOUNDARY)))
    return jnp.maximum(jnp.maximum(shared.status, statuses.min()), trouble)


def _gathered(
    problem: PooledProblem, fits: Fit, loadings: Array, implicit: Sequence[ImplicitFactor], status: Array
) -> Fit:
    """One fit from those of the blocks. A shared entry is taken from the soundest block that makes use of it."""
    layout, setups, n_blocks = problem.layout, problem.setups, problem.n_blocks
    is_used = jax.vmap(partial(fits.layout.flatten, default=1))(setups.space.parameters.unflatten(setups.space.free))
    soundest = jnp.argmin(fits.status[:, None] + len(Status) * (1 - is_used), 0)

    def flat(rows: Array) -> Array:
        """From [block, entry, ...] to [entry of the whole, ...]."""
        spans = [(name in problem.stack.shared, fits.layout.span(name)) for name in layout.names]
        return jnp.concatenate(
            [
                rows[soundest[span], np.arange(span.start, span.stop)]
                if is_shared
                else rows[:, span].reshape(n_blocks * (span.stop - span.start), *rows.shape[2:])
                for is_shared, span in spans
            ]
        )

    def named(arrays: Params) -> Params:
        whole = layout.unflatten(flat(jax.vmap(partial(fits.layout.flatten, default=np.nan))(arrays)))
        return {name: whole[name] for name in arrays}

    n_own = loadings.shape[2]
    block_of = flat(jnp.broadcast_to(jnp.arange(n_blocks)[:, None], loadings.shape[:2]))
    columns = block_of[:, None] * n_own + np.arange(n_own)[None, :]
    values = jnp.nan_to_num(flat(loadings), posinf=0, neginf=0)
    rows, best = jnp.arange(layout.size)[:, None], take_rows(fits, jnp.argmin(fits.status))
    conditional = ConditionalFactor.of_sparse(layout.size, n_blocks * n_own, rows, columns, values)

    def of_all(part: ImplicitFactor) -> ImplicitFactor:
        """Each block's copies become copies of the whole."""
        part = jax.tree.map(partial(jnp.nan_to_num, posinf=0, neginf=0), part)
        part = replace(part, rows=jax.vmap(lambda places, rows: places[rows])(problem.places, part.rows))
        return replace(jax.tree.map(lambda x: lax.collapse(x, 0, 2), part), variances=flat(part.variances))

    conditional = replace(conditional, implicit=tuple(map(of_all, implicit)))
    return replace(
        best,
        layout=layout,
        value=named(fits.value),
        se=named(fits.se),
        interior_params=named(fits.interior_params),
        status=status,
        statuses=fits.status,
        ranges=jax.tree.map(flat, fits.ranges),
        uncertainty=replace(jax.tree.map(flat, fits.uncertainty), conditional=conditional),
        flags=replace(best.flags, culprits=flat(fits.flags.culprits)),
    )


def _kinds(problem: PooledProblem, blocks: Block, points: Array, drift: Array) -> Array:
    own = np.flatnonzero(~problem.is_shared)
    judged = problem.included[:, None] & (problem.setups.search.free & problem.block(0).targets[None, :])[:, own]
    kinds = of_pooling(
        jnp.where(blocks.optimum.interior, blocks.optimum.spread, np.inf), judged & problem.search.free.any()
    )
    if problem.latent:
        collapsed = problem.each(
            lambda block, best: kinds_of_limits(block, widened(best.optimum.drift, problem.is_shared) + drift), blocks
        )
        kinds |= jnp.where(problem.included, collapsed, 0).max()
    return kinds | kinds_of_counts(problem, points) if problem.model.moments else kinds


def _estimated_variance(problem: PooledProblem, blocks: Block, points: Array) -> EstimatedVariance | None:
    if problem.request.dispersion is None:
        return EstimatedVariance(jnp.maximum(problem.degrees_of_freedom(points, "fit"), 0).astype(float))
    if not (problem.declared("estimates_variance") and problem.model.moments):
        return None

    def of_block(block: Problem, best: Block) -> EstimatedVariance:
        interior = widened(best.optimum.interior, problem.is_shared) | problem.is_shared
        return fitted_variance(block, best.point, interior, paid_for=problem.is_shared)

    total = summed(problem.each(of_block, blocks), problem.included)
    return replace(total, df=jnp.maximum(total.df - problem.search.free.sum(), 1))
