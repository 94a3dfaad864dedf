"""Sparse arrays of truths. SciPy's take a tenth of a second to import, so only a model that needs one does that."""

from typing import Any, TypeAlias

# A `scipy.sparse.csr_array`.
Pattern: TypeAlias = Any


def as_pattern(entries: object, shape: tuple[int, ...] | None = None) -> Pattern:
    """From a dense array, or from (truths, (rows, columns))."""
    from scipy.sparse import csr_array

    return csr_array(entries, shape)


def symmetric(pattern: Pattern) -> Pattern:
    """With its transpose and its diagonal."""
    from scipy.sparse import eye_array

    return (pattern + pattern.T + eye_array(pattern.shape[0], dtype=bool)).tocsr()
