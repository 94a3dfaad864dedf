import logging

import jax
import numpy as np
import pytest

from jaxcir.compiling.switch import tuned_path


@pytest.fixture
def tuned(caplog):
    """For tests of the tuned path itself, in which nothing may fail and fall back."""
    if tuned_path() is None:
        pytest.skip("the tuned path is off on this JAX")
    with caplog.at_level(logging.DEBUG, "jaxcir"):
        yield
    assert [record.message for record in caplog.get_records("call") if record.levelno > logging.DEBUG] == []


@pytest.fixture
def on_machines(tuned):
    """`jax.vmap(function)(*rows)` as a list of leaves, by a tape on which both machines give the same bits."""
    from jaxcir.compiling.tuned import Routine, narrow, shared, wide
    from jaxcir.compiling.tuned.converting import translate

    def run(function, *rows):
        program = jax.make_jaxpr(function)(*(x[0] for x in rows))
        routine = Routine(translate(program), [(aval.shape, aval.dtype) for aval in program.out_avals])
        machines = (shared.shared_machine(kind, routine.tape.rare) for kind in (narrow.Narrow, wide.Wide))
        one_by_one, abreast = (routine.for_rows([], rows, len(rows[0]), machine) for machine in machines)
        for a, b in zip(one_by_one, abreast, strict=True):
            np.testing.assert_array_equal(a, b)
        return abreast

    return run
