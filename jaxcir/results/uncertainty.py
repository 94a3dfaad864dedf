"""The covariance of an estimate's quantities, kept in factors that are far smaller than it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.intervals import RatioMoments
from jaxcir.results.predicted import Predicted
from jaxcir.results.table import Table
from jaxcir.results.variance import EstimatedVariance


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Uncertainty:
    """The covariance of the flat quantities is `weighted @ jacobian.T`, plus that of any `conditional` factor."""

    jacobian: Array
    weighted: Array
    conditional: ConditionalFactor | None = None
    # A root of the covariance in the coordinates of `jacobian`, where they are better conditioned than the quantities.
    root: Array | None = None
    variance: EstimatedVariance | None = None  # if its scale was estimated
    predicted: Predicted | None = None
    ratios: dict[str, RatioMoments] = field(default_factory=dict)

    def between(self, rows: slice, columns: slice) -> Array:
        """The covariances of two runs of entries, for each estimate of a batch."""
        block = self.weighted[..., rows, :] @ jnp.swapaxes(self.jacobian[..., columns, :], -1, -2)
        if self.conditional is None:
            return block
        return block + _for_each(block.ndim - 2, lambda x: x.between(rows, columns))(self.conditional)

    def along(self, slope: Array) -> tuple[Array, Array | None]:
        """The covariance of `slope @ quantities`, and any root of it, which keeps more digits where entries cancel."""
        used = jnp.any(slope != 0, 0)
        weighted, jacobian = (slope @ jnp.where(used[:, None], x, 0) for x in (self.weighted, self.jacobian))
        loadings = jnp.zeros((len(slope), 0)) if self.conditional is None else self.conditional.combined(slope)
        root = None if self.root is None else jnp.concatenate([jacobian @ self.root, loadings], 1)
        return weighted @ jacobian.T + loadings @ loadings.T, root

    def predicts(self, name: str) -> bool:
        return self.predicted is not None and name in self.predicted.names


class CovarianceMatrix(dict[str, dict[str, float]]):
    """By label twice, as `matrix["N"]["X[legal]"]`. `numpy.asarray` and `pandas.DataFrame` both take it."""

    def __init__(self, labels: Sequence[str], matrix: np.ndarray) -> None:
        rows = (dict(zip(labels, row, strict=True)) for row in matrix.tolist())
        super().__init__(zip(labels, rows, strict=True))
        self.labels, self.shape = tuple(labels), matrix.shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array([list(row.values()) for row in self.values()], dtype)

    def table(self) -> Table:
        return Table([{"": label} | row for label, row in self.items()])

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _for_each(n_axes: int, function: Callable[[ConditionalFactor], Array]) -> Callable[[ConditionalFactor], Array]:
    return jax.vmap(_for_each(n_axes - 1, function)) if n_axes else function
