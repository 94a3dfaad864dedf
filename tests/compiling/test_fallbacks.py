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
from jaxcir.compiling import compiled, progress, rowwise, switch

ROWS = np.array([[3.0, 1, 2], [0, 5, 4]])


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
        (lambda x: x[x[0].astype(int) // 2], "an index depends on the data"),
        (lambda x: x.astype(np.float32) / 3, "it has arrays of float32"),
        (lambda x: jnp.outer(jnp.tile(x, 600), jnp.tile(x, 600)).sum(), "elements in all"),
    ],
)
def test_a_program_with_no_tape_runs_as_it_is(function, reason, caplog):
    assert_runs_every_way(function)
    assert reason in caplog.text


@pytest.mark.skipif(switch.tuned_path() is None, reason="the tuned path is off on this JAX")
@pytest.mark.parametrize("part", ["converting.write_tape", "shared.SharedMachine.run", "embedding.as_kernel"])
def test_a_failure_is_logged_and_costs_no_answer(part, monkeypatch, caplog):
    monkeypatch.setattr(f"jaxcir.compiling.tuned.{part}", lambda *_: 1 / 0)
    assert_runs_every_way(lambda x: 2 * x + len(part))
    assert "tuned path failed, so plain JAX is used: ZeroDivisionError" in caplog.text


@pytest.mark.skipif(switch.tuned_path() is None, reason="the tuned path is off on this JAX")
def test_a_failure_is_not_logged_again_for_every_chunk(monkeypatch, caplog):
    monkeypatch.setattr("jaxcir.compiling.tuned.shared.SharedMachine.run", lambda *_: 1 / 0)
    monkeypatch.setattr("jaxcir.simulation.dispatch._n_workers", lambda: 1)
    assert_allclose(jc.batch(rowwise(jnp.negative), np.arange(50.0), batch_size=2), -np.arange(50))
    assert caplog.text.count("tuned path failed") == 1


def test_missing_internals_break_no_import_and_no_fit(python):
    code = """
import jax, jax.ad_checkpoint, jax.extend.core, jax.experimental.xla_metadata, numpy as np
del jax.experimental.xla_metadata.set_xla_metadata, jax.extend.core.get_opaque_trace_state
del jax.ad_checkpoint.checkpoint_name, jax.extend.core.jaxpr_as_fun, jax.extend.core.Primitive
import jaxcir as jc
jc.enable_x64()
model = jc.Model(lambda p, y: -((p["m"] - y) ** 2).sum(), lambda y: {"m": 0.0})
print(jc.batch(lambda y: jc.fit(model, y).value["m"], np.array([[1.0, 2], [5, 9]])).round(9).tolist())
"""
    done = python("-c", code, JAXCIR_TUNED_PATH="1")
    assert done.stdout.strip() == "[1.5, 7.0]", done.stderr
    assert done.stderr.count("plain JAX is used") == 1


def test_an_untested_jax_gets_nothing_that_can_abort(monkeypatch, caplog):
    def program():
        return jax.jit(lambda x: jax.vmap(rowwise(jnp.exp))(x)).lower(ROWS).as_text()

    monkeypatch.setattr(jax, "__version_info__", (0, switch.NEWEST_TESTED[1] + 50, 0))
    monkeypatch.setattr(switch, "_wanted", None)
    assert "xla_cpu_small_call" not in program() and "untested on this JAX" in caplog.text
    jc.use_tuned_path(True)
    assert "xla_cpu_small_call" in program()
    with pytest.raises(ValueError, match="True, False or None"):
        jc.use_tuned_path("off")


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
