"""A basis for a matrix of terms that is the same whatever the origins and scales of the covariates."""

import numpy as np

# With more cancellation than this, rounding error is over a thousandth of what the other terms leave of one.
_MOST_CANCELLATION = 1e13


def factored(terms: np.ndarray, least_share: float = 0) -> tuple[np.ndarray, np.ndarray, int]:
    """Of [term, row]: R in the QR factors of the terms at unit length; their lengths; and how many come before the
    first that is collinear, in that the earlier ones leave under `least_share` of it, or only rounding error.
    """
    peaks = np.abs(terms).max(1, initial=np.finfo(float).tiny)
    lengths = peaks * np.maximum(np.linalg.norm(terms / peaks[:, None], axis=1), 1)
    triangle = np.zeros((len(terms), len(terms)))
    found = np.linalg.qr((terms / lengths[:, None]).T, "r")
    triangle[: len(found)] = found * np.where(np.diag(found) < 0, -1, 1)[:, None]
    rank = _count_leading(np.diag(triangle) > max(least_share, 1 / _MOST_CANCELLATION))
    inverse = np.linalg.inv(triangle[:rank, :rank])
    return triangle, lengths, _count_leading(np.abs(inverse).max(0, initial=0) < _MOST_CANCELLATION)


def basis_of(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For [term, row]: the matrix from coefficients to coordinates, and its inverse.

    Indicators and contrasts stay as they are, so that a level can run to a limit along its own axis. Each other term
    gives way to what they and the earlier terms leave of it, with a mean square of 1.
    """
    size, n_rows = terms.shape
    is_kept = np.isin(terms, (-1, 0, 1)).all(1)
    if is_kept.all():
        return np.eye(size), np.eye(size)
    order, n_kept = np.argsort(~is_kept, kind="stable"), is_kept.sum()
    triangle, lengths, rank = factored(terms[order])
    if rank < size:  # which is refused or, if the data are traced, is found by the search
        return np.eye(size), np.eye(size)
    triangle *= lengths
    matrix = np.eye(size)
    matrix[:n_kept, n_kept:] = np.linalg.solve(triangle[:n_kept, :n_kept], triangle[:n_kept, n_kept:])
    matrix[n_kept:] = triangle[n_kept:] / np.sqrt(n_rows)
    back = np.ix_(np.argsort(order), np.argsort(order))
    return matrix[back], np.linalg.inv(matrix)[back]


def _count_leading(truths: np.ndarray) -> int:
    return int(np.cumprod(truths).sum())
