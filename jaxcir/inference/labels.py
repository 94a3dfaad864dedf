"""Keeps the names of classes and years out of compiled code, for the models that use them only in printing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, wraps
from itertools import cycle
from typing import ParamSpec, Self, TypeVar

import jax

from jaxcir.compiling import Bound, compiled
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.model import Model
from jaxcir.inference.request import Request
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Estimate
from jaxcir.results.hypothesis_tests import GoodnessOfFit
from jaxcir.results.layout import Layout

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Labelled:
    """A data set with labels."""

    def labelled_like(self, other: Self | None) -> Self:
        """With another's labels, or with none."""
        raise NotImplementedError

    @classmethod
    def stackable(cls, members: Sequence[Self]) -> Sequence[Self]:
        """With what they must have in common to be one `stack`."""
        return members


def without_labels(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that takes a model first, and later its data. That model puts the labels back in the results.

    A user's own model or function may read the labels, so they stay on if one is among the arguments. Given
    a `Request`, the model is also made ready for its index columns.
    """

    @wraps(function)
    def call(model: Model, *args: PyTree) -> PyTree:
        model = next((for_indices(model, x.data) for x in args if isinstance(x, Request)), model)
        can_do_without = all(_ignores_labels(x, model) for x in (model, *args)) and model.labels
        data = _labelled_data(args) if can_do_without else None
        if data is None:
            return function(model, *args)  # type: ignore[arg-type, call-arg]
        bare = unlabelled(model.structure.prepare(data) if model.structure.prepare else data)
        return _relabelled(function(model, *_relabelled(args, model, bare)), model, data)  # type: ignore[arg-type, call-arg]

    return call  # type: ignore[return-value]


def compiled_without_labels(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    return without_labels(compiled(function))


def unlabelled(data: PyTree) -> PyTree:
    return jax.tree.map(lambda x: x.labelled_like(None) if _is_labelled(x) else x, data, is_leaf=_is_labelled)


def stackable(trees: Sequence[PyTree]) -> list[PyTree]:
    """Each data set made ready to be stacked with those in the same place in the other trees."""
    flat = [jax.tree.flatten(tree, _is_labelled) for tree in trees]
    if len({structure for _, structure in flat}) != 1:
        return list(trees)
    columns = [
        type(column[0]).stackable(column) if _is_labelled(column[0]) and len(set(map(type, column))) == 1 else column
        for column in zip(*(leaves for leaves, _ in flat), strict=True)
    ]
    return [jax.tree.unflatten(structure, [column[i] for column in columns]) for i, (_, structure) in enumerate(flat)]


def _ignores_labels(argument: object, first: Model) -> bool:
    """Once the data are prepared for the `first` model."""
    if isinstance(argument, Model):
        return argument.cache_key is not None and argument.structure.prepare in (None, first.structure.prepare)
    return not isinstance(argument, Bound)


def _labelled_data(args: Sequence[PyTree]) -> PyTree:
    """The first that holds any labelled data set, of which a `join` has several; or None."""
    candidates = (x.data if isinstance(x, Request) else x for x in args)
    return next((x for x in candidates if _data_sets(x)), None)


def _data_sets(tree: PyTree) -> list[Labelled]:
    return list(filter(_is_labelled, jax.tree.leaves(tree, _is_labelled)))


def _is_labelled(x: object) -> bool:
    return isinstance(x, Labelled)


def _relabelled(tree: PyTree, model: Model, data: PyTree) -> PyTree:
    """The tree with the labels of `data`. Any data sets in it come in the same order as those of `data`."""
    originals, labels = cycle(_data_sets(data)), cache(lambda: model.hook("labels", "printing")(data))

    def one(x: object) -> object:
        if isinstance(x, Labelled):
            return x.labelled_like(next(originals))
        if isinstance(x, Layout):
            return x.labelled(labels())
        return replace(x, layout=one(x.layout)) if isinstance(x, Estimate | GoodnessOfFit) else x  # type: ignore[arg-type]

    return jax.tree.map(one, tree, is_leaf=lambda x: isinstance(x, Labelled | Layout | Estimate | GoodnessOfFit))
