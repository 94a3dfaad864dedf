"""Large tables as static arguments."""

import hashlib

import numpy as np


class KnownByDigest:
    """Equal tables make equal objects, so they share their compiled programs, in any process."""

    def __init__(self, *tables: np.ndarray) -> None:
        parts = (repr(table.shape).encode() + table.astype(np.int64).tobytes() for table in tables)
        self._digest = hashlib.sha256(b"".join(parts)).hexdigest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._digest})"
