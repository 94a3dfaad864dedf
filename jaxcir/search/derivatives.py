"""What Newton's method needs to know of an objective at one point."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from jaxcir.compiling import jacobian


class Quadratic(NamedTuple):
    log_likelihood: Array
    gradient: Array
    information: Array  # minus the Hessian


# An objective, as the search sees it.
Surface = Callable[[Array], Quadratic]


def derivatives(objective: Callable[[Array], Array], point: Array) -> Quadratic:
    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        log_likelihood, slope = jax.value_and_grad(objective)(point)
        return slope, (log_likelihood, slope)

    hessian, (log_likelihood, slope) = jacobian(gradient, point)
    return Quadratic(log_likelihood, slope, -hessian)
