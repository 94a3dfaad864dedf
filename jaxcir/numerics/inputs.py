"""Turning what users pass into float64 arrays, with errors that name the argument and the position."""

from collections.abc import Collection, Sequence
from numbers import Number
from types import ModuleType
from typing import Any, TypedDict, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.types import Numbers, PyTree, Shape, Truth

# A correlation matrix that was typed in or computed may be this far from symmetric, or from semi-definite.
_ASYMMETRY, _NEGATIVE_EIGENVALUE = 1e-6, 1e-8
# Stands for a variance of 0 in a divisor.
_TINY = 1e-300


def enable_x64() -> None:
    """Turn on JAX's float64 arithmetic, which every estimate needs. It holds for the whole process.

    >>> jc.enable_x64()
    >>> jnp.zeros(1).dtype
    dtype('float64')
    """
    jax.config.update("jax_enable_x64", True)


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError("jaxcir needs float64 arithmetic: call jaxcir.enable_x64() first.")


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def numpy_for(tree: PyTree) -> ModuleType:
    """`jax.numpy` for traced values. Concrete ones get NumPy, which traces and compiles nothing."""
    return jnp if is_traced(tree) else np


def as_array(name: str, x: Numbers) -> Any:
    """A float64 array. Concrete values stay in NumPy, where checking them compiles nothing."""
    try:
        if is_traced(x):
            return jnp.asarray(x, float)
        if np.ma.isMaskedArray(x):
            return np.ma.filled(x.astype(float), np.nan)
        cells = np.asarray(x)
        if np.iscomplexobj(cells):
            raise TypeError("complex values")
        if cells.dtype == object:
            return np.array([np.nan if is_absent(cell) else cell for cell in cells.flat], float).reshape(cells.shape)
        return np.array(x, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers ({error})") from None


def is_absent(cell: object) -> bool:
    """None, or anything that is not plainly equal to itself: NaN, and the missing values of NumPy and pandas."""
    is_itself = cell == cell
    return cell is None or not (np.ndim(is_itself) or (isinstance(is_itself, bool | np.bool_ | Array) and is_itself))


def as_data(tree: PyTree) -> PyTree:
    """Any pytree, with its lists of numbers and its data frames made into arrays, and floats into float64."""

    def is_numbers(x: object) -> bool:
        return isinstance(x, list) and len(x) > 0 and all(isinstance(v, Number) or is_numbers(v) for v in x)

    def convert(path: tuple[Any, ...], x: Any) -> Any:
        array = x if isinstance(x, jax.Array) else np.asarray(x)
        if isinstance(array, np.ndarray) and (array.dtype.kind in "OU" or np.ma.isMaskedArray(x)):
            return as_array(f"data{jax.tree_util.keystr(path)}", x)
        narrow = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype != np.float64
        return array.astype(float) if narrow else array

    return jax.tree.map_with_path(convert, tree, is_leaf=is_numbers)


def require_shape(name: str, x: Array, shape: Shape, meaning: str = "") -> None:
    """Raise `ValueError` unless x has this shape, in which None stands for any length."""
    if x.shape == tuple(shape):
        return
    import chex

    try:
        chex.assert_shape(x, shape)
    except AssertionError:
        wanted = str(tuple(shape)).replace("None", "any") + (f", {meaning}" if meaning else "")
        raise ValueError(f"{name} must have shape {wanted}; got {x.shape}") from None


def count_rows(name: str, tree: PyTree, least: int = 1) -> int:
    """The length of the first axis, which all of a pytree's arrays must share."""
    shapes = [leaf.shape for leaf in jax.tree.leaves(tree)]
    lengths = {shape[0] if shape else 0 for shape in shapes}
    if len(lengths) != 1 or min(lengths) < least:
        raise ValueError(f"the arrays in {name} must share a first axis of {least} or more rows; got shapes {shapes}")
    return lengths.pop()


def as_stack(tree: PyTree) -> PyTree:
    """A batch of one."""
    return jax.tree.map(lambda leaf: numpy_for(leaf).asarray(leaf)[None], tree)


def take_rows(tree: PyTree, index: int | slice | np.ndarray | Array) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def require_option(name: str, value: object, options: Collection[object]) -> None:
    if not any(type(value) is type(option) and value == option for option in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")


def take_names(name: str, given: Sequence[object] | np.ndarray | None, length: int) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if not len(set(names)) == len(names) == length:
        raise ValueError(f"{name} must be {length} different names; got {given!r}")
    return names


class Limits(TypedDict, total=False):
    """The options of `Inputs.take`."""

    low: float
    high: float
    positive: bool
    missing: bool


class Inputs:
    """Checks arguments one by one. A bad concrete value raises; a bad traced one clears `valid`."""

    def __init__(self) -> None:
        self.valid: Truth = np.True_

    def take(
        self,
        name: str,
        x: Numbers,
        shape: Shape | None = None,
        *,
        low: float = 0,
        high: float = np.inf,
        positive: bool = False,
        missing: bool = False,
    ) -> Array:
        """x as a finite array within [low, high]; `missing` lets NaN through."""
        x = as_array(name, x)
        if shape is not None:
            require_shape(name, x, shape)
        good = (abs(x) < np.inf) & ((x > low) if positive else (x >= low)) & (x <= high)
        rules = ["finite"]
        if low > -np.inf:
            rules.append(f"{'above' if positive else 'at least'} {low:g}")
        if high < np.inf:
            rules.append(f"at most {high:g}")
        self.require(name, x, good | (x != x) if missing else good, " and ".join(rules))
        return x

    def take_tree(self, name: str, tree: PyTree, **limits: Unpack[Limits]) -> PyTree:
        """`take` for each array of a pytree."""
        return jax.tree.map_with_path(
            lambda path, leaf: self.take(name + jax.tree_util.keystr(path), leaf, **limits), as_data(tree)
        )

    def spread(self, name: str, x: Numbers, shape: Sequence[int], **limits: Unpack[Limits]) -> Array:
        """As `take`, but one number may stand for every entry."""
        x = self.take(name, x, **limits)
        if x.ndim == 0:
            return x + np.zeros(shape)
        require_shape(name, x, shape, "or be one number")
        return x

    def covariance(self, name: str, x: Numbers, size: int) -> Array:
        """x as a symmetric, positive semi-definite matrix."""
        x = self.take(name, x, (size, size), low=-np.inf)
        xp = numpy_for(x)
        fixed = jax.lax.stop_gradient(x) if is_traced(x) else x
        self.require(name, x, ~np.eye(size, dtype=bool) | (fixed >= 0), "at least 0 on the diagonal")
        deviation = xp.sqrt(xp.where(xp.diag(fixed) > 0, xp.diag(fixed), _TINY))
        correlation = fixed / deviation[:, None] / deviation[None, :]
        self.require(name, x, abs(correlation - correlation.T) < _ASYMMETRY, "symmetric")
        self.require(
            name, None, xp.linalg.eigvalsh(correlation).min() > -_NEGATIVE_EIGENVALUE, "positive semi-definite"
        )
        return x

    def require(self, name: str, x: Array | None, good: Truth, rule: str) -> None:
        """Insist that `good` holds for every entry of x."""
        if is_traced(good):
            self.valid = self.valid & jnp.all(good)
        elif not np.all(good):
            place = tuple(int(i) for i in np.argwhere(~np.asarray(good))[0]) if np.ndim(good) else ()
            where = name + (str(list(place)) if place else "")
            found = "" if x is None or is_traced(x) else f", but {where} is {np.asarray(x)[place]:g}"
            raise ValueError(f"{name} must be {rule}{found}")
