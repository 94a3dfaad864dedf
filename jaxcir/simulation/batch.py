"""`vmap` for many rows: compiled once, and run in chunks."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array

from jaxcir.compiling import Bound, bound, is_tracing, map_in_chunks, with_keys, without_keys
from jaxcir.inference.labels import stackable
from jaxcir.numerics.inputs import as_data, count_rows, is_traced, numpy_for, require_count, require_x64, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.simulation.dispatch import Chunks, run_chunks


def batch(
    fn: Callable[[PyTree], PyTree], xs: PyTree, *, batch_size: int | None = None, progress: bool | None = None
) -> PyTree:
    """`jax.vmap(fn)(xs)`: compiled, in chunks of bounded memory, on every core, device and process.

    It compiles once for each function object and shape. To vary other inputs without compiling again,
    bind them with `jax.tree_util.Partial`. The results do not depend on `batch_size`.

    Args:
        xs: a pytree of arrays with a first axis of equal length, such as a `stack` of studies.
        batch_size: the most rows in a chunk.
        progress: whether to show a bar. By default one appears on a terminal when the work is long.

    >>> proportions = np.array([[0.30, 0.20], [0.30, 0.25]])
    >>> jc.batch(lambda p: jc.change_in_ratio(p, [50, 0]).value["N"], proportions).round().tolist()
    [400.0, 750.0]
    """
    require_x64()
    xs = without_keys(as_data(xs))
    n, traced = count_rows("xs", xs), is_traced(xs)
    on_host = xs if traced else jax.tree.map(np.asarray, xs)

    def rows(first: int, last: int) -> PyTree:
        return take_rows(on_host, slice(first, last))

    return _map(bound(fn), rows, n, batch_size, progress)


def replicate(
    key: Array, fn: Callable[[Array], PyTree], n: int, *, batch_size: int | None = None, progress: bool | None = None
) -> PyTree:
    """`batch` over the n keys `jax.random.fold_in(key, i)`, so a longer run extends a shorter one.

    >>> draws = jc.replicate(jax.random.key(0), lambda key: jc.random.poisson(key, 9.0), 10_000)
    >>> round(float(draws.mean()))
    9
    """
    require_x64()
    require_count("n", n)
    keyed = bound(_with_key, bound(fn), key)
    return _map(keyed, partial(np.arange, dtype=np.uint32), int(n), batch_size, progress)


def stack(trees: PyTree) -> PyTree:
    """Pytrees of one structure and shape, such as studies, as one with a new first axis for `batch`.

    >>> jc.stack([jc.Study(removals=[9, 4, 1]), jc.Study(removals=[30, 22, 8])]).removals.shape
    (2, 3, 1)
    """
    trees = stackable(list(trees))
    if len({(jax.tree.structure(tree), *map(np.shape, jax.tree.leaves(tree))) for tree in trees}) != 1:
        raise ValueError("stack needs one or more pytrees of the same structure and shapes")
    return jax.tree.map(lambda *leaves: numpy_for(leaves).stack(leaves), *trees)


def _map(fn: Bound, rows: Chunks, n: int, size: int | None, progress: bool | None) -> PyTree:
    if size is not None:
        require_count("batch_size", size)
    if is_traced((fn, rows(0, 1))) or is_tracing() or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return with_keys(map_in_chunks(fn, rows(0, n), size))
    return with_keys(run_chunks(fn, rows, n, size, progress))


def _with_key(fn: Bound, key: Array, index: Array) -> PyTree:
    return fn(jax.random.fold_in(key, index))
