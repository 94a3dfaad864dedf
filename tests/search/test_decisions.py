"""Each of the questions that Newton's method asks, on a case that it is there for and on one that it is not."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcir.search.derivatives import derivatives
from jaxcir.search.elimination import MAX_STEP, Directions, split
from jaxcir.search.maximize import Multistart, Search, _Attempts, _is_unsure, maximize
from jaxcir.search.newton import has_finished, is_close
from jaxcir.search.optimum import Optimum, Reading
from jaxcir.search.signs import Signs, has_false_curvature, has_reached_limit, is_losing_curvature
from jaxcir.search.trust import Trust

YES, NO = np.array([True]), np.array([False])


def direction(slope, curvature, induced_curvature=0.0):
    slope, curvature, induced_curvature = np.array([[slope], [curvature], [induced_curvature]], float)
    return Directions(np.eye(1), slope, curvature, 1 / abs(curvature), abs(curvature), induced_curvature, NO)


def on_tail(u):
    """Of −exp(−u), whose maximum is at infinity."""
    return direction(np.exp(-u), np.exp(-u))


def test_splitting_gives_newtons_step_and_the_inverse():
    information, gradient = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]]), np.array([1.0, -0.5, 0.3])
    found = split(gradient, information, np.ones(3, bool))
    assert_allclose(found.combined(found.newton), np.linalg.solve(information, gradient))
    assert_allclose(found.covariance(np.ones(3, bool)), np.linalg.inv(information))
    saddle = split(gradient, information * [1, 1, -1] * np.eye(3), np.ones(3, bool))
    assert saddle.combined(saddle.newton) @ gradient > 0


def test_a_direction_is_flat_only_with_neither_curvature_nor_slope():
    ridge, free = np.array([[1.0, 2], [2, 4]]), np.ones(2, bool)
    assert split(np.zeros(2), ridge, free).flat.tolist() == [True, False]
    assert not split(np.array([1e-3, 0]), ridge, free).flat.any()
    assert not split(np.zeros(2), ridge + 1e-6 * np.eye(2), free).flat.any()


def test_a_limit_is_reached_when_steps_stay_long_and_gain_nothing():
    assert has_reached_limit(on_tail(13), on_tail(12), YES)
    assert not has_reached_limit(on_tail(5), on_tail(4), YES)
    assert not has_reached_limit(on_tail(13), on_tail(12), NO)
    assert not has_reached_limit(direction(1e-7, 1e-6), direction(1e-6, 1e-6), YES)


def test_curvature_is_being_lost_only_if_the_direction_stands_still():
    assert is_losing_curvature(direction(0, 0.3), direction(0, 1), NO)
    assert not is_losing_curvature(direction(0, 0.3), direction(0.5, 1), YES)
    assert is_losing_curvature(direction(0, 0.3), direction(0, 0.3), YES)


def test_curvature_is_false_if_the_slope_elsewhere_explains_it():
    assert has_false_curvature(direction(1e-12, 1e-6, induced_curvature=1e-6), 10)
    assert not has_false_curvature(direction(1e-12, 1, induced_curvature=1e-6), 10)
    assert not has_false_curvature(direction(1e-6, 1e-6, induced_curvature=1e-6), 10)


def test_the_end_needs_precision_or_patience():
    plain, ridge = Signs(NO, NO, NO, NO), Signs(NO, NO, YES, YES)
    assert is_close(1e-9, 1e-4, 0) and not is_close(1e-9, 1, 0) and not is_close(1e-3, 1e-4, 0)
    assert has_finished(1e-13, 1, plain) and not has_finished(1e-13, 1, ridge)
    assert has_finished(1e-9, 7, plain) and not has_finished(1e-9, 7, ridge) and has_finished(1e-9, 13, ridge)


def test_a_maximum_curves_down_except_along_a_ridge():
    def is_maximum(curvature, is_ridge):
        return Reading(0.0, 0.0, np.ones(1), direction(0, curvature), Signs(NO, NO, is_ridge, is_ridge)).is_maximum

    assert is_maximum(1, NO) and not is_maximum(-1e-9, NO) and is_maximum(-1e-9, YES)


def test_further_starts_are_for_a_weak_target_or_a_limit_and_run_out():
    def is_unsure(se=0.01, drift=0.0, next_start=2, thorough=True):
        optimum = Optimum.none(1)._replace(converged=YES[0], spread=np.array([se**2]), drift=np.array([drift]))
        search = Search(
            np.zeros(1), np.zeros(1), free=YES, linear=NO, targets=YES & thorough, watched=YES, wanted=YES[0]
        )
        return _is_unsure(_Attempts(next_start, optimum), search, Multistart(thorough))

    assert not is_unsure() and is_unsure(se=0.5) and is_unsure(drift=1.0)
    assert not is_unsure(se=0.5, next_start=4)
    assert not is_unsure(se=0.5, thorough=False) and is_unsure(drift=1.0, next_start=5, thorough=False)
    assert not is_unsure(drift=1.0, next_start=6, thorough=False)


@pytest.mark.parametrize(("finite", "n_steps"), [(True, 6), (False, 1)])
def test_steps_are_cut_and_the_search_goes_back_after_losses(finite, n_steps):
    def move(trust, point, accepted, finite):
        return trust.move(point, 0.0, np.array([10.0]), 10.0, jnp.array(accepted), jnp.array(finite))

    point, trust = move(Trust.at(np.zeros(1)), np.zeros(1), True, True)
    assert point == MAX_STEP and not trust.took_whole_step
    assert trust.accepts(-1e-7, 0) and not trust.accepts(-1e-3, 0)
    for _ in range(n_steps):
        assert point > 0
        point, trust = move(trust, point, False, finite)
    assert point == 0 and trust.radius == MAX_STEP / 4


def test_a_coordinate_that_was_carried_out_to_a_limit_is_put_back():
    def height(x):
        """While the first is far from 0, the second does best at its upper limit, which stays a local maximum."""
        square, t = x[0] ** 2, jnp.tanh(x[1])
        return -(square**2) - square + 30 * square / (1 + square) * (t - 1) - t**2 + 0.9 * t**4

    start, yes = np.array([1e4, 0.1]), np.ones(2, bool)
    search = Search(start, start, free=yes, linear=np.array([True, False]), targets=~yes, watched=~yes, wanted=YES[0])
    once, again = (maximize(partial(derivatives, height), search, Multistart(retries=x)) for x in (False, True))
    assert once.drift[1] > 0 and again.interior.all() and abs(again.log_likelihood) < 1e-9
