import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc


def product(x):
    return {"product": x["a"] * x["b"]}


def test_any_pytree_with_variances_or_a_covariance():
    x, covariance = {"a": 2.0, "b": [3.0, 5.0]}, np.array([[0.1, 0.02, 0], [0.02, 0.2, 0.05], [0, 0.05, 0.3]])
    jacobian = np.array([[3, 2, 0], [5, 0, 2]])
    assert_allclose(jc.delta(product, x, cov=covariance).covariance("product"), jacobian @ covariance @ jacobian.T)
    independent = jc.delta(product, x, var={"a": 0.1, "b": [0.2, 0.3]})
    assert_allclose(independent.se["product"] ** 2, jacobian**2 @ np.diag(covariance))
    assert np.isnan(jc.delta(product, x).se["product"]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"var": [1, -1]}, r"var\[1\] is -1"),
        ({"var": [1, 1, 1]}, "shape"),
        ({"cov": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"cov": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"var": 1, "cov": np.eye(2)}, "not both"),
        ({"bounds": {"z": (0, 1)}}, "bounds names z"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        jc.delta(lambda x: {"y": x}, [1.0, 2.0], **options)


def test_subsamples_give_the_variance_of_their_mean():
    seen = np.array([[31.0, 12], [36, 15], [23, 11], [30, 8]])
    got = jc.from_subsamples(lambda index: jc.index_removal(index, 500), seen)
    assert_allclose(got.se["N"], jc.index_removal(seen.mean(0), 500, cov=np.cov(seen.T) / 4).se["N"])


def cubic(x, a):
    return jnp.stack([x[0] ** 3 - a[0], 1e-9 * x[1] * x[0] - a[1]])


def test_solve_has_exact_derivatives_when_badly_scaled():
    def explicit(a):
        return jnp.stack([a[0] ** (1 / 3), 1e9 * a[1] / a[0] ** (1 / 3)])

    def derivatives(function):
        return jax.jit(lambda a: (function(a), jax.jacrev(function)(a), jax.hessian(function)(a)))(np.array([8.0, 3]))

    for got, expected in zip(
        derivatives(lambda a: jc.solve(cubic, [1.0, 1e8], a).value), derivatives(explicit), strict=True
    ):
        assert_allclose(got, expected, rtol=1e-9, atol=1e-15)


def test_solve_says_when_there_is_no_root():
    with pytest.warns(jc.EstimationWarning):
        got = jc.solve(lambda x: x**2 + 1, 3.0)
    assert not got.ok and np.isnan(got.value)


def test_solve_does_not_take_a_maximum_of_the_squares_for_a_minimum():
    def residual(x):
        return jnp.array([x, x * x - 1])

    with pytest.warns(jc.EstimationWarning, match="NOT_CONVERGED"):
        assert np.isnan(jc.solve(residual, 0.0).value)
    assert_allclose(jc.solve(residual, 0.1).value, 0.5**0.5)
