import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from hhcore._core.arrays import padded
from hhcore._core.orthonormal import orthonormalise
from hhcore._native import kernels
from hhcore.smoothing._neighbours import Neighbourhood
from hhcore.twopart._single_index import SingleIndex, probabilities

from helpers import limited

seeds = st.integers(0, 10**6)


def test_log_tails_are_accurate_however_far_out(vector_path):
    u = np.concatenate([np.linspace(-40, 20, 601), -np.logspace(2, 8, 7)])
    one, rows = padded(np.ones((1, 1))), padded(np.array([[0.0], [-1.0], [1.0]]))
    found = [
        kernels.censored_likelihood(one, one, rows, False, np.array([m, 0.0]), False) for m in u
    ]
    values, slopes = np.array([(value, out[0, 0]) for value, out in found]).T
    np.testing.assert_allclose(values, special.log_ndtr(u), rtol=1e-14, atol=3e-16)
    np.testing.assert_allclose(
        slopes, np.sqrt(2 / np.pi) / special.erfcx(-u / np.sqrt(2)), rtol=2e-13
    )


@pytest.mark.parametrize("is_variance", [False, True])
@pytest.mark.parametrize("n", [1, 7, 127, 128, 129, 300])
def test_the_likelihood_and_its_derivatives(vector_path, n, is_variance):
    rng = np.random.default_rng(n)
    x, z = rng.normal(size=(5, n)), rng.uniform(0.5, 1, (2, n))
    y, side, weights = rng.normal(size=n), rng.integers(-1, 2, n), rng.uniform(0.5, 2, n)
    params = np.array([0.3, -0.2, 0.1, 0.0, 0.4, 0.8, 0.5, 0.1, -0.2, 0.05])

    def kernel(at, by_row=False):
        rows = padded(np.array([y, side, weights]))
        return kernels.censored_likelihood(padded(x), padded(z), rows, is_variance, at, by_row)

    sigma = np.sqrt(params[5:7] @ z) if is_variance else np.exp(params[5:7] @ z)
    s = (y - params[:5] @ x) / sigma
    density, tail = limited.ruud_density(s, params[7:]) / sigma, side * limited.cubic(s, params[7:])
    value, out = kernel(params)
    assert value == pytest.approx(
        weights @ np.where(side, special.log_ndtr(tail), np.log(density)), rel=1e-13
    )
    for exact, function in ((out[0], lambda p: kernel(p)[0]), (out[1:], lambda p: kernel(p)[1][0])):
        numerical = limited.jacobian(function, params, np.full(10, 1e-6)) / 1e-6
        np.testing.assert_allclose(exact, numerical, rtol=1e-6, atol=1e-7)
    by_row = kernel(params, by_row=True)[1]
    np.testing.assert_allclose([*x @ by_row[0], *z @ by_row[1], *by_row[2:].sum(1)], out[0], 1e-11)


@given(seeds, st.integers(8, 70), st.integers(0, 5))
def test_gram_schmidt_factorises_ill_conditioned_columns(vector_path, seed, n, k):
    rng = np.random.default_rng(seed)
    values = rng.uniform(1, 2, (n, 1)) ** np.arange(1, k + 1) * 10.0 ** rng.integers(-8, 9, k)
    weights = rng.dirichlet(np.full(n, 5.0)) * n
    basis = orthonormalise(values, list("abcde"[:k]), weights)
    np.testing.assert_allclose(
        basis.columns * weights @ basis.columns.T / n, np.eye(k + 1), atol=1e-13
    )
    np.testing.assert_allclose(basis.columns.T @ basis.triangle, limited.with_ones(values), 1e-13)


@given(seeds, st.integers(2, 200), st.integers(1, 4), st.sampled_from([0, 1, 3, 50]), st.data())
def test_neighbours_match_dense_weights(vector_path, seed, n, n_axes, levels, data):
    rng = np.random.default_rng(seed)
    points = (
        rng.integers(levels, size=(n, n_axes)) / 7 if levels else rng.standard_cauchy((n, n_axes))
    )
    values, k = rng.normal(size=(3, n)), data.draw(st.integers(1, n - 1))
    space, targets = (
        Neighbourhood.around(points),
        np.vstack([points[:5], 1e3 * rng.normal(size=(3, n_axes))]),
    )
    expected = values @ limited.neighbour_weights(points, points, k, leave_out=True).T
    np.testing.assert_allclose(space.means_of_others(values, k), expected, atol=1e-13)
    expected = values @ limited.neighbour_weights(points, targets, k, leave_out=False).T
    np.testing.assert_allclose(space.means(values, k, targets), expected, atol=1e-13)


@given(
    seeds,
    st.integers(4, 150),
    st.sampled_from([2, 4]),
    st.sampled_from([0.01, 1, 5, 300]),
    st.booleans(),
)
def test_index_sums_match_dense_ones(vector_path, seed, n, order, spread, has_ties):
    rng = np.random.default_rng(seed)
    x = rng.integers(3, size=(2, n)) if has_ties else rng.standard_t(2, (2, n))
    chosen, weights = np.append([0, 0, 1, 1], rng.integers(2, size=n - 4)), rng.lognormal(size=n)
    model = SingleIndex(np.vstack([np.ones(n), x]), chosen, weights, weights, order == 4)
    coef, at = spread * np.array([1.0, 0.37]), np.array([-1e3, -20.0, 0.1, 7.0, 300.0])

    def dense(coef, at=None):
        return limited.single_index_probabilities(coef @ x, chosen, weights, order, at)

    odds = model.odds(coef)
    np.testing.assert_allclose(probabilities(odds.values), dense(coef), rtol=1e-7)
    np.testing.assert_allclose(
        probabilities(model.odds(coef, at).values), dense(coef, at), rtol=1e-7
    )
    slopes = odds.gradient * (dense(coef) * (1 - dense(coef)))[:, None]
    if spread <= 5:
        np.testing.assert_allclose(
            slopes, limited.jacobian(dense, coef, [1e-6] * 2) / 1e-6, 1e-4, 1e-6
        )


def test_wrong_shapes_and_indexes_are_refused():
    column, rows = padded(np.ones((1, 5))), padded(np.ones((3, 4)))
    with pytest.raises(ValueError, match="shapes disagree"):
        kernels.censored_likelihood(column, column, rows, False, np.zeros(2), False)
    with pytest.raises(ValueError, match="shapes disagree"):
        kernels.clad_descent(column, rows, np.zeros(1), 1.0, 10)
    with pytest.raises(IndexError):
        kernels.index_mass(column[0], column[0], column, False, np.zeros(1), np.array([5]))
    with pytest.raises(IndexError):
        Neighbourhood.around(np.eye(3)).means_of_others(np.ones((1, 3)), 3)
