import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hhcore._native import kernels

from helpers import textbook

SEEDS = st.integers(0, 10**6)


def moments(z, e):
    return (z[:, :, None] * e[:, None, :]).reshape(len(z), -1)


@given(SEEDS, st.integers(1, 12))
def test_spline_design(seed, n_splines):
    rng = np.random.default_rng(seed)
    knots = np.sort(rng.normal(size=n_splines + 1))
    factor = np.concatenate([3 * rng.normal(size=30), knots])
    assert_allclose(
        kernels.spline_design(factor, knots), textbook.spline_design(factor, knots), atol=1e-15
    )


def test_moment_gram_around_every_block_and_tile_edge(vector_path):
    rng = np.random.default_rng(0)
    for n, width, goods in itertools.product([1, 47, 48, 49, 97], range(1, 19), [1, 2, 3, 4, 7]):
        z, e = rng.normal(size=(n, width)), rng.normal(size=(n, goods))
        assert_allclose(kernels.moment_gram(z, e), moments(z, e).T @ moments(z, e), atol=1e-11)


def test_summed_moments():
    rng = np.random.default_rng(0)
    z, e, targets = rng.normal(size=(40, 3)), rng.normal(size=(40, 2)), rng.integers(5, size=40)
    expected = [moments(z, e)[targets == t].sum(axis=0) for t in range(5)]
    assert_allclose(kernels.summed_moments(z, e, np.arange(40), targets, 5), expected)


def random_problem(seed, n_splines, n_goods, narrow):
    """Random ranges and matrices; with `narrow`, one spline is a billionth of the others."""
    rng = np.random.default_rng(seed)
    bounds = np.zeros((25, n_splines, 2), dtype=np.int32)
    ties = []
    for candidate in bounds:
        edges = np.unique([0, n_splines, *rng.integers(n_splines, size=rng.integers(8))])
        ranges = [pair for pair in itertools.pairwise(edges) if rng.random() < 0.7]
        candidate[: len(ranges)] = np.reshape(ranges, (-1, 2))
        splines = np.arange(n_splines)[:, None]
        ties.append(
            1.0 * (candidate[: len(ranges), 0] <= splines) * (splines < candidate[: len(ranges), 1])
        )
    widths = np.ones(n_splines)
    widths[rng.integers(n_splines)] = 1e-9 if narrow else 1
    side = n_splines * n_goods
    design = rng.normal(size=(2 * side, side)) * np.repeat(widths, n_goods)
    outcome = rng.normal(size=2 * side)
    cross = (np.eye(n_splines) + 0.1 * rng.normal(size=(n_splines,) * 2)) * np.outer(widths, widths)
    target = rng.normal(size=(n_splines, n_goods)) * widths[:, None]
    distance = design.T @ design, (outcome @ design).reshape(-1, n_goods), outcome @ outcome
    return bounds, ties, design, outcome, distance, cross, target


@given(SEEDS, st.integers(1, 9), st.integers(1, 11), st.booleans())
def test_restricted_solves(vector_path, seed, n_splines, n_goods, narrow):
    bounds, ties, design, outcome, distance, cross, target = random_problem(
        seed, n_splines, n_goods, narrow
    )
    slopes = [r @ np.linalg.solve(r.T @ cross @ r, r.T @ target) for r in ties]
    assert_allclose(kernels.restricted_slopes(bounds, cross, target[None]), slopes, rtol=1e-8)
    scales = np.arange(1.0, len(bounds) + 1)[:, None, None]
    assert_allclose(
        kernels.restricted_slopes(bounds, cross, scales * target), scales * slopes, rtol=1e-8
    )
    assert_allclose(
        kernels.search_iv(bounds, *distance, cross, target),
        [np.sum((outcome - design @ s.ravel()) ** 2) for s in slopes],
        rtol=1e-9,
    )
    columns = [design @ np.kron(r, np.eye(n_goods)) for r in ties]
    assert_allclose(
        kernels.search_min_distance(bounds, *distance),
        [
            np.sum(textbook.residual_on(x / np.linalg.norm(x, axis=0), outcome) ** 2)
            for x in columns
        ],
        rtol=1e-9,
    )


@given(SEEDS, st.integers(1, 9), st.integers(1, 7), st.integers(1, 35), st.booleans())
def test_best_fits(vector_path, seed, n_splines, n_goods, n_draws, narrow):
    bounds, ties, design, *_ = random_problem(seed, n_splines, 1, narrow)
    draws = np.random.default_rng(seed).normal(size=(len(design), n_goods, n_draws))
    spans = [np.linalg.qr(design @ r)[0] for r in ties]
    fits = np.array([np.sum(np.tensordot(q, draws, (0, 0)) ** 2, axis=(0, 1)) for q in spans])
    cross, pulls = design.T @ design, np.tensordot(design, draws, (0, 0))
    assert_allclose(kernels.best_fits(bounds, cross, pulls), fits.max(axis=0), rtol=1e-8)
    for one, fit in zip(bounds[:, None], fits, strict=True):
        assert_allclose(kernels.best_fits(one, cross, pulls), fit, rtol=1e-7, atol=1e-9)


def test_best_fits_finds_the_winner_in_any_chunk(vector_path):
    knots = np.array([(0, *joins, 20) for joins in itertools.combinations(range(1, 20), 4)])
    bounds = np.stack([knots[:, :-1], knots[:, 1:]], axis=2).astype(np.int32)
    # Each draw is a step function that one candidate alone fits exactly.
    steps = np.array([np.repeat([1.0, -1, 1, -1, 1], np.diff(own)) for own in knots])
    pulls = np.ascontiguousarray(steps.T[:, None])
    assert_allclose(kernels.best_fits(bounds, np.eye(20), pulls), 20)


def test_a_zero_on_the_diagonal_is_pivoted_away(vector_path):
    bounds = np.array([[[0, 1], [1, 2]]], dtype=np.int32)
    cross, target = np.array([[0.0, 2.0], [4.0, 1.0]]), np.array([[[2.0], [9.0]]])
    assert_allclose(kernels.restricted_slopes(bounds, cross, target).ravel(), [2, 1])


@pytest.mark.parametrize("ranges", [[[0, 4]], [[-1, 1]], [[2, 1]], [[0, 2], [1, 3]]])
def test_bad_ranges_are_refused(vector_path, ranges):
    bounds, ones = np.array([ranges], dtype=np.int32), np.ones((3, 1))
    for call in (
        lambda: kernels.restricted_slopes(bounds, np.eye(3), ones[None]),
        lambda: kernels.search_iv(bounds, np.eye(3), ones, 0.0, np.eye(3), ones),
        lambda: kernels.search_min_distance(bounds, np.eye(3), ones, 0.0),
        lambda: kernels.best_fits(bounds, np.eye(3), ones[:, None]),
    ):
        with pytest.raises(IndexError):
            call()


def test_bad_shapes_indices_and_singular_systems_are_refused():
    bounds, ones = np.array([[[0, 2]]], dtype=np.int32), np.ones((2, 1))
    with pytest.raises(ValueError, match="shapes disagree"):
        kernels.moment_gram(np.ones((3, 2)), ones)
    with pytest.raises(ValueError, match="shapes disagree"):
        kernels.search_min_distance(bounds, np.eye(3), ones, 0.0)
    with pytest.raises(IndexError):
        kernels.summed_moments(ones, ones, np.array([2]), np.array([0]), 1)
    with pytest.raises(np.linalg.LinAlgError):
        kernels.search_min_distance(bounds, np.zeros((2, 2)), ones, 0.0)
    with pytest.raises(np.linalg.LinAlgError):
        kernels.restricted_slopes(bounds, np.zeros((2, 2)), ones[None])


def test_the_environment_chooses_the_path():
    run = subprocess.run(
        [sys.executable, "-P", "-m", "hhcore", "--version"],
        env=os.environ | {"HHCORE_VECTOR_PATH": "portable"},
        capture_output=True,
        text=True,
    )
    assert "(portable kernels)" in run.stdout
    with pytest.raises(ValueError, match="portable"):
        kernels.use_vector_path("neon9")
