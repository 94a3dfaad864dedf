"""Analysing many studies at once, in as few batches as their shapes allow."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from jaxcir.inference.model import Model
from jaxcir.inference.problem import Problem, Request, make_request
from jaxcir.models.study import Study
from jaxcir.reports.analysis import as_names
from jaxcir.reports.findings import Findings, examine, to_reports
from jaxcir.reports.report import Report
from jaxcir.results.intervals import checked_level
from jaxcir.results.layout import Layout
from jaxcir.simulation.batch import batch


def analyze_groups(
    model: Model,
    studies: Mapping[Any, Study],
    *,
    profile: Sequence[str] | None = None,
    confidence_level: float = 0.95,
    dispersion: Any = 1.0,
    progress: bool | None = None,
) -> dict[Any, Report]:
    """The report of `analyze` for each study of a dict, such as `read_studies` gives, in the same order.

    Shorter studies are padded with occasions that did not take place, so that they share a batch. A study
    with no estimate has that as its report's status, and neither warns nor stops the others.

    >>> sites = {"Upper": jc.Study(removals=[60, 31, 14]), "Weir": jc.Study(removals=[5, 7])}
    >>> {site: report.status.name for site, report in jc.analyze_groups(jc.models.removal(), sites).items()}
    {'Upper': 'OK', 'Weir': 'UNBOUNDED'}
    """
    if not isinstance(studies, Mapping) or not all(isinstance(study, Study) for study in studies.values()):
        raise ValueError("studies must be a dict of Study objects")
    level, reports = checked_level(confidence_level), dict[Hashable, Report]()
    options, row = make_request(model, None, None, None, dispersion), _Row(model, as_names(profile), level)
    for schedule, keys in _batches(studies).items():
        members = [studies[key] for key in keys]
        findings = batch(Partial(row, options), _padded(members, schedule[1]), progress=progress)
        layouts = [_layout(model, study.schedule, schedule[0], study.classes) for study in members]
        reports |= dict(zip(keys, to_reports(model, findings, level, layouts), strict=True))
    return {key: reports[key] for key in studies}


@dataclass(frozen=True)
class _Row:
    model: Model
    names: tuple[str, ...] | None
    level: float

    def __call__(self, options: Request, study: Study) -> Findings:
        return examine(self.model, self.names, self.level, options._replace(data=study)).findings


def _batches(studies: Mapping[Any, Study]) -> dict[tuple[int, str], list[Hashable]]:
    """Studies of as many classes join the longest schedule that begins with their own."""
    shapes = {key: (study.removals.shape[1], study.schedule) for key, study in studies.items()}
    longest_first = sorted(set(shapes.values()), key=lambda shape: (-len(shape[1]), shape))
    homes = {
        (n, schedule): next(other for other in longest_first if other[0] == n and other[1].startswith(schedule))
        for n, schedule in longest_first
    }
    batches: dict[tuple[int, str], list[Hashable]] = {}
    for key, shape in shapes.items():
        batches.setdefault(homes[shape], []).append(key)
    return batches


def _padded(studies: Sequence[Study], schedule: str) -> Study:
    """One stack, with zeros for the occasions that a study lacks."""

    def fill(path: Any, blank: np.ndarray) -> np.ndarray:
        stacked = np.zeros((len(studies), *blank.shape))
        for row, study in zip(stacked, studies, strict=True):
            if (given := getattr(study, path[0].name)) is not None:
                row[: len(given)] = given
        return stacked

    return jax.tree.map_with_path(fill, _blank(schedule, studies[0].removals.shape[1]))


def _blank(schedule: str, n_classes: int, classes: Sequence[str] | None = None) -> Study:
    counts, removals = (np.zeros((schedule.count(event), n_classes)) for event in "SR")
    return Study(counts=counts if len(counts) else None, removals=removals, schedule=schedule, classes=classes)


@cache
def _layout(model: Model, schedule: str, n_classes: int, classes: tuple[str, ...] | None) -> Layout:
    request = Request(_blank(schedule, n_classes, classes), {}, {}, True)
    return jax.eval_shape(lambda request: Problem(model, request).layout, request)
