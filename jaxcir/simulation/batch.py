"""`vmap` for many rows: compiled once, and run in chunks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcir.numerics.inputs import as_data, count_rows, is_traced, require_count, require_x64
from jaxcir.simulation.dispatch import default_chunk_size, run_chunks


def batch(fn: Callable[[Any], Any], xs: Any, *, batch_size: int | None = None, progress: bool | None = None) -> Any:
    """`jax.vmap(fn)(xs)`: compiled, in chunks of bounded memory, on every core, device and process.

    It compiles once for each function object and shape. To vary other inputs without compiling again,
    bind them with `jax.tree_util.Partial`. The results do not depend on `batch_size`.

    Args:
        xs: a pytree of arrays with a first axis of equal length, such as a `stack` of studies.
        progress: whether to show a bar. By default one appears on a terminal when the work is long.

    >>> proportions = np.array([[0.30, 0.20], [0.30, 0.25]])
    >>> jc.batch(lambda p: jc.change_in_ratio(p, [50, 0]).value["N"], proportions).round().tolist()
    [400.0, 750.0]
    """
    require_x64()
    xs = _without_keys(as_data(xs))
    n, traced = count_rows("xs", xs), is_traced(xs)
    on_host = xs if traced else jax.tree.map(np.asarray, xs)

    def rows(first: int, size: int) -> Any:
        # The last chunk is filled with its last row, so that every chunk has the same shape.
        chosen = slice(first, first + size) if first + size <= n else np.arange(first, first + size).clip(0, n - 1)
        return jax.tree.map(lambda leaf: leaf[chosen], on_host)

    return _map(as_pytree(fn), rows, n, batch_size, progress)


def replicate(
    key: Array, fn: Callable[[Array], Any], n: int, *, batch_size: int | None = None, progress: bool | None = None
) -> Any:
    """`batch` over the n keys `jax.random.fold_in(key, i)`, so a longer run extends a shorter one.

    >>> draws = jc.replicate(jax.random.key(0), lambda key: jc.random.poisson(key, 9.0), 10_000)
    >>> round(float(draws.mean()))
    9
    """
    require_x64()
    require_count("n", n)
    keyed = Partial(_with_key, as_pytree(fn), key)
    return _map(
        keyed, lambda first, size: np.arange(first, first + size, dtype=np.uint32), int(n), batch_size, progress
    )


def stack(trees: Any) -> Any:
    """Pytrees of one structure and shape, such as studies, as one with a new first axis for `batch`.

    >>> jc.stack([jc.Study(removals=[9, 4, 1]), jc.Study(removals=[30, 22, 8])]).removals.shape
    (2, 3, 1)
    """
    trees = list(trees)
    if len({(jax.tree.structure(tree), *map(np.shape, jax.tree.leaves(tree))) for tree in trees}) != 1:
        raise ValueError("stack needs one or more pytrees of the same structure and shapes")
    return jax.tree.map(lambda *leaves: (jnp if is_traced(leaves) else np).stack(leaves), *trees)


def _map(fn: Partial, rows: Callable[[int, int], Any], n: int, size: int | None, progress: bool | None) -> Any:
    if size is not None:
        require_count("batch_size", size)
    example = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows(0, 1))
    program = _one_row.trace(fn, example).jaxpr
    size = min(size or default_chunk_size(program, n), n)
    if is_traced((fn, rows(0, 1), program.consts)) or len(program.in_avals) > len(jax.tree.leaves((fn, example))):
        return _with_keys(jax.lax.map(lambda row: _one_row(fn, row), rows(0, n), batch_size=size))
    return _with_keys(run_chunks(_chunk, fn, rows, n, size, progress))


@jax.jit
def _one_row(fn: Partial, row: Any) -> Any:
    return _without_keys(fn(_with_keys(row)))


_chunk = jax.jit(jax.vmap(_one_row, (None, 0)))


def _with_key(fn: Partial, key: Array, index: Array) -> Any:
    return fn(jax.random.fold_in(key, index))


@dataclass(frozen=True, eq=False)
class _ByIdentity:
    """Lets any callable, hashable or not, be a key of JAX's cache."""

    fn: Callable[..., Any]

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def __hash__(self) -> int:
        return id(getattr(self.fn, "__self__", self.fn))

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _ByIdentity) and hash(self) == hash(other) and self.fn == other.fn


def as_pytree(fn: Callable[..., Any]) -> Partial:
    if not callable(fn):
        raise ValueError(f"fn must be a function; got {fn!r}")
    return fn if isinstance(fn, Partial) else Partial(_ByIdentity(fn))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _KeyData:
    """Random keys as plain integers, which NumPy can slice and join."""

    data: Array
    kind: Any = field(metadata={"static": True})


def _without_keys(tree: Any) -> Any:
    def plain(x: Any) -> Any:
        is_key = isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jax.dtypes.prng_key)
        return _KeyData(jax.random.key_data(x), jax.random.key_impl(x)) if is_key else x

    return jax.tree.map(plain, tree)


def _with_keys(tree: Any) -> Any:
    def typed(x: Any) -> Any:
        return jax.random.wrap_key_data(x.data, impl=x.kind) if isinstance(x, _KeyData) else x

    return jax.tree.map(typed, tree, is_leaf=lambda x: isinstance(x, _KeyData))
