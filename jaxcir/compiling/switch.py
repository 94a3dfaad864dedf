"""Whether the tuned path is used."""

import os
from functools import cache
from types import ModuleType

import jax

from jaxcir.compiling.fallback import attempt

_wanted = os.environ.get("JAXCIR_TUNED_PATH") != "0"


def use_tuned_path(wanted: bool | None) -> None:
    """Choose how later calls run: False for plain JAX; True or None for the default, which is the tuned path.

    The environment variable JAXCIR_TUNED_PATH=0 chooses plain JAX too. What your own `jax.jit` has already compiled
    stays as it is.

    >>> jc.use_tuned_path(False)
    >>> round(float(jc.two_pass([60, 20]).value["N"]))
    90
    >>> jc.use_tuned_path(None)
    """
    if wanted is not None and not isinstance(wanted, bool):
        raise ValueError(f"wanted must be True, False or None; got {wanted!r}")
    global _wanted
    _wanted = wanted is not False


def tuned_path() -> ModuleType | None:
    """The package `tuned`, if it may be used now."""
    debugging = any(getattr(jax.config, f"jax_{name}", False) for name in ("disable_jit", "debug_nans", "debug_infs"))
    return _imported() if _wanted and not debugging else None


@cache
def _imported() -> ModuleType | None:
    def load() -> ModuleType:
        from jaxcir.compiling import tuned

        return tuned

    return attempt(load)
