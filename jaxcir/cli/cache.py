"""The per-user cache of compiled code.

JAX's own cache saves compiling a program, but not tracing it, which for one study takes most of the
command's time. So the programs for one study are also kept whole, under a name that needs no tracing.
"""

import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable
from platformdirs import user_cache_path

from jaxcir.inference.model import Model
from jaxcir.numerics import compiling

# Only what is sure to call no outside routine, which a process must compile once before it can load one.
_KEPT_WHOLE = ("examine", "_fit", "pearson_test", "_curve")


def use_cache(wanted: bool) -> None:
    """A folder that cannot be used costs time, but no result, so the command goes on without it."""
    folder = Path(os.environ.get("JAXCIR_CACHE_DIR") or user_cache_path("jaxcir"))
    wanted = wanted and os.environ.get("JAXCIR_NO_CACHE", "") in ("", "0") and _is_own(folder)
    jax.config.update("jax_enable_compilation_cache", wanted)
    compiling.store = _Programs(folder) if wanted else None
    if wanted:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _is_own(folder: Path) -> bool:
    """What is in the cache gets run, so nobody else may be able to write there."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return os.name != "posix" or (folder.stat().st_uid == os.getuid() and not folder.stat().st_mode & 0o002)


class _Programs:
    def __init__(self, folder: Path) -> None:
        self.folder, self.loaded = folder, dict[str, Any]()
        sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
        settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
        versions = jax.__version__, jaxlib.__version__, platform.python_version()
        self.context = hashlib.sha256(sources).hexdigest(), settings, versions, _processor(), jax.devices()

    def __call__(self, function: Any, static: tuple[Any, ...], args: Any, compile: Callable[[], Any]) -> Any:
        # A built-in model's likelihood is a method of a dataclass, whose repr holds all of its options.
        options = [x.log_likelihood if isinstance(x, Model) else x for x in static]
        leaves, structure = jax.tree.flatten(args)
        types = [repr(jax.typeof(leaf)) for leaf in leaves]
        description = repr((self.context, function.__qualname__, options, structure, types))
        if function.__name__ not in _KEPT_WHOLE or " at 0x" in description:
            return compile()
        if description not in self.loaded:
            path = self.folder / f"program-{hashlib.sha256(description.encode()).hexdigest()}"
            self.loaded[description] = _read(path) or _write(path, compile)
        return self.loaded[description]


def _processor() -> Any:
    """A home folder may be shared by machines that cannot run each other's code."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node(), platform.machine()


def _read(path: Path) -> Any:
    """None if the file is missing or damaged, and the program is then compiled again."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            code, inputs, outputs = pickle.loads(stored[32:])
            return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    return None


def _write(path: Path, compile: Callable[[], Any]) -> Any:
    # One copy on the disk is enough, so keep this one out of JAX's own cache.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", float("inf"))
    program = compile()
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    stored, draft = pickle.dumps(serialize_executable.serialize(program)), path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        draft.write_bytes(hashlib.sha256(stored).digest() + stored)
        draft.replace(path)
    return program
