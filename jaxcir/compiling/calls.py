"""Splits a call into its arrays and its static parts, and keeps one `jax.jit` for each way of calling a function.

JAX's own caches hold static arguments for ever. Here they are held weakly, so that what was compiled for a model or
a function goes when it does.
"""

import inspect
import weakref
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcir.numerics.types import PyTree


class Static:
    """The base of what is never traced, such as a `Model`. Each object compiles anew."""

    @property
    def cache_key(self) -> str | None:
        """If there is one, it says all about the object that matters to its programs, in any process."""
        return None


class Fixed:
    """Makes a function or a hashable option a static argument."""

    def __init__(self, value: Any) -> None:
        self.value = value


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Bound:
    """A function with some of its arguments, as a pytree."""

    function: Fixed
    args: tuple[PyTree, ...]
    keywords: dict[str, PyTree]

    def __call__(self, *args: PyTree) -> PyTree:
        return self.function.value(*self.args, *args, **self.keywords)


def bound(fn: Callable[..., PyTree], *args: PyTree) -> Bound:
    if not callable(fn):
        raise ValueError(f"fn must be a function; got {fn!r}")
    if isinstance(fn, Bound):
        return Bound(fn.function, fn.args + args, fn.keywords)
    if isinstance(fn, Partial):
        # JAX wraps a partial inside a Partial anew each time. A `custom_jvp` has a `fun` too, but no `func`.
        inner = getattr(fn.func, "fun", fn.func) if hasattr(fn.func, "func") else fn.func
        return Bound(Fixed(inner), fn.args + args, dict(fn.keywords))
    return Bound(Fixed(fn), args, {})


class Call:
    """`jitted(*arrays)` is `function(*args)`, with any random keys in its results as plain integers."""

    def __init__(self, function: Callable[..., Any], args: Sequence[PyTree], variant: Hashable) -> None:
        leaves, self.structure = jax.tree.flatten(without_keys(tuple(args)), _is_static)
        self.function = function
        self.arrays = [x for x in leaves if not _is_static(x)]
        self.statics = {i: x for i, x in enumerate(leaves) if _is_static(x)}
        key = function, variant, self.structure, *((i, _identity(x)) for i, x in self.statics.items())
        if key not in _entries:
            references = {i: _reference(x, key) for i, x in self.statics.items()}
            _entries[key] = jax.jit(_of_arrays(function, self.structure, references)), weakref.WeakKeyDictionary()
        self.jitted, self._programs = _entries[key]

    def programs(self, jaxpr: Hashable) -> dict[Hashable, Any]:
        """A place for what is compiled from one of the call's jaxprs, which lasts no longer than either."""
        return self._programs.setdefault(jaxpr, {})

    def cache_key(self) -> str | None:
        """What names the call's program in any process; None if the function or a static part has no cache key."""
        cache_keys = [_cache_key(x) for x in (Fixed(self.function), *self.statics.values())]
        types = [str(jax.typeof(x)) for x in self.arrays]
        return None if None in cache_keys else repr((cache_keys, self.structure, types))


_entries: dict[Hashable, tuple[Any, weakref.WeakKeyDictionary[Hashable, dict[Hashable, Any]]]] = {}


def _is_static(x: object) -> bool:
    return isinstance(x, Static | Fixed | str)


def _identity(x: Static | Fixed | str) -> Hashable:
    value = x.value if isinstance(x, Fixed) else x
    if inspect.ismethod(value) and _can_be_weak(value.__self__):
        return id(value.__self__), value.__func__
    return id(value) if _can_be_weak(value) or not isinstance(value, Hashable) else (type(value), value)


def _can_be_weak(value: object) -> bool:
    return bool(type(value).__weakrefoffset__)


def _reference(x: Static | Fixed | str, key: Hashable) -> Callable[[], Any]:
    """A way to get x back, for as long as it lives. When it goes, so does the entry under `key`."""
    value = x.value if isinstance(x, Fixed) else x
    if not _can_be_weak(value):
        return lambda: x
    is_method = inspect.ismethod(value) and _can_be_weak(value.__self__)
    kind: type[weakref.ref[Any]] = weakref.WeakMethod if is_method else weakref.ref
    entries = _entries  # the name may be gone as the interpreter shuts down
    weak = kind(value, lambda _: entries.pop(key, None))
    return (lambda: Fixed(weak())) if isinstance(x, Fixed) else weak


def _of_arrays(
    function: Callable[..., Any], structure: jax.tree_util.PyTreeDef, statics: dict[int, Callable[[], Any]]
) -> Any:
    def call(*arrays: Array) -> Any:
        rest = iter(arrays)
        leaves = [statics[i]() if i in statics else next(rest) for i in range(structure.num_leaves)]
        return without_keys(function(*with_keys(jax.tree.unflatten(structure, leaves))))

    call.__name__ = function.__name__
    return call


def _cache_key(x: Static | Fixed | str) -> str | None:
    if isinstance(x, Static):
        return x.cache_key
    value = x.value if isinstance(x, Fixed) else x
    if inspect.isfunction(value):
        is_ours = value.__module__.startswith("jaxcir.") and "<" not in value.__qualname__
        return f"{value.__module__}.{value.__qualname__}" if is_ours else None
    return repr(value) if isinstance(value, str | int | float | None) else None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _KeyData:
    """Random keys as plain integers, which NumPy can slice and join."""

    data: Array
    kind: Any = field(metadata={"static": True})


def is_key(dtype: object) -> bool:
    return not isinstance(dtype, np.dtype) and jnp.issubdtype(dtype, jax.dtypes.prng_key)  # type: ignore[arg-type]


def without_keys(tree: PyTree) -> PyTree:
    def plain(x: object) -> object:
        if isinstance(x, jax.Array) and is_key(x.dtype):
            return _KeyData(jax.random.key_data(x), jax.random.key_impl(x))
        return x

    return jax.tree.map(plain, tree)


def with_keys(tree: PyTree) -> PyTree:
    def typed(x: object) -> object:
        return jax.random.wrap_key_data(x.data, impl=x.kind) if isinstance(x, _KeyData) else x

    return jax.tree.map(typed, tree, is_leaf=lambda x: isinstance(x, _KeyData))
