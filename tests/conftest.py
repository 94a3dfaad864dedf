import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib
import pytest

import jaxcir as jc

ROOT = Path(__file__).parent.parent

jc.enable_x64()
# Traced programs are millions of lasting objects, which the collector would search again and again.
gc.set_threshold(200_000, 20, 100)
matplotlib.use("Agg")
# Compiling takes nearly all of the time. The tests of the tuned path turn optimisation back on.
jax.config.update("jax_disable_most_optimizations", True)
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_use_fusion_emitters=false"


@pytest.fixture
def optimized():
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture
def at_root(monkeypatch):
    monkeypatch.chdir(ROOT)


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    seen = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def python():
    """Run a new interpreter in the project's folder."""

    def run(*arguments, **settings):
        environment = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"} | settings
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=300)

    return run


def pytest_sessionfinish():
    gc.freeze()  # or the last collection outlasts the time that a worker is given to exit
