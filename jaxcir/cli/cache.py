"""The per-user cache of compiled code."""

import os
import tempfile
from pathlib import Path

import jax
from platformdirs import user_cache_path


def use_cache(wanted: bool) -> None:
    """A folder that cannot be written costs time, but no result, so the command goes on without it."""
    folder = Path(os.environ.get("JAXCIR_CACHE_DIR") or user_cache_path("jaxcir"))
    if not wanted or os.environ.get("JAXCIR_NO_CACHE", "") not in ("", "0") or not _writable(folder):
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
