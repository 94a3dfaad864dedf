"""The cache's folder: private, of limited size, and holding only whole entries."""

import hashlib
import os
import re
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

# The folder may hold other things. The second kind of name is JAX's, whose own cache was once kept here.
_ENTRY = re.compile(r"program-[0-9a-f]{64}|jit_.*-[0-9a-f]{64}-(cache|atime)")
_DRAFT = re.compile(r"program-[0-9a-f]{64}\..+")
# Seconds after which a draft's writer must have been killed.
_ABANDONED = 60
_DIGEST = hashlib.sha256().digest_size


class Folder:
    def __init__(self, path: Path, max_bytes: float) -> None:
        self.path, self.max_bytes = path.expanduser().absolute(), max_bytes
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = self.path.stat()
        if os.name == "posix" and (found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
            raise PermissionError(f"{self.path} cannot be the cache: it must be yours, and writable by you alone")
        tempfile.TemporaryFile(dir=self.path).close()
        self._prune()

    def read(self, key: str) -> bytes | None:
        """None if the entry is missing or damaged. A damaged one is removed."""
        path = self.path / f"program-{key}"
        with suppress(OSError):
            stored = path.read_bytes()
            if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
                path.touch()
                return stored[_DIGEST:]
            path.unlink()
        return None

    def write(self, key: str, content: bytes) -> None:
        """Other processes see the whole entry or none of it."""
        handle, draft = tempfile.mkstemp(prefix=f"program-{key}.", dir=self.path)
        try:
            with open(handle, "wb") as file:
                file.write(hashlib.sha256(content).digest() + content)
            os.replace(draft, self.path / f"program-{key}")
        finally:
            Path(draft).unlink(missing_ok=True)
        self._prune()

    def _prune(self) -> None:
        """Remove abandoned drafts, and the entries used longest ago until the rest are within the limit."""
        entries = []
        for path in self.path.iterdir():
            with suppress(OSError):  # another process may be pruning too
                if _ENTRY.fullmatch(path.name):
                    entries.append((path.stat().st_mtime, path.stat().st_size, path))
                elif _DRAFT.fullmatch(path.name) and time.time() - path.stat().st_mtime > _ABANDONED:
                    path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.max_bytes:
                with suppress(OSError):
                    path.unlink()
