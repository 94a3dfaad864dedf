"""A sign of life on a terminal, while a call takes long to compile."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Seconds of silence after which a user wonders whether anything is happening.
PATIENCE = 2.0
_MESSAGE = "jaxcir: compiling, once for this model and shape of data ..."


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def sign_of_life() -> Iterator[None]:
    """The line is rubbed out afterwards."""
    if not on_terminal():
        yield
        return
    shown = threading.Event()

    def show() -> None:
        print(_MESSAGE, end="\r", file=sys.stderr, flush=True)
        shown.set()

    timer = threading.Timer(PATIENCE, show)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if shown.is_set():
            print(" " * len(_MESSAGE), end="\r", file=sys.stderr, flush=True)
