"""Keeping programs between processes, if the user asks for it."""

import hashlib
import logging
import os
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib

from jaxcir.compiling.folder import Folder
from jaxcir.numerics.inputs import Inputs

Program = TypeVar("Program")

_log = logging.getLogger("jaxcir")
_folder: Folder | None = None
_loaded: dict[str, Any] = {}


def enable_cache(folder: str | os.PathLike[str] | None = None, *, max_megabytes: float = 200) -> Path:
    """Keep compiled programs on the disk, as the command does, so that later processes start sooner.

    The folder is returned; by default it is JAXCIR_CACHE_DIR, or `jaxcir` in your user cache folder. Past the size
    limit, the programs that were used longest ago are removed. What is in a cache gets run, so a folder that
    belongs to someone else, or that others can write to, raises `PermissionError`.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jc.enable_cache(folder).is_dir()
    True
    >>> jc.disable_cache()
    """
    from platformdirs import user_cache_path

    global _folder
    limit = 1e6 * float(Inputs().take("max_megabytes", max_megabytes, (), positive=True))
    disable_cache()
    _folder = Folder(Path(folder or os.environ.get("JAXCIR_CACHE_DIR") or user_cache_path("jaxcir")), limit)
    return _folder.path


def disable_cache() -> None:
    """Stop reading and writing the cache of `enable_cache`. Its files stay.

    >>> jc.disable_cache()
    """
    global _folder
    _folder = None
    _loaded.clear()


def is_enabled() -> bool:
    return _folder is not None


def kept(name: str | None, make: Callable[[], Program], in_memory: bool = True) -> Program:
    """`make()`, or what it gave in an earlier process. The name must say everything on which that depends."""
    folder, program = _folder, find(name, in_memory)
    if program is None:
        program = make()
        if folder is not None and name is not None and program is not None:
            _write(folder, _key(name), program)
            if in_memory:
                _loaded[_key(name)] = program
    return program


def find(name: str | None, in_memory: bool = True) -> Any:
    """What was kept under a name, or None."""
    folder = _folder
    if folder is None or name is None:
        return None
    key = _key(name)
    program = _loaded[key] if key in _loaded else _read(folder, key)
    if in_memory and program is not None:
        _loaded[key] = program
    return program


def _key(name: str) -> str:
    return hashlib.sha256(repr((_context(), _settings(), name)).encode()).hexdigest()


def _read(folder: Folder, key: str) -> Any:
    """None if the entry is missing or cannot be loaded. It is then made and written again."""
    stored = folder.read(key)
    if stored is None:
        return None
    try:
        is_executable, program = pickle.loads(stored)
        if not is_executable:
            return program
        from jax.experimental.serialize_executable import deserialize_and_load

        code, inputs, outputs = program
        return deserialize_and_load(code, inputs, outputs, execution_devices=jax.local_devices()[:1])
    except Exception as error:
        _log.debug("an entry of the cache cannot be loaded: %s", error)
        return None


def _write(folder: Folder, key: str, program: object) -> None:
    """A program that cannot be stored, such as one that returns a class of the user's own, costs only time."""
    try:
        if isinstance(program, jax.stages.Compiled):
            from jax.experimental.serialize_executable import serialize

            folder.write(key, pickle.dumps((True, serialize(program))))
        else:
            folder.write(key, pickle.dumps((False, program)))
    except Exception as error:
        _log.debug("a program cannot be kept in the cache: %s", error)


def _settings() -> object:
    """Those of JAX's options that change what a program computes."""
    names = "enable_x64", "threefry_partitionable", "default_prng_impl", "random_seed_offset"
    return [getattr(jax.config, f"jax_{name}", None) for name in names]


@cache
def _context() -> object:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    versions = jax.__version__, jaxlib.__version__, platform.python_version()
    devices = [(x.platform, x.device_kind, x.client.platform_version, x.id) for x in jax.local_devices()]
    return hashlib.sha256(sources).hexdigest(), variables, versions, _processor(), devices


def _processor() -> object:
    """A home folder may be shared by machines that cannot run each other's code."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node(), platform.machine()
