import logging

import jax
import numpy as np
import pytest

from jaxcir.compiling import switch


@pytest.fixture
def tuned(caplog):
    """For tests of the tuned path itself, in which nothing may fail and fall back."""
    if not switch._wanted:
        pytest.skip("JAXCIR_TUNED_PATH=0")
    assert switch.tuned_path() is not None, "the tuned path is off here; the log says why"
    with caplog.at_level(logging.DEBUG, "jaxcir"):
        yield
    assert [record.message for record in caplog.get_records("call") if record.levelno > logging.DEBUG] == []


@pytest.fixture
def as_tape(tuned):
    """`jax.vmap(function)(*rows)` as a list of leaves, by a tape that gives the same bits however it is run."""
    from jaxcir.compiling.tuned.translation import translate

    def run(function, *rows):
        routine = translate(jax.make_jaxpr(function)(*(x[0] for x in rows)))
        interpreted = routine.for_rows([], rows, len(rows[0]))
        alone = [routine.for_rows([], [x[i : i + 1] for x in rows], 1) for i in range(min(len(rows[0]), 300))]
        routine.runner.compile_for(np.inf)
        assert routine.runner.code.all()
        compiled = routine.for_rows([], rows, len(rows[0]))
        for a, b in zip([*interpreted, *map(np.concatenate, zip(*alone, strict=True))], compiled * 2, strict=True):
            b = b[: len(a)]
            np.testing.assert_array_equal(a, b)
            np.testing.assert_array_equal(np.signbit(a[a == 0]), np.signbit(b[b == 0]))
        return compiled

    return run
