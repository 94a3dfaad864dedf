"""The way back to plain JAX, if anything in the tuned path fails."""

import logging
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_log = logging.getLogger("jaxcir")


def attempt(work: Callable[[], Result]) -> Result | None:
    """The result of some work in the tuned path, or None if it fails. Such work must not run the user's code."""
    try:
        return work()
    except Exception as error:
        _log.warning("jaxcir's tuned path failed, so plain JAX is used: %s: %s", type(error).__name__, error)
        return None
