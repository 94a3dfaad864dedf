"""When an interval or a test is not to be trusted, and what to use in its place."""

import operator
from collections.abc import Sequence
from enum import IntFlag
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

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


class Doubt(IntFlag):
    """Results hold them as an integer array, with a bit for each that applies."""

    NONE = 0
    SKEWED = 1
    FEW_ANIMALS = 2
    BIASED = 4
    FEW_DF = 8
    MANY_SMALL = 16
    UNSURE_CAPTURE = 32
    NO_VARIANCE = 64
    UNIT_OF_EFFORT = 128
    FEW_REPEATED = 256
    NO_DECLINE = 512


CALIBRATE = "calibrated_interval (--interval calibrated)"
PROFILE = "profile_interval (--interval profile)"
FIELLER = 'method="fieller"'
SPARSE_TEST = (
    "The test of fit is unreliable, as some expected counts are below 5. Judge by the residuals, or pool sparse "
    "classes or occasions."
)
_WORDS = {
    Doubt.SKEWED: "The estimate is imprecise, or near a limit of its range, so its Wald interval is unreliable. "
    "Use {}.",
    Doubt.FEW_ANIMALS: "With so few animals the interval may be too short. Use {}.",
    Doubt.FEW_DF: "The variance is estimated on fewer than 3 degrees of freedom, so the interval is wide and erratic. "
    "Use more occasions or samples, or a variance or dispersion known from similar studies.",
    Doubt.BIASED: "This estimator's bias is large beside its error here, so the interval may miss. Use {}.",
    Doubt.MANY_SMALL: "A separate abundance for each of many small samples biases what they share, and so every "
    "estimate, by more than the standard errors allow for. For removals use models.sites; in a model of your own, "
    "make the abundances latent.",
    Doubt.UNSURE_CAPTURE: "Too few animals were caught at sites with several passes to show how much capture varies, "
    "so the abundances may be far off, and their intervals too short. Use profile_interval (--interval profile); or "
    "better, a capture_sd known from similar studies (fixed=), or covariates in place of the random term.",
    Doubt.NO_VARIANCE: "A standard deviation or variance is estimated at 0, so the other intervals, profiles too, may "
    "be far too narrow. To allow for that, hold it (fixed=) at a value known from similar studies, or at the upper "
    "limit of its own profile.",
    Doubt.UNIT_OF_EFFORT: "Under the logit link, these estimates depend on the unit in which effort is measured. Use "
    'link="cloglog" (--link cloglog), under which they do not.',
    Doubt.FEW_REPEATED: "Few animals were caught at the sites with two passes or more, which alone tell capture from "
    "abundance, so the intervals may be too short. Fish more of the sites repeatedly, or use a capture_coef known from "
    "similar studies (fixed=).",
    Doubt.NO_DECLINE: "An effect on capture is shown by no decline between passes, but only by the size of the "
    "catches. Any difference in abundance that goes with it is then taken for one in capture, and nothing in these "
    "data can check that. Fish some of those sites repeatedly, or leave the term out of the capture formula.",
}


def describe(doubt: Doubt, instead: str = CALIBRATE) -> list[str]:
    """A text for each that applies."""
    return [_WORDS[one].format(instead) for one in doubt]


def combined(doubts: Sequence[Array]) -> Array:
    return reduce(operator.or_, (jnp.asarray(x, int) for x in doubts))


def of_bias(in_errors: Array) -> Array:
    return jnp.where(jnp.abs(in_errors) > _HARMFUL_BIAS, Doubt.BIASED, Doubt.NONE)


def of_pooling(spread: Array, judged: Array) -> Array:
    """From [block, parameter] arrays: the variances of the blocks' own parameters, and which of them count."""
    by_block = jnp.where(judged, jnp.minimum(spread, 1), 0).max(1, initial=0)
    is_small = by_block > _SMALL_BLOCK
    is_harmful = (is_small.sum() >= _MANY_BLOCKS) & (2 * is_small.sum() >= judged.any(1).sum())
    return jnp.where(is_harmful & (by_block.sum() > _HARMFUL_SPREAD), Doubt.MANY_SMALL, Doubt.NONE)


def of_random_capture(information: Array) -> Array:
    """From what each level shows of its own logit. Near 0, their variance has the information Σ information²/2."""
    return jnp.where(jnp.sum(information**2) / 2 < _UNSURE_VARIANCE**-2, Doubt.UNSURE_CAPTURE, Doubt.NONE)


def of_unit(share_moved: Array) -> Array:
    return jnp.where(share_moved > _HARMFUL_SHARE, Doubt.UNIT_OF_EFFORT, Doubt.NONE)


def of_counts(by_class: Array) -> Array:
    is_small = (by_class.sum() < _FEW_ANIMALS) | jnp.any(by_class < _FEW_OF_A_CLASS)
    return jnp.where(is_small, Doubt.FEW_ANIMALS, Doubt.NONE)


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
    return jnp.where(few, Doubt.FEW_ANIMALS, Doubt.NONE)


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
