"""Whether the tuned path is used, and the way back to plain JAX if anything in it fails."""

import logging
import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TypeVar

import jax

Result = TypeVar("Result")

# The machine rests on an attribute of XLA's that aborts the process if it is misused, so it needs a tested JAX.
NEWEST_TESTED = (0, 12)

_log = logging.getLogger("jaxcir")
_wanted: bool | None = {"0": False, "1": True}.get(os.environ.get("JAXCIR_TUNED_PATH", ""))


def use_tuned_path(wanted: bool | None) -> None:
    """Choose how later calls run: False for plain JAX, or None for the default, which is the tuned path.

    The default is plain JAX on a release of JAX newer than those tested; True uses the tuned path there too. The
    environment variable JAXCIR_TUNED_PATH, 0 or 1, makes the same choice. What your own `jax.jit` has already
    compiled stays as it is.

    >>> jc.use_tuned_path(False)
    >>> round(float(jc.two_pass([60, 20]).value["N"]))
    90
    >>> jc.use_tuned_path(None)
    """
    if wanted is not None and not isinstance(wanted, bool):
        raise ValueError(f"wanted must be True, False or None; got {wanted!r}")
    global _wanted
    _wanted = wanted


def tuned_path() -> ModuleType | None:
    """The package `tuned`, if it may be used now."""
    debugging = any(getattr(jax.config, f"jax_{name}", False) for name in ("disable_jit", "debug_nans", "debug_infs"))
    if _wanted is False or debugging or not (_wanted or _is_tested(jax.__version_info__)):
        return None
    return _imported()


def attempt(work: Callable[[], Result]) -> Result | None:
    """The result of some work in the tuned path, or None if it fails. Such work must not run the user's code."""
    try:
        return work()
    except Exception as error:
        _log.warning("jaxcir's tuned path failed, so plain JAX is used: %s: %s", type(error).__name__, error)
        return None


@cache
def _imported() -> ModuleType | None:
    return attempt(lambda: import_module("jaxcir.compiling.tuned"))


@cache
def _is_tested(version: tuple[int, ...]) -> bool:
    if version[:2] > NEWEST_TESTED:
        _log.warning("jaxcir's tuned path is untested on this JAX, so plain JAX is used; see jaxcir.use_tuned_path")
    return version[:2] <= NEWEST_TESTED
