import re
import socket
from concurrent.futures import ThreadPoolExecutor

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcir as jc
from jaxcir.compiling.plain import most_rows

KEY = jax.random.key(3)
DRAW = "jc.replicate(jax.random.key(3), lambda key: jc.random.poisson(key, [4.0, 900.0]), 1001, batch_size=100)"


def draw(key):
    return jc.random.poisson(key, [4.0, 900.0])


def test_chunks_do_not_change_a_draw():
    whole = jc.replicate(KEY, draw, 1001)
    assert_array_equal(jc.replicate(KEY, draw, 1001, batch_size=7), whole)
    assert_array_equal(jax.jit(lambda key: jc.replicate(key, draw, 50, batch_size=7))(KEY), whole[:50])
    assert_array_equal(draw(jax.random.fold_in(KEY, 1000)), whole[-1])


def test_one_trace_for_each_function_and_shape(compilations):
    chex.clear_trace_counter()
    double = chex.assert_max_traces(lambda row: {"twice": 2 * row["x"]}, n=1)
    assert_array_equal(jc.batch(double, {"x": np.arange(10.0)}, batch_size=4)["twice"], 2 * np.arange(10))
    compilations.clear()
    jc.batch(double, {"x": np.ones(23)}, batch_size=4)
    assert not compilations


def test_it_is_differentiable():
    assert_allclose(jax.grad(lambda a: jc.batch(lambda x: a * x**2, np.arange(4.0), batch_size=3).sum())(1.0), 14)


def test_it_works_inside_jit_with_a_concrete_key():
    def mean(scale):
        return scale * jc.replicate(KEY, jax.random.uniform, 100).mean()

    assert_allclose(jax.jit(mean)(2.0), mean(2.0))


def test_float64_as_a_context(python):
    code = """
import jax, jaxcir as jc, numpy as np
with jax.enable_x64(True):
    print(jc.batch(lambda y: y.sum() / 3, np.ones((2, 2))).tolist()[0])
    print(jc.replicate(jax.random.key(0), lambda key: jc.random.poisson(key, 0.0), 2).dtype)
"""
    done = python("-c", code)
    assert done.stdout.split() == [str(2 / 3), "float64"], done.stderr


def test_progress_shows_only_when_asked_or_on_a_terminal(capsys):
    jc.replicate(KEY, draw, 1001)
    assert not capsys.readouterr().err
    jc.replicate(KEY, draw, 1001, progress=True)
    assert "100%" in capsys.readouterr().err


def test_bad_input():
    with pytest.raises(ValueError, match="share a first axis"):
        jc.batch(jnp.sum, (np.ones(3), np.ones(4)))
    with pytest.raises(ValueError, match="n must be a whole number"):
        jc.replicate(KEY, draw, 0)


def test_several_devices(python, tmp_path):
    code = f"""
import jax, jaxcir as jc, numpy
jc.enable_x64()
assert jax.device_count() == 3
numpy.save({str(tmp_path / "a")!r}, {DRAW})
"""
    done = python("-c", code, JAX_NUM_CPU_DEVICES="3")
    assert done.returncode == 0, done.stderr
    assert_array_equal(np.load(tmp_path / "a.npy"), jc.replicate(KEY, draw, 1001))


def test_two_processes_with_different_numbers_of_cores(python, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    code = f"""
import functools, sys, jax, jaxcir as jc, numpy
jc.enable_x64()
# JAX has no setting for this, and would listen on the address of the machine's name.
from jax._src.lib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
jax.distributed.initialize({address!r}, 2, int(sys.argv[1]), coordinator_bind_address={address!r})
assert jax.process_count() == 2
import jaxcir.simulation.dispatch
jaxcir.simulation.dispatch._n_workers = lambda: 1 + 6 * int(sys.argv[1])
numpy.save({str(tmp_path)!r} + "/" + sys.argv[1], {DRAW.replace(", batch_size=100", "")})
assert jc.batch(lambda x: 2 * x, numpy.arange(1.0, 2)).tolist() == [2]
assert jc.batch(lambda x: 2 * x, numpy.arange(3001.0)).tolist() == list(range(0, 6002, 2))
"""
    with ThreadPoolExecutor(2) as pool:
        for rank, done in enumerate(pool.map(lambda rank: python("-c", code, rank), range(2))):
            assert done.returncode == 0, done.stderr
            assert_array_equal(np.load(tmp_path / f"{rank}.npy"), jc.replicate(KEY, draw, 1001))


def test_it_lowers_for_cuda_with_no_host_callback():
    def experiment(key):
        model = jc.models.removal()
        study = jc.simulate(key, model, {"X": [500], "removal_q": 0.5}, jc.Study(removals=np.ones(3)))
        return jc.fit(model, study).se["N"], jc.profile_interval(model, study, "N")

    program = jax.export.export(jax.jit(jax.vmap(experiment)), platforms=["cuda"])(
        jax.random.split(KEY, 8)
    ).mlir_module()
    assert "stablehlo.while" in program and not re.search(r"@\w*callback|xla_cpu", program)


def test_chunk_sizes_follow_the_back_end_and_the_width_of_a_row():
    narrow, wide = (jax.make_jaxpr(jnp.exp)(np.ones(width)) for width in (2, 100_000))
    assert most_rows(wide, "cpu") < most_rows(narrow, "cpu") < most_rows(narrow, "gpu")


@pytest.mark.parametrize("wrap", [lambda fn: fn, jax.jit], ids=["bare", "jitted"])
def test_wide_rows_take_bounded_memory_inside_jit(wrap):
    median_distance = wrap(lambda x: jnp.median(jnp.abs(x[:, None] - x[None, :])))
    program = jax.jit(lambda rows: jc.batch(median_distance, rows)).lower(np.ones((4096, 300))).compile()
    all_at_once = 4096 * 300 * 300 * 8
    assert program.memory_analysis().temp_size_in_bytes < all_at_once / 20
