"""When code is compiled, how rows share tiles, and how native code lives with threads, forks and signals."""

import gc
import os
import re
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_array_equal

from jaxcir.compiling import rowwise
from jaxcir.compiling.native import embedding, ir, llvm, pieces, runner, scheduler
from jaxcir.compiling.native.tape import LANES
from jaxcir.compiling.tuned.translation import translate

pytestmark = pytest.mark.usefixtures("tuned")
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's signals or fork")


def countdown(n):
    """2n, by n turns of a long block."""

    def turn(state):
        return state[0] - 1, state[1] + jnp.sum(jnp.minimum(state[0] * jnp.arange(1.0, 65), 1)) / 32

    return lax.while_loop(lambda state: state[0] > 0, turn, (n, 0.0))[1]


def new_routine():
    return translate(jax.make_jaxpr(countdown)(0.0))


def run(routine, rows):
    assert_array_equal(routine.for_rows([], [rows], len(rows))[0], 2 * rows)


def test_only_the_blocks_that_repay_it_are_compiled():
    routine = new_routine()
    run(routine, np.full(100, 50.0))
    assert not routine.runner.libraries
    run(routine, np.full(LANES, float(runner.TILES_TO_REPAY)))
    assert (routine.runner.code[1:] != 0).tolist() == [False, True, False]


def test_a_long_job_is_compiled_after_its_first_chunk():
    routine = new_routine()
    routine.runner.expect(10**7)
    run(routine, np.ones(100))
    assert routine.runner.code.all()


def test_slow_rows_hold_up_no_others():
    routine, turns = new_routine(), np.where(np.arange(1024) % LANES == 5, 500.0, 2)
    run(routine, turns)
    # Left where they are, the slow rows would take 32 times as many tiles.
    assert routine.runner._runs[1] < 1.1 * turns.sum() / LANES


def test_threads_share_a_tape_while_it_is_compiled():
    routine, rng = new_routine(), np.random.default_rng(0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda rows: run(routine, rows), rng.integers(0, 90, (60, 333)) + 0.0))
    assert routine.runner.libraries


def test_code_goes_with_its_tape_but_not_while_xla_runs_it():
    routine, rows = new_routine(), np.arange(100_000) % 50.0
    program = jax.jit(lambda x: routine.embedded([x], [True], len(rows))[0]).lower(rows).compile()
    library = weakref.ref(routine.runner.libraries[0])
    assert routine.runner.code.ctypes.data in embedding._directory
    under_way = [program(rows) for _ in range(3)]
    routine = None
    gc.collect()
    for result in *under_way, program(rows):
        assert_array_equal(result, 2 * rows)
    routine = new_routine()
    jax.jit(lambda x: routine.embedded([x], [True], len(rows))).lower(rows)
    routine = None
    gc.collect()
    assert library() is None


def test_a_call_in_the_callers_loop_starts_afresh_each_turn():
    def step(total, rows):
        return total + jax.vmap(rowwise(countdown))(rows), None

    rows = np.random.default_rng(0).integers(0, 9, (20, 5000)) + 0.0
    assert_array_equal(jax.jit(lambda rows: lax.scan(step, rows[0] * 0, rows)[0])(rows), 2 * rows.sum(0))


@pytest.mark.parametrize(
    ("triple", "processor", "lanes", "expected"),
    [("x86_64", "haswell", 4, "ymm"), ("x86_64", "skylake-avx512", 8, "zmm"), ("aarch64", "generic", 4, r"\.2d")],
)
def test_other_processors_get_vectors_and_no_fused_products(triple, processor, lanes, expected, monkeypatch):
    llvm.binding.initialize_all_targets()
    llvm.binding.initialize_all_asmprinters()
    monkeypatch.setattr(scheduler, "TRIPLE", triple)
    monkeypatch.setattr(pieces, "VECTOR_LANES", lanes)
    machine = llvm.binding.Target.from_triple(f"{triple}-unknown-linux-gnu").create_target_machine(processor, opt=1)
    tape = translate(jax.make_jaxpr(lambda x, y: x * y + x)(0.0, 0.0)).runner.tape
    runtime, piece = (
        machine.emit_assembly(llvm.binding.parse_assembly(text))
        for text in (scheduler.text(), ir.module([pieces.piece(tape, 0, len(tape.instructions))]))
    )
    assert re.search(expected, runtime) and re.search(f"mul.*{expected}", piece)
    assert not re.search("fmadd|fmla", piece)


START = """
import os, signal, threading, jax, numpy as np, jaxcir as jc
from jaxcir.compiling import compiled
jc.enable_x64()
"""


@posix
def test_ctrl_c_ends_an_endless_loop(python):
    code = """
count = compiled(lambda x: jax.lax.while_loop(lambda x: x > 0, lambda x: x + 1, x))
count(0.0)
threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    count(1.0)
except KeyboardInterrupt:
    print(count(-1.0))
"""
    done = python("-c", START + code)
    assert done.stdout.strip() == "-1.0", done.stderr


@posix
def test_a_child_of_a_fork_can_compile_though_its_parent_was_compiling(python):
    code = """
from jaxcir.compiling.tuned.translation import translate
slow, quick = (translate(jax.make_jaxpr(jax.numpy.expm1)(np.ones(n))) for n in (1200, 1))
threading.Thread(target=slow.runner.compile_for, args=[np.inf]).start()
while not slow.runner.libraries:
    threading.Event().wait(0.01)
if os.fork() == 0:
    signal.alarm(60)
    quick.runner.compile_for(np.inf)
    os._exit(int(quick.for_rows([np.log([8.0])], [], 1)[0].round().item()))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    done = python("-c", START + code)
    assert done.stdout.strip() == "7", done.stderr
