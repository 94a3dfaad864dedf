"""Timing that is fair on a machine whose speed drifts."""

import subprocess
import sys
import time
from pathlib import Path

import jax

import jaxcir as jc

ROOT = Path(__file__).parent.parent


def timed(work):
    """A function that does the work once, and returns the seconds that it took."""

    def run():
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return run


def per_study(work, n):
    """A function that does the work on n studies once, and returns the microseconds for each."""
    timer = timed(lambda: jax.block_until_ready(work()))
    return lambda: 1e6 * timer() / n


def python(*arguments):
    """What a new interpreter prints."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout


def best_of(n_rounds, timers):
    """The least time of each. They take turns, so that a slow spell falls on all alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(n_rounds)]
    return {name: min(times[name] for times in rounds) for name in timers}


def show(times, unit, ratios):
    print(jc.Table([{"work": name, unit: time} for name, time in times.items()]), end="\n\n")
    print(jc.Table([{"ratio": f"{a} / {b}", "value": times[a] / times[b]} for a, b in ratios]))
