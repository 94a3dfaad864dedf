"""From a jaxpr to a tape, or to a line in the log that says why there is none."""

import logging
from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

from jax.dtypes import float0

from jaxcir.compiling.calls import is_key
from jaxcir.compiling.fallback import attempt
from jaxcir.compiling.tuned import limits, random_keys, self_tests, words
from jaxcir.compiling.tuned.graph import Unsupported
from jaxcir.compiling.tuned.programs import Kept, survey
from jaxcir.compiling.tuned.routine import Routine
from jaxcir.compiling.tuned.translation import PRIMITIVES, translate
from jaxcir.numerics.types import Jaxpr

_log = logging.getLogger("jaxcir")
# By the results that are kept, and the allowance.
_known: WeakKeyDictionary[Jaxpr, dict[Hashable, Routine | bool | None]] = WeakKeyDictionary()


def routine_of(program: Jaxpr, n_rows: int, kept: Kept | None = None, only_if_marked: bool = False) -> Any:
    """A `Routine` for a job of so many rows; False if the program is not one for a tape; None if something failed."""
    known, allowance = _known.setdefault(program, {}), limits.allowance_for(n_rows)

    def translated() -> Routine | bool:
        if only_if_marked and not survey(program).marked:
            return False
        try:
            _require_support(program)
            return translate(program, kept, allowance)
        except Unsupported as reason:
            _log.debug("a program runs as plain JAX, because %s", reason)
            return False

    if (kept, allowance) not in known:
        # A tape that suits a shorter job suits this one, and may have been compiled.
        smaller = [known.get((kept, x)) for x in range(allowance)]
        known[kept, allowance] = next(filter(None, smaller), None) or attempt(translated)
    return known[kept, allowance]


def _require_support(program: Jaxpr) -> None:
    if program.effects:
        raise Unsupported("it has effects, such as printing")
    found = survey(program)
    if unknown := found.primitives - PRIMITIVES:
        raise Unsupported(f"it uses {', '.join(sorted(unknown))}")
    if unknown_types := [str(dtype) for dtype in found.dtypes if not words.fits_a_word(dtype)]:
        raise Unsupported(f"it has arrays of {', '.join(sorted(unknown_types))}")
    if found.has_long_queue:
        raise Unsupported("it runs a loop for each entry of a long array")
    if any(is_key(x.dtype) or x.dtype == float0 for x in (*program.in_avals, *program.out_avals)):
        raise Unsupported("it takes or gives a random key, or the tangent of an integer")
    draws = found.primitives & random_keys.RULES.keys()
    if not self_tests.reads_programs() or (draws and not self_tests.has_same_keys()):
        raise Unsupported("a self-test failed")
