"""When an interval or a test is not to be trusted, as the bits of each `Kind` of diagnostic."""

import operator
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.results.diagnostics import Kind
from jaxcir.results.layout import Layout

# Profiles of removals cover under 92.5% only where fewer than about 60 are caught; a class needs the second number.
_FEW_ANIMALS, _FEW_OF_A_CLASS = 75, 30
# Below this, Student's t is over 1.6 times the normal quantile, and itself rests on the errors being normal.
FEW_DF = 3
# With a larger standard error on its own scale, a Wald interval spans a factor of 7, and is often missing or off.
WIDE = 0.5
# A percentile interval from fewer rows, or degrees of freedom, covers under 93%, even for a mean.
FEW_ROWS = 25
# A bootstrap is near a limit if more than this share of its replicates end there, or fail.
NEAR_LIMIT = 0.01
# If more than this share of a bootstrap's replicates lie on one side of the estimate, their median is over one
# standard error from it, and a 95% percentile interval, which doubles that bias, covers under half of the time.
OFF_CENTRE = 0.85
# A bias of this many standard errors takes a 95% interval down to about 93.5%, where that error is itself estimated.
_HARMFUL_BIAS = 0.25
# A pool's bias, in standard errors, is about half the root of the sum of its blocks' variances on their log scales.
# It is pointed out from about half a standard error, given at least so many blocks with errors above 10%.
_HARMFUL_SPREAD, _MANY_BLOCKS, _SMALL_BLOCK = 1.0, 10, 0.01
# Of the variance of logit capture. With a larger standard error, intervals for the total cover under about 92%.
_UNSURE_VARIANCE = 0.05
# Of the sites' abundances, by a rough reckoning. The total may move by twice as much.
_HARMFUL_SHARE = 0.005
# Cochran's rule for a χ² test: no expected count below the first, and at most this share below the second.
_TINY_MEAN, _SMALL_MEAN, _MOST_SMALL = 1, 5, 0.2


def combined(kinds: Sequence[Array]) -> Array:
    return reduce(operator.or_, (jnp.asarray(x, int) for x in kinds))


def of_bias(in_errors: Array) -> Array:
    return jnp.where(jnp.abs(in_errors) > _HARMFUL_BIAS, Kind.BIASED, Kind.NONE)


def of_pooling(spread: Array, judged: Array) -> Array:
    """From [block, parameter] arrays: the variances of the blocks' own parameters, and which of them count."""
    by_block = jnp.where(judged, jnp.minimum(spread, 1), 0).max(1, initial=0)
    is_small = by_block > _SMALL_BLOCK
    is_harmful = (is_small.sum() >= _MANY_BLOCKS) & (2 * is_small.sum() >= judged.any(1).sum())
    return jnp.where(is_harmful & (by_block.sum() > _HARMFUL_SPREAD), Kind.MANY_SMALL, Kind.NONE)


def of_random_capture(information: Array) -> Array:
    """From what each level shows of its own logit. Near 0, their variance has the information Σ information²/2."""
    return jnp.where(jnp.sum(information**2) / 2 < _UNSURE_VARIANCE**-2, Kind.UNSURE_CAPTURE, Kind.NONE)


def of_unit(share_moved: Array) -> Array:
    return jnp.where(share_moved > _HARMFUL_SHARE, Kind.UNIT_OF_EFFORT, Kind.NONE)


def of_counts(by_class: Array) -> Array:
    is_small = (by_class.sum() < _FEW_ANIMALS) | jnp.any(by_class < _FEW_OF_A_CLASS)
    return jnp.where(is_small, Kind.FEW_ANIMALS, Kind.NONE)


def of_observations(
    observed: Array, means: Array, variances: Array, layout: Layout, counted: Sequence[str], may_infer: bool
) -> Array:
    """`of_counts` for those that are counts: in all, and by class over the arrays with the same classes.

    They are those named as `counted` and, if it `may_infer` more, whole numbers that vary no more than Poisson counts.
    """
    is_count = _are_counts(observed, variances, layout.mask(counted) | (may_infer & (variances <= means)), layout)
    counts = layout.unflatten(jnp.where(is_count, observed, 0))
    few = is_count.any() & (sum(x.sum() for x in counts.values()) < _FEW_ANIMALS)
    for n_classes in {shape[1] for shape in layout.shapes if len(shape) == 2} - {1}:
        names = [name for name, x in counts.items() if x.ndim == 2 and x.shape[1] == n_classes]
        by_class = sum(counts[name].sum(0) for name in names)
        few |= jnp.any(is_count & layout.mask(names)) & jnp.any(by_class < _FEW_OF_A_CLASS)
    return jnp.where(few, Kind.FEW_ANIMALS, Kind.NONE)


def has_small_means(observed: Array, means: Array, variances: Array, layout: Layout, counted: Sequence[str]) -> Array:
    is_count = _are_counts(observed, variances, layout.mask(counted) | (variances <= means), layout)
    n_small = jnp.sum(is_count & (means < _SMALL_MEAN))
    return jnp.any(is_count & (means < _TINY_MEAN)) | (n_small > _MOST_SMALL * is_count.sum())


def _are_counts(observed: Array, variances: Array, may_be: Array, layout: Layout) -> Array:
    """The observations made, in those arrays that hold only whole numbers and `may_be` counts throughout."""
    made = variances > 0
    could_be = layout.unflatten(~made | ((observed == jnp.floor(observed)) & (observed >= 0) & may_be))
    return made & jnp.concatenate([jnp.full(x.size, x.all()) for x in could_be.values()])


def is_skewed(value: np.ndarray, se: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether a value is too near a limit, for its standard error, for a Wald interval."""
    with np.errstate(all="ignore"):
        return se * (1 / (value - low) + 1 / (high - value)) > WIDE
