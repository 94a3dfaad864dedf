"""Whatever goes wrong in the tuned path, the fit is made; and JAX's ways of debugging work."""

import io
import logging
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.compiling import Rows, bound, compiled, progress, rowwise, switch

ROWS = np.array([[3.0, 1, 2], [0, 5, 4]])


@pytest.fixture
def self_tested():
    """Before a test breaks something, as their verdicts last."""
    if not switch._wanted:
        pytest.skip("JAXCIR_TUNED_PATH=0")
    from jaxcir.compiling.tuned import self_tests

    assert self_tests.reads_programs() and self_tests.has_same_keys() and self_tests.can_embed()


def poisson_rate():
    return jc.Model(
        lambda p, y: jnp.sum(y * jnp.log(p["r"]) - p["r"]), lambda y: {"r": 1.0}, bounds=lambda y: {"r": (0, np.inf)}
    )


def assert_runs_every_way(function):
    marked, expected = rowwise(function), jax.vmap(function)(ROWS)
    assert_allclose(compiled(marked)(ROWS[0]), expected[0])
    assert_allclose(jc.batch(marked, ROWS), expected)
    assert_allclose(jax.jit(jax.vmap(marked))(ROWS), expected)


@pytest.mark.usefixtures("tuned")
@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jnp.sort, "it uses sort"),
        (lambda x: x.astype(np.float32) / 3, "it has arrays of float32"),
        (lambda x: jnp.outer(jnp.tile(x, 600), jnp.tile(x, 600)).sum(), "elements in all"),
    ],
)
def test_a_program_with_no_tape_runs_as_it_is(function, reason, caplog):
    assert_runs_every_way(function)
    assert reason in caplog.text


@pytest.mark.usefixtures("self_tested")
@pytest.mark.parametrize("part", ["tuned.translation.write_tape", "native.runner.Runner.run", "native.embedding.call"])
def test_a_failure_is_logged_and_costs_no_answer(part, monkeypatch, caplog):
    monkeypatch.setattr(f"jaxcir.compiling.{part}", lambda *_: 1 / 0)
    assert_runs_every_way(lambda x: 2 * x + len(part))
    assert "tuned path failed, so plain JAX is used: ZeroDivisionError" in caplog.text


@pytest.mark.usefixtures("self_tested")
def test_a_failure_is_not_logged_again_for_every_chunk(monkeypatch, caplog):
    monkeypatch.setattr("jaxcir.compiling.native.runner.Runner.run", lambda *_: 1 / 0)
    monkeypatch.setattr("jaxcir.simulation.dispatch._n_workers", lambda: 1)
    assert_allclose(jc.batch(rowwise(jnp.negative), np.arange(50.0), batch_size=2), -np.arange(50))
    assert caplog.text.count("tuned path failed") == 1


FITS = """
import jaxcir as jc
jc.enable_x64()
model = jc.Model(lambda p, y: -((p["m"] - y) ** 2).sum(), lambda y: {"m": 0.0})
print(jc.batch(lambda y: jc.fit(model, y).value["m"], np.array([[1.0, 2], [5, 9]])).round(9).tolist())
"""
LACKS = {
    "internals of JAX": """
import jax.ad_checkpoint, jax.extend.core
del jax.extend.core.get_opaque_trace_state, jax.ad_checkpoint.checkpoint_name, jax.extend.core.Primitive""",
    "llvmlite": "sys.modules['llvmlite'] = None",
    "executable memory": """
import llvmlite.binding
def refuse(): raise PermissionError("cannot allocate executable memory")
llvmlite.binding.check_jit_execution = refuse""",
}


@pytest.mark.parametrize("lack", LACKS)
def test_what_a_machine_lacks_breaks_no_import_and_no_fit(python, lack):
    done = python("-c", f"import sys, numpy as np\n{LACKS[lack]}\n{FITS}", JAXCIR_TUNED_PATH="1")
    assert done.stdout.strip() == "[1.5, 7.0]", done.stderr
    assert done.stderr.count("plain JAX is used") == 1


@pytest.mark.usefixtures("self_tested")
@pytest.mark.parametrize(
    ("name", "part", "changed"),
    [
        ("reads_programs", "tuned.indexing._choices", lambda graph, *_, **__: [(graph.true, 0)]),
        ("has_same_keys", "tuned.random_keys._high", lambda graph, word: word),
        ("can_embed", "tuned.routine.Routine.embedded", lambda self, args, *_: args),
    ],
)
def test_a_self_test_catches_a_change_of_meaning(name, part, changed, monkeypatch, caplog):
    from jaxcir.compiling.tuned import self_tests

    def draw(x):
        return x[x[0].astype(int) // 2] + jax.random.key_data(jax.random.key(x[1].astype(int)))

    monkeypatch.setattr(f"jaxcir.compiling.{part}", changed)
    getattr(self_tests, name).cache_clear()
    try:
        assert_runs_every_way(draw)
    finally:
        getattr(self_tests, name).cache_clear()
    assert caplog.text.count("plain JAX is used: RuntimeError: a self-test gave") == 1


def test_any_release_of_jax_is_tuned(tuned, monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", (9, 0, 0))
    assert "jaxcir_tape" in jax.jit(jax.vmap(rowwise(jnp.exp))).lower(ROWS).as_text()
    with pytest.raises(ValueError, match="True, False or None"):
        jc.use_tuned_path("off")


def test_an_exported_program_needs_no_handler():
    model = poisson_rate()
    exported = jax.export.export(jax.jit(jax.vmap(lambda y: jc.fit(model, y).value["r"])))(ROWS)
    assert "jaxcir_tape" not in exported.mlir_module()
    assert_allclose(exported.call(ROWS), [2, 3])


@pytest.mark.parametrize(("n_rows", "n_copies", "is_refused"), [(10, 9, True), (1000, 9, False), (1000, 1, True)])
def test_a_long_job_repays_a_larger_tape_if_it_saves_work(tuned, n_rows, n_copies, is_refused, monkeypatch, caplog):
    monkeypatch.setattr("jaxcir.compiling.tuned.limits._MAX_NODES", 100)
    powers, x = rowwise(lambda x: jax.lax.cumprod(jnp.full((n_copies, 200), x), 1)[0, -1]), np.linspace(0.9, 1, n_rows)
    assert_allclose(jc.batch(powers, x), x**200)
    assert ("too many operations" in caplog.text) == is_refused


@pytest.mark.parametrize(
    "function", [lambda x: jnp.interp(x, ROWS[0].cumsum(), ROWS[1]), lambda x: x.nonzero(size=2)[0]]
)
def test_functions_that_jax_keeps_whole_until_it_lowers_them(function):
    assert_runs_every_way(function)


def test_a_likelihood_that_branches_on_its_data_has_a_tape(tuned, caplog):
    def log_likelihood(p, y):
        mean = jax.lax.cond(y[0] > 0, jnp.exp, jnp.sinh, p["x"])
        return -jnp.sum((y - mean) ** 2)

    model = jc.Model(log_likelihood, lambda y: {"x": 1.0})
    assert_allclose(jc.batch(lambda y: jc.fit(model, y).value["x"], ROWS), [np.log(2), np.arcsinh(3)])
    assert not caplog.text


def test_a_huge_batch_size_makes_no_chunk_that_ctrl_c_must_wait_for(tuned):
    rows = Rows(bound(rowwise(jnp.exp)), np.float64(0), 10**8)
    assert rows.chunk_size(10**8, 10**8) == rows.chunk_size(10**8, None) < 10**4
    assert rows.chunk_size(10**8, 10) == 10


def test_without_jit():
    model = poisson_rate()
    with jax.disable_jit():
        assert_allclose(jc.fit(model, ROWS[0]).value["r"], 2)
        assert_allclose(jc.batch(jnp.sum, ROWS), [6, 9])


def test_a_model_may_print(capsys):
    def log_likelihood(p, y):
        jax.debug.print("trying {}", p["m"])
        return -((p["m"] - y) ** 2).sum()

    assert_allclose(jc.fit(jc.Model(log_likelihood, lambda y: {"m": 0.0}), ROWS[0]).value["m"], 2)
    jax.effects_barrier()
    assert "trying 0.0" in capsys.readouterr().out


def test_a_long_wait_shows_on_a_terminal_only(monkeypatch):
    for is_terminal in True, False:
        screen = io.StringIO()
        screen.isatty = lambda is_terminal=is_terminal: is_terminal
        monkeypatch.setattr("sys.stderr", screen)
        monkeypatch.setattr(progress, "PATIENCE", 0)

        def slow(x, screen=screen):
            deadline = time.monotonic() + 30
            while screen.isatty() and not screen.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
            return x

        compiled(slow)(1.0)
        assert ("compiling" in screen.getvalue()) == is_terminal
        assert screen.getvalue().endswith(" \r") == is_terminal


def test_the_log_is_quiet_about_the_usual_models(tuned, caplog):
    with caplog.at_level(logging.DEBUG, "jaxcir"):
        jc.bootstrap(jax.random.key(0), jc.models.removal(), jc.Study(removals=[90, 60, 31, 20, 9]), n_resamples=20)
    assert caplog.records == []
