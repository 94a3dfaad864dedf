"""Yearly survey indices and catches of an open population."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.models.records import LABELS, Record
from jaxcir.numerics.inputs import Inputs, as_array, numpy_for, take_names
from jaxcir.numerics.types import Numbers, Truth


@dataclass(frozen=True, init=False, eq=False)
class StockSeries(Record):
    """The data of catch-survey analysis (Hoenig & Pollock 1998, eqs. 2–4), one entry for each year.

    Args:
        recruited, prerecruits: survey indices at the start of each year. NaN marks a missing one.
        catch: the number caught in the year after the survey.
        natural_mortality: the instantaneous yearly rate M.
        catch_timing: the fraction of the year before the catch.
        prerecruit_ratio: the survey's catchability of prerecruits over that of recruited animals, q_p/q_n.
        effort: fishing effort, for `catch_survey(random_catch=True)`.
        years: labels for printing.

    The last year's prerecruits, catch and effort affect no index, so they are not used and may be left out.
    `natural_mortality` and `catch_timing` may be one number.

    >>> jc.StockSeries(recruited=[9, 7, 8], prerecruits=[3, 4], catch=[20, 25], natural_mortality=0.2).catch.shape
    (3,)
    """

    recruited: Array
    prerecruits: Array
    catch: Array
    natural_mortality: Array
    catch_timing: Array
    prerecruit_ratio: Array
    effort: Array | None
    years: tuple[str, ...] | None = field(metadata=LABELS)

    def __init__(
        self,
        *,
        recruited: Numbers,
        prerecruits: Numbers,
        catch: Numbers,
        natural_mortality: Numbers,
        catch_timing: Numbers = 0.0,
        prerecruit_ratio: Numbers = 1.0,
        effort: Numbers | None = None,
        years: Sequence[str | int] | np.ndarray | None = None,
    ) -> None:
        inputs = Inputs()
        recruited = inputs.take("recruited", recruited, (None,), positive=True, missing=True)
        shape = _at_least_two("recruited", recruited.shape)
        self._set(
            recruited,
            inputs.take(
                "prerecruits",
                _full_length("prerecruits", prerecruits, shape, np.nan),
                shape,
                positive=True,
                missing=True,
            ),
            inputs.take("catch", _full_length("catch", catch, shape, 0), shape),
            inputs.spread("natural_mortality", natural_mortality, shape),
            inputs.spread("catch_timing", catch_timing, shape, high=1),
            inputs.take("prerecruit_ratio", prerecruit_ratio, (), positive=True),
            None if effort is None else inputs.take("effort", _full_length("effort", effort, shape, 0), shape),
            take_names("years", years, shape[0]),
        )

    @property
    def survival(self) -> Array:
        """e^(−M), from each year to the next."""
        return jnp.exp(-self.natural_mortality[:-1])

    @property
    def catch_at_year_end(self) -> Array:
        """The part of each catch that would otherwise have lived to the next survey."""
        return self.catch[:-1] * self.survival ** (1 - self.catch_timing[:-1])

    def is_valid(self) -> Truth:
        """Whether traced values are all possible. A bad concrete one raises `ValueError`."""
        return _check(self, ("recruited", "prerecruits"), "prerecruit_ratio")


@dataclass(frozen=True, init=False, eq=False)
class AgeSeries(Record):
    """A `StockSeries` by age: `index` and `catch` are [year, age], for consecutive ages with no plus group.

    Args:
        natural_mortality: one number, or one for each age.
        selectivity: the survey's catchability at each age, relative to `q`.

    >>> jc.AgeSeries(index=[[50, 30], [40, 45]], catch=[[50, 10]], natural_mortality=0.2).selectivity.tolist()
    [1.0, 1.0]
    """

    index: Array
    catch: Array
    natural_mortality: Array
    catch_timing: Array
    selectivity: Array
    years: tuple[str, ...] | None = field(metadata=LABELS)

    def __init__(
        self,
        *,
        index: Numbers,
        catch: Numbers,
        natural_mortality: Numbers,
        catch_timing: Numbers = 0.0,
        selectivity: Numbers = 1.0,
        years: Sequence[str | int] | np.ndarray | None = None,
    ) -> None:
        inputs = Inputs()
        index = inputs.take("index", index, (None, None), positive=True, missing=True)
        shape = _at_least_two("index", index.shape)
        self._set(
            index,
            inputs.take("catch", _full_length("catch", catch, shape, 0), shape),
            inputs.spread("natural_mortality", natural_mortality, shape[1:]),
            inputs.spread("catch_timing", catch_timing, shape[:1], high=1),
            inputs.spread("selectivity", selectivity, shape[1:], positive=True),
            take_names("years", years, shape[0]),
        )

    @property
    def survival(self) -> Array:
        """e^(−M), from each age to the next, as [1, age]."""
        return jnp.exp(-self.natural_mortality[None, :-1])

    @property
    def catch_at_year_end(self) -> Array:
        """[year, age]: the part of each catch that would otherwise have lived to the next survey."""
        return self.catch[:-1, :-1] * self.survival ** (1 - self.catch_timing[:-1, None])

    def is_valid(self) -> Truth:
        """Whether traced values are all possible. A bad concrete one raises `ValueError`."""
        return _check(self, ("index",), "selectivity")


def _check(series: StockSeries | AgeSeries, indices: tuple[str, ...], ratio: str) -> Truth:
    inputs = Inputs()
    for name, x in vars(series).items():
        if name != "years" and x is not None:
            high = 1 if name == "catch_timing" else np.inf
            inputs.take(name, x, high=high, positive=name in (*indices, ratio), missing=name in indices)
    return inputs.valid


def _at_least_two(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    if min(shape) < 2:
        raise ValueError(f"{name} must have at least two entries along each axis; got shape {shape}")
    return shape


def _full_length(name: str, x: Numbers, shape: tuple[int, ...], fill: float) -> Array:
    x = as_array(name, x)
    if x.shape != (shape[0] - 1, *shape[1:]):
        return x
    return numpy_for(x).concatenate([x, np.full((1, *shape[1:]), fill)])
