"""Quick tests of what rests on JAX's internals. Each runs once, when that part is first needed."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np
from jax import Array, lax

from jaxcir.compiling.cache import kept
from jaxcir.compiling.fallback import attempt
from jaxcir.compiling.plain import QUICKEST
from jaxcir.compiling.tuned.translation import translate
from jaxcir.numerics.types import PyTree


def check_primitive(bind: Callable[..., PyTree]) -> None:
    """Raises unless `rowwise` can be traced, mapped and differentiated, which happens before anything can fall back."""
    jax.make_jaxpr(jax.vmap(lambda x: jax.jvp(lambda y: bind(lax.square, [y]), [x], [bind(lax.neg, [x])])))(np.ones(2))


def _once(check: Callable[[], None]) -> Callable[[], bool]:
    def apart_from_any_trace() -> bool:
        with jax.core.eval_context(), jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
            check()
        return True

    return cache(lambda: bool(attempt(lambda: kept(check.__name__, apart_from_any_trace))))


@_once
def reads_programs() -> None:
    def row(x: Array) -> Array:
        last = lax.while_loop(lambda y: y < 10 * x[1], lambda y: y * x[1], x[1])
        total = lax.scan(lambda total, y: (total * x[1] + y, None), last, x, reverse=True)[0]
        return lax.cond(x[0] > 0, lax.neg, lax.abs, total + x[x[0].astype(int)])

    rows = np.array([[1.0, 2], [0, 3]])
    _require(translate(jax.make_jaxpr(row)(rows[0])).for_rows([], [rows], 2), [[-135, 738]])


@_once
def has_same_keys() -> None:
    def draw(seed: Array) -> list[Array]:
        first, second = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), 7))
        return [jax.random.key_data(first), jax.random.bits(second, (2,), np.uint64)]

    with jax.threefry_partitionable(True):
        traced = jax.jit(draw).trace(seed := np.int64(2**40 + 1))
        ours = translate(traced.jaxpr).for_rows([seed], [], 1)
        _require([x[0] for x in ours], traced.lower().compile(QUICKEST)(seed))


@_once
def can_embed() -> None:
    routine, rows = translate(jax.make_jaxpr(lax.neg)(0.0)), np.arange(2.0**18)  # enough for two threads
    _require(jax.jit(lambda x: routine.embedded([x], [True], len(rows)))(rows), [-rows])


def _require(got: PyTree, expected: PyTree) -> None:
    if not all(np.array_equal(a, b) for a, b in zip(got, expected, strict=True)):
        raise RuntimeError(f"a self-test gave {got} for {expected} on JAX {jax.__version__}")
