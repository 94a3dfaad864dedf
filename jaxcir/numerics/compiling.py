"""`jax.jit`, tuned for its two very different uses here: one data set, and a row of a batch."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxcir.numerics.inputs import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])

# For one data set, compiling takes a thousand times as long as running. JAX 0.10 still has an older
# code generator that is twice as quick; small data need no optimisation at all.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_QUICKEST = _QUICK | {"xla_backend_optimization_level": 0}
_SMALL = 150

# Set by an application that keeps programs between processes, and so saves tracing them too. It is called
# as store(function, static arguments, other arguments, compile), and returns a compiled program.
store: Callable[..., Any] | None = None


def jit(function: Function, n_static: int = 0) -> Function:
    """Compile a function whose first `n_static` arguments are static.

    Concrete calls compile quickly. In traced calls, concrete arrays of ones become constants.

    Those are default efforts and weights, which the tuned path can then fold away.
    """

    def with_ones(ones: tuple[Any, ...], structure: Any, leaves: list[Any], *static: Any) -> Any:
        leaves = [x if shape is None else np.ones(shape) for x, shape in zip(leaves, ones, strict=True)]
        return function(*static, *jax.tree.unflatten(structure, leaves))

    quick, quickest = (
        jax.jit(function, static_argnums=range(n_static), compiler_options=options) for options in (_QUICK, _QUICKEST)
    )
    nested = jax.jit(with_ones, static_argnums=(0, 1, *range(3, 3 + n_static)))

    @wraps(function)
    def compiled(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args[n_static:])
        if is_traced(leaves) or _tracing():
            ones = tuple(np.shape(x) if _all_ones(x) else None for x in leaves)
            return nested(ones, structure, leaves, *args[:n_static])
        small = sum(map(np.size, jax.tree.leaves(args[n_static]))) <= _SMALL and jax.default_backend() == "cpu"
        program = quickest if small else quick
        if store is None:
            return program(*args)
        return store(function, args[:n_static], args[n_static:], lambda: program.lower(*args).compile())(
            *args[n_static:]
        )

    return cast(Function, compiled)


def _all_ones(x: Any) -> bool:
    return isinstance(x, np.ndarray) and x.dtype == np.float64 and bool(np.all(x == 1))


def _tracing() -> bool:
    now = get_opaque_trace_state()
    with jax.core.eval_context():
        return now != get_opaque_trace_state()
