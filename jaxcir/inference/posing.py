"""What the tools ask of a model and its data, whether it is plain, has latent variables, or is a pool."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from jax import Array

from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Model, Params
from jaxcir.inference.pooling.problem import PooledProblem
from jaxcir.inference.problem import Focus
from jaxcir.inference.request import Request
from jaxcir.inference.space import Moments
from jaxcir.results.estimate import Fit
from jaxcir.results.layout import Layout


class Posed(Protocol):
    """`Problem` says what each of these means. A point is a fit's own: for a pool, it has a row for each data set."""

    model: Model
    request: Request
    layout: Layout
    parameters: Layout
    latent: Sequence[str]

    def declared(self, name: str) -> Any: ...

    def settled(self, point: Array) -> Self: ...

    def moments(self, point: Array, tool: str) -> Moments: ...

    def degrees_of_freedom(self, point: Array, tool: str) -> Array: ...

    def degrees_of_test(self, point: Array, tool: str) -> Array: ...

    def quantities(self, params: Params) -> Params: ...

    def drawn(self, key: Array, params: Params) -> Params: ...

    def realised(self, key: Array, params: Params) -> Params: ...

    def focus(self, fit: Fit, place: Array) -> Focus: ...


def pose(model: Model, request: Request) -> Posed:
    return PooledProblem(model, request) if model.structure.stack else single_problem(model, request)
