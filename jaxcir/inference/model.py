"""`Model`: a log-likelihood, and optional hooks that unlock further tools."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxcir.compiling import Static
from jaxcir.inference.regression import Regression
from jaxcir.numerics.types import Numbers, PyTree, Truth
from jaxcir.results.layout import Bounds, Labels
from jaxcir.results.status import Status

Params = dict[str, Array]
_LISTS_OF_NAMES = ("targets", "measured", "whole_numbers", "latent", "counted")
_NOT_HOOKS = (*_LISTS_OF_NAMES, "observes", "gaps", "estimates_variance", "advice")


class UncaughtMoments(NamedTuple):
    """The animals that were missed at each of several places, independently, given the data and the parameters.

    `units` has what one animal adds to each quantity that counts them: either an entry for each place, or one number
    for them all. Such a quantity's lower bound is its value if none was missed.
    """

    mean: Array
    variance: Array
    units: Mapping[str, ArrayLike]


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class Model(Static):
    """A likelihood for one data set, as pure JAX functions. Build it once: each object compiles anew.

    Attributes:
        log_likelihood: `(params, data) -> scalar`, for a dict of arrays and any pytree.
        start: `data -> params`, inside the bounds.
        bounds: `data -> {name: (low, high)}`, for parameters and derived quantities. Where low equals
            high, a parameter is held at that value and not counted.
        derived: `(params, data) -> dict`, reported before the parameters. It may pass a parameter
            through unchanged, to give it a place in that order.
        simulate: `(key, params, design) -> data`.
        moments: `(params, data) -> (observations, means, variances)`, three pytrees alike, for goodness
            of fit and expected information. A variance of 0 marks an observation that was not made.
        check: `data -> whether it is valid`.
        targets: the quantities whose divergence means `UNBOUNDED`; by default, all the parameters.
        observes: a label for the data modelled. Tests and AIC tables refuse to mix labels.
        constraints: `data -> how many totals` of the observations the likelihood takes as given.
        expected: `(params, design) -> the mean data set`, for planning; by default, that of many simulations.
        gaps: `{parameter: name}`. `log_likelihood` and `moments` then also get, under that name, the
            parameter's exact distance above its lower bound, which subtracting loses near a large bound.
        labels: `data -> {name: labels along each axis}`, for printing.
        estimates_variance: True if a parameter sets the size of the residuals, so that χ² tests nothing.
        advice: `{Status: likely cause and next step}`, for warnings.
        floors: `(params, data) -> {parameter: its lower limit}`, where other parameters raise that above its bound.
        measured: parameters that are the true values of data measured with error, and start at those data.
            `simulate` takes them from the design unless they are given, and a `join` never shares them.
        whole_numbers: the quantities that `simulate` rounds, whose calibrated limits are then whole.
        redrawn: `data -> the quantities` that `simulate` draws afresh, and so cannot hold at a value to test it.
        biased: `(params, data) -> {quantity: a known bias in its logarithm, or 0}`. With `estimates_variance`, a
            warning says if that and the bias from curved means spoil their intervals. By default, the first quantity.
        latent: names in `start` that are integrated out by Laplace's method, at most 1,000 values in all. They have
            no bounds, `log_likelihood` includes their density, and `simulate` should draw them afresh. They are
            reported at their modes, and are not counted in `n_params`.
        unseen: `(params, data) -> [UncaughtMoments, ...]`, where derived quantities predict counts of animals.
        doubt: `(params, data) -> {quantity: Doubt}` about all its intervals, in place of what `moments` suggest.
            One under a parameter that is fixed does not count.
        counted: the keys of `moments` that hold counts of animals, so that a warning can say when they are few.
            Without `estimates_variance`, whole numbers that vary no more than Poisson counts need not be named.

    >>> rate = jc.Model(
    ...     lambda params, counts: jnp.sum(counts * jnp.log(params["mean"]) - params["mean"]),
    ...     lambda counts: {"mean": 1.0},
    ...     bounds=lambda counts: {"mean": (0, jnp.inf)},
    ... )
    >>> round(float(jc.fit(rate, [3.0, 5.0, 10.0]).value["mean"]), 6)
    6.0
    """

    log_likelihood: Callable[[Params, PyTree], Array]
    start: Callable[[PyTree], Mapping[str, Numbers]]
    _: KW_ONLY
    bounds: Callable[[PyTree], Bounds] | None = None
    derived: Callable[[Params, PyTree], Mapping[str, ArrayLike]] | None = None
    simulate: Callable[[Array, Params, PyTree], PyTree] | None = None
    moments: Callable[[Params, PyTree], tuple[PyTree, PyTree, PyTree]] | None = None
    check: Callable[[PyTree], Truth] | None = None
    targets: Sequence[str] | None = None
    observes: str | None = None
    constraints: Callable[[PyTree], ArrayLike] | None = None
    expected: Callable[[Params, PyTree], PyTree] | None = None
    gaps: Mapping[str, str] | None = None
    labels: Callable[[PyTree], Labels] | None = None
    estimates_variance: bool = False
    advice: Mapping[Status, str] | None = None
    floors: Callable[[Params, PyTree], Mapping[str, ArrayLike]] | None = None
    measured: Sequence[str] = ()
    whole_numbers: Sequence[str] = ()
    redrawn: Callable[[PyTree], Sequence[str]] | None = None
    biased: Callable[[Params, PyTree], Mapping[str, ArrayLike]] | None = None
    latent: Sequence[str] = ()
    unseen: Callable[[Params, PyTree], Sequence[UncaughtMoments]] | None = None
    doubt: Callable[[Params, PyTree], Mapping[str, ArrayLike]] | None = None
    counted: Sequence[str] = ()

    # Shortcuts that rest on all of the hooks as they are, so that a copy with some hook replaced loses them.
    structure: object = field(default=None, init=False)  # how its likelihood falls into blocks
    prepare: Callable[[PyTree], PyTree] | None = field(default=None, init=False)  # makes its data's labels into arrays
    regression: Regression | None = field(default=None, init=False)  # what it knows of its vectors of coefficients

    def __post_init__(self) -> None:
        for member in fields(self):
            hook = getattr(self, member.name)
            optional = hook is None and member.default is None
            if member.name not in _NOT_HOOKS and not (callable(hook) or optional):
                raise ValueError(f"{member.name} must be a function; got {hook!r}")
        for name in _LISTS_OF_NAMES:
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, (getattr(self, name),))

    def __repr__(self) -> str:
        return f"Model(observes={self.observes!r})"

    @property
    def predicts(self) -> bool:
        """Whether anything that it reports stays uncertain when the parameters are known."""
        return bool(self.latent or self.unseen)

    def hook(self, name: str, tool: str) -> Callable[..., PyTree]:
        """The named hook, or an error that says which tool needs it."""
        if getattr(self, name) is None:
            raise ValueError(f"{tool} needs the model's `{name}` hook: pass {name}= to Model")
        return getattr(self, name)


def built_in(model: Model, cache_key: str, prepare: Callable[[PyTree], PyTree] | None = None) -> Model:
    """Declare that `cache_key` says all about a model, and that it uses its data's labels only in its `labels` hook.

    Or else `prepare` makes them into arrays first. A copy with some hook replaced makes no such promise.
    """
    object.__setattr__(model, "cache_key", cache_key)
    object.__setattr__(model, "prepare", prepare)
    return model


def structured(model: Model, structure: object) -> Model:
    object.__setattr__(model, "structure", structure)
    return model


def with_regression(model: Model, regression: Regression | None) -> Model:
    object.__setattr__(model, "regression", regression)
    return model


def portable_cache_key(model: Model) -> str | None:
    """The cache key of a model that is to be part of another, which would not prepare its data."""
    return None if model.prepare else model.cache_key


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model, such as jaxcir.models.combined(); got {model!r}")
