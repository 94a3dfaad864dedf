"""The way into compiled code, for one data set or for rows of them."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxcir.compiling import cache, plain
from jaxcir.compiling.calls import Bound, Call, with_keys
from jaxcir.compiling.collector import collector_paused
from jaxcir.compiling.fallback import attempt
from jaxcir.compiling.progress import sign_of_life
from jaxcir.compiling.switch import tuned_path
from jaxcir.numerics.inputs import is_traced, take_rows
from jaxcir.numerics.types import PyTree

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`jax.jit`, in which strings, `Static` objects and `Fixed` values are static. Arguments go by position.

    A concrete call runs as a tape if it can, and otherwise as XLA's code, compiled in a hurry.
    """

    @wraps(function)
    def run(*args: PyTree) -> PyTree:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return function(*args)  # type: ignore[call-arg]
        call = _call(function, args)
        if is_traced(call.arrays) or is_tracing():
            return with_keys(call.jitted(*call.arrays))
        with sign_of_life(), collector_paused():
            program = _tuned(call, n_rows=1)
            results = program and attempt(lambda: program.routine(*call.arrays))
            if program is None or results is None:
                return with_keys(plain.for_one(call)(*call.arrays))
        return with_keys(jax.tree.unflatten(program.structure, results))

    return run  # type: ignore[return-value]


class Rows:
    """A function of one row, made ready for chunks of rows like `example`."""

    def __init__(self, fn: Bound, example: PyTree, n_rows: int) -> None:
        self._call = call = _call(_apply, (fn, example))
        self._n_rows = n_rows
        self._shared = call.arrays[: len(call.arrays) - len(jax.tree.leaves(example))]
        with sign_of_life(), collector_paused():
            self._program = _tuned(call, n_rows, only_if_marked=True)
        if self._program:
            self.structure, self.results = self._program.structure, self._program.routine.results
        else:
            traced = call.jitted.trace(*call.arrays)
            self.structure, self.results = traced.out_tree, [(x.shape, x.dtype) for x in traced.jaxpr.out_avals]

    def chunk_size(self, share: int, asked: int | None) -> int:
        """How many rows to run at once, where each worker has a `share` of them to do."""
        if self._program:
            # A longer chunk is no faster, and Ctrl-C would wait for it.
            most = min(self._program.routine.runner.chunk_size, asked or share)
            return math.ceil(share / math.ceil(share / most))
        return asked or plain.chunk_size(self._call.jitted.trace(*self._call.arrays).jaxpr, share)

    def runner(self, size: int, device: jax.Device) -> Callable[[Sequence[np.ndarray]], Sequence[ArrayLike]]:
        """A function from the arrays of up to `size` rows to those of their results, which may have rows to spare."""
        in_plain_jax = partial(plain.for_rows, self._call, self._shared, size, device)
        if self._program is None:
            with sign_of_life(), collector_paused():
                return in_plain_jax()
        routine, has_failed = self._program.routine, threading.Event()
        routine.runner.expect(self._n_rows)

        def run(rows: Sequence[np.ndarray]) -> Sequence[ArrayLike]:
            # After one failure the other chunks do not try, or each would repeat the warning.
            if not has_failed.is_set():
                results = attempt(lambda: routine.for_rows(self._shared, rows, len(rows[0])))
                if results is not None:
                    return results
                has_failed.set()
            return in_plain_jax()(rows)

        return run


def map_in_chunks(fn: Bound, rows: PyTree, size: int | None) -> PyTree:
    """`Rows` for traced code. By default, a chunk has as many rows as their width allows."""
    if size is None:
        call = _call(_apply, (fn, take_rows(rows, 0)))
        size = plain.most_rows(call.jitted.trace(*call.arrays).jaxpr)
    return jax.lax.map(partial(compiled(_apply), fn), rows, batch_size=min(size, len(jax.tree.leaves(rows)[0])))


def trace_state() -> object:
    """What tells one JAX transformation from another; None if this JAX does not say."""
    try:
        return import_module("jax.extend.core").get_opaque_trace_state()
    except (AttributeError, ImportError, TypeError):
        return None


def is_tracing() -> bool:
    """Whether a JAX transformation is under way, so that a function may close over traced values."""
    now = trace_state()
    if now is None or not hasattr(jax.core, "eval_context"):
        return True  # which is always safe, but slower
    with jax.core.eval_context():
        return now != trace_state()


class _Program(NamedTuple):
    routine: Any
    structure: jax.tree_util.PyTreeDef  # of its results


def _call(function: Callable[..., PyTree], args: Sequence[PyTree]) -> Call:
    return Call(function, args, variant=tuned_path() is None)


def _apply(fn: Bound, row: PyTree) -> PyTree:
    return fn(row)


def _tuned(call: Call, n_rows: int, only_if_marked: bool = False) -> _Program | None:
    """The call as a tape. With `only_if_marked`, array code with no fit or draw in it is left to XLA."""
    tuned = tuned_path()
    if tuned is None or jax.default_backend() != "cpu":
        return None

    def translated() -> _Program | bool | None:
        """False if the program is not one for a tape; None if the tuned path failed."""
        traced = call.jitted.trace(*call.arrays)
        routine = tuned.routine_of(traced.jaxpr, n_rows, only_if_marked=only_if_marked)
        return routine and _Program(routine, traced.out_tree)

    # That there is no tape is worth keeping too, as it takes tracing to find out.
    key = call.cache_key() if cache.is_enabled() else None
    program = cache.kept(key and repr((key, "tape", tuned.allowance_for(n_rows))), translated)
    return program if isinstance(program, _Program) else None
