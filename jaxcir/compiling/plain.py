"""Calls that XLA compiles as they are: what is too large for the tuned path, or has no tape."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxcir.compiling import cache
from jaxcir.compiling.calls import Call
from jaxcir.numerics.types import Jaxpr, PyTree

# 0.10.2 hands large sums to a library that gets some of them wrong, in silence (JAX issue 39103). 0.11 is untested.
_SAFE: dict[str, Any] = (
    {"xla_cpu_experimental_ynn_fusion_type": ""} if (0, 10, 2) <= jax.__version_info__ < (0, 12) else {}
)
# For one data set, compiling takes a thousand times as long as running. JAX 0.10 still has an older
# code generator that is twice as quick; small data need no optimisation at all.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
QUICKEST = _QUICK | {"xla_backend_optimization_level": 0}
_SMALL_DATA = 150

# The most rows, and the most numbers in any one array, of a chunk. A CPU wants chunks that fit its
# cache; an accelerator wants enough rows to fill it.
_CPU_CHUNK, _ACCELERATOR_CHUNK = (2**13, 2**21), (2**18, 2**25)


def for_one(call: Call) -> Callable[..., PyTree]:
    is_small = sum(map(np.size, call.arrays)) <= _SMALL_DATA and jax.default_backend() == "cpu"
    placement = tuple(x.sharding if isinstance(x, jax.Array) and x.committed else None for x in call.arrays)
    return _once(call, placement, lambda: call.jitted.lower(*call.arrays), QUICKEST if is_small else _QUICK)


def for_rows(
    call: Call, shared: Sequence[ArrayLike], size: int, device: jax.Device
) -> Callable[[Sequence[np.ndarray]], list[jax.Array]]:
    """A short chunk is filled with its last row, so that every chunk has the same shape."""
    example = call.arrays[len(shared) :]
    shared = jax.device_put(shared, device)

    def lower() -> jax.stages.Lowered:
        rows = jax.device_put([np.zeros((size, *x.shape), x.dtype) for x in example], device)
        return jax.jit(jax.vmap(call.jitted, [None] * len(shared) + [0] * len(rows))).lower(*shared, *rows)

    def run(rows: Sequence[np.ndarray]) -> list[jax.Array]:
        filled = [x if len(x) == size else x[np.arange(size).clip(0, len(x) - 1)] for x in rows]
        return jax.tree.leaves(program(*shared, *filled))

    program = _once(call, (size, device), lower, {})
    return run


def chunk_size(program: Jaxpr, share: int) -> int:
    """A power of two, so that runs of similar length share their compiled code."""
    # Several chunks for each worker, so that none is left idle for long, and little is padding.
    share = min(share, max(share // 8, 256))
    return min(most_rows(program), 1 << (share - 1).bit_length())


def most_rows(program: Jaxpr, backend: str | None = None) -> int:
    """How many rows of a program may run at once."""
    on_cpu = (backend or jax.default_backend()) == "cpu"
    rows, numbers = _CPU_CHUNK if on_cpu else _ACCELERATOR_CHUNK
    return min(rows, 1 << max((numbers // _widest(program, on_cpu)).bit_length() - 1, 0))


def _widest(program: Jaxpr, on_cpu: bool) -> int:
    """The size of its largest array, in the programs inside it too. On a CPU, a `rowwise` one bounds its own memory."""
    avals, seen, pending = list(program.out_avals), {program}, [program]
    while pending:
        for eqn in pending.pop().eqns:
            avals += [var.aval for var in eqn.outvars]
            if not (on_cpu and eqn.primitive.name == "rowwise"):
                inside = {x for x in jax.tree.leaves(eqn.params) if hasattr(x, "eqns")} - seen
                seen |= inside
                pending += inside
    return max([1, *(getattr(aval, "size", 1) for aval in avals)])


def _once(
    call: Call, variant: Hashable, lower: Callable[[], jax.stages.Lowered], options: dict[str, Any]
) -> Callable[..., PyTree]:
    """The cache knows a program by its key, which saves tracing it; or else by its text."""
    is_cached = cache.is_enabled() and jax.device_count() == 1
    cache_key = call.cache_key() if is_cached else None
    name = cache_key and repr((cache_key, variant))
    if program := cache.find(name):
        return program
    jaxpr = call.jitted.trace(*call.arrays).jaxpr
    programs = call.programs(jaxpr)
    if variant not in programs:
        lowered = lower()
        text = lowered.as_text() if is_cached and not jaxpr.effects else None
        # Outside routines, such as LAPACK's, are loaded only as a program that calls them is lowered.
        if name is None or text is None or "custom_call" in text:
            name = text and repr((text, lowered.in_tree, lowered.out_tree, lowered.in_avals, variant))
        programs[variant] = cache.kept(name, lambda: lowered.compile(_SAFE | options), in_memory=cache_key is not None)
    return programs[variant]
