"""Occasions that did not take place change no estimate. Padded with them, studies of many lengths share one program."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.model import Model
from jaxcir.inference.request import Request
from jaxcir.inference.setup import lay_out, set_up
from jaxcir.inference.space import observation_layout
from jaxcir.models.closed.study import Study
from jaxcir.numerics.inputs import take_rows
from jaxcir.reports.findings import Workings
from jaxcir.results.intervals import Interval
from jaxcir.results.layout import Layout

# A removal study of up to so many passes and classes is analysed as one of that many passes.
_USUAL_PASSES, _FEW_CLASSES = 8, 4


class Layouts(NamedTuple):
    parameters: Layout
    quantities: Layout
    observations: Layout | None


class Padded(NamedTuple):
    request: Request
    own: Layouts  # of the study as it was given


def layouts_of(model: Model, study: Study) -> Layouts:
    return jax.eval_shape(lambda request: _layouts(model, request), Request.of(study))


def blank_study(schedule: str, n_classes: int, classes: Sequence[str] | None = None, *, estimated: bool) -> Study:
    """`estimated` says whether its removals have variances."""
    counts, removals = (np.zeros((schedule.count(event), n_classes)) for event in "SR")
    return Study(
        counts=counts if len(counts) else None,
        removals=removals,
        schedule=schedule,
        classes=classes,
        removals_var=0 if estimated else None,
    )


def padded_stack(studies: Sequence[Study], schedule: str) -> Study:
    """One stack, with zeros for the occasions that a study lacks."""

    def fill(path: tuple[jax.tree_util.GetAttrKey], blank: np.ndarray) -> np.ndarray:
        stacked = np.zeros((len(studies), *blank.shape))
        for row, study in zip(stacked, studies, strict=True):
            if (given := getattr(study, path[0].name)) is not None:
                row[: len(given)] = given
        return stacked

    first = studies[0]
    return jax.tree.map_with_path(
        fill, blank_study(schedule, first.removals.shape[1], estimated=first.removals_var is not None)
    )


def with_usual_passes(model: Model, request: Request) -> Padded | None:
    """A short removal study, padded; or None if it is another kind, or if that would change its model."""
    study = request.data
    if model.cache_key is None or request.start or not isinstance(study, Study) or study.counts is not None:
        return None
    if study.removals.ndim != 2 or len(study.removals) >= _USUAL_PASSES or study.removals.shape[1] > _FEW_CLASSES:
        return None
    padded = take_rows(padded_stack([study], "R" * _USUAL_PASSES), 0).labelled_like(study)
    try:
        parameters = jax.eval_shape(lambda request: _checked_parameters(model, request), Request.of(padded))
    except ValueError:  # the model has a label for each pass, or is for other data, which its fit will say
        return None
    own = layouts_of(model, study)
    return Padded(request._replace(data=padded), own) if parameters == own.parameters else None


def trimmed(workings: Workings, own: Layouts) -> Workings:
    """Without the padding in its fit, intervals and test. `to_reports` trims the findings."""
    fit, intervals, test = jax.tree.map(np.asarray, workings[:3])
    layout, places, known = own.quantities, fit.layout.places_of(own.quantities), fit.uncertainty

    def leading(name: str, x: Array) -> Array:
        return x[(*map(slice, layout.shape(name)), ...)]

    fit = replace(
        fit,
        layout=layout,
        **{key: {name: leading(name, x) for name, x in getattr(fit, key).items()} for key in ("value", "se")},
        ranges=tuple(end[places] for end in fit.ranges),
        uncertainty=replace(known, jacobian=known.jacobian[places], weighted=known.weighted[places]),
        flags=replace(fit.flags, culprits=fit.flags.culprits[places]),
    )
    intervals = {name: Interval(*(leading(name, end) for end in ends)) for name, ends in intervals.items()}
    made = test.layout.places_of(own.observations)
    test = replace(
        test,
        layout=own.observations,
        **{key: getattr(test, key)[made] for key in ("observed", "expected", "residuals")},
    )
    fit, intervals, test = jax.device_put((fit, intervals, test))
    return Workings(fit, intervals, test, workings.findings)


@compiled_without_labels
def _checked_parameters(model: Model, request: Request) -> Layout:
    return set_up(model, request).space.parameters


@compiled_without_labels
def _layouts(model: Model, request: Request) -> Layouts:
    start, parameters, quantities = lay_out(model, data := request.data)
    observations = observation_layout(model, data, model.moments(start, data)[0]) if model.moments else None
    return Layouts(parameters, quantities, observations)
