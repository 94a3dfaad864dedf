"""Keeps the names of classes and years out of compiled code, for the models that use them only in printing."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec, Self, TypeVar

import jax

from jaxcir.compiling import compiled
from jaxcir.inference.model import Model
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Estimate
from jaxcir.results.layout import Layout
from jaxcir.results.verdicts import GoodnessOfFit

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Labelled:
    """A data set with labels."""

    def labelled_like(self, other: Self | None) -> Self:
        """With another's labels, or with none."""
        raise NotImplementedError


def compiled_without_labels(
    function: Callable[Concatenate[Model, Arguments], Result],
) -> Callable[Concatenate[Model, Arguments], Result]:
    """`compiled`, for a function of a model and one data set. The labels are put back in its results."""
    run: Callable[..., Result] = compiled(function)

    @wraps(function)
    def call(model: Model, *args: PyTree) -> Result:
        data = _labelled_data(model, args)
        if data is None:
            return run(model, *args)
        return _relabelled(run(model, *without_labels(model, args)), model, data)

    return call  # type: ignore[return-value]


def without_labels(model: Model, tree: PyTree) -> PyTree:
    """A user's own model may read its data's labels, so only a built-in one's are taken off."""
    data = _labelled_data(model, tree)
    return tree if data is None else _relabelled(tree, model, data.labelled_like(None))


def _labelled_data(model: Model, tree: PyTree) -> Labelled | None:
    if model.recipe is None or model.labels is None:
        return None
    return next((x for x in jax.tree.leaves(tree, _has_labels) if isinstance(x, Labelled)), None)


def _has_labels(x: object) -> bool:
    return isinstance(x, Labelled | Layout | Estimate | GoodnessOfFit)


def _relabelled(tree: PyTree, model: Model, data: Labelled) -> PyTree:
    def one(x: object) -> object:
        if isinstance(x, Labelled):
            return x.labelled_like(data)
        if isinstance(x, Layout):
            return x.labelled(model.hook("labels", "printing")(data))
        return replace(x, layout=one(x.layout)) if isinstance(x, Estimate | GoodnessOfFit) else x  # type: ignore[arg-type]

    return jax.tree.map(one, tree, is_leaf=_has_labels)
