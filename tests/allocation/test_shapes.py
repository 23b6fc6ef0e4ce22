import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hhcore.allocation._shape_tests import bootstrap_test, chi2_pvalues, nesting_matrix
from hhcore.allocation._shapes import SHAPES, Shape, enumerate_candidates

PAPER = tuple(map(Shape.parse, SHAPES))
# Olsen, Palsgaard and Schjerning (2003), Table A1.7, and nested cells of Table A1.8 in per cent.
N_PARAMS = [0, 6, 7, 7, 13, 8, 14, 20, 15, 15, 16, 22, 34]
GMM = [199.5, 166.7, 166.8, 156.1, 143.4, 150.3, 143.0, 136.9, 137.5, 145.8, 139.8, 134.6, 114.8]
BL = [167.9, 138.6, 138.5, 132.6, 124.4, 128.7, 123.6, 116.7, 119.8, 123.7, 118.8, 115.6, 97.4]
PUBLISHED = [
    (GMM, 1, {3: 0.11, 5: 0.03, 4: 0.15, 6: 0.25, 8: 0.06, 9: 1.29, 10: 0.26, 7: 0.81, 12: 0.39}),
    (GMM, 3, {5: 1.65, 4: 4.81, 6: 7.03, 8: 1.77, 9: 24.76, 10: 6.10, 7: 11.96, 11: 12.25}),
    (GMM, 5, {8: 7.80, 9: 71.99, 10: 22.89, 7: 34.29, 11: 33.07, 12: 10.09}),
    (GMM, 4, {6: 54.03, 8: 5.46, 10: 30.87, 7: 49.19, 11: 45.87, 12: 12.48}),
    (BL, 3, {5: 4.79, 4: 22.45, 6: 25.44, 8: 12.03, 9: 35.15, 10: 12.80, 7: 25.36, 12: 13.36}),
    (BL, 11, {12: 10.88}),
]


def test_the_papers_counts():
    assert [shape.n_params(6) for shape in PAPER] == N_PARAMS
    assert len(enumerate_candidates(PAPER, 20).bounds) == 14_138


@pytest.mark.parametrize(("criteria", "row", "cells"), PUBLISHED)
def test_the_papers_pvalues_to_rounding(criteria, row, cells):
    bounds = []
    for rounding in (0.1, -0.1):
        shifted = np.array(criteria)
        shifted[row] += rounding
        bounds.append(100 * chi2_pvalues(shifted, np.array(N_PARAMS), nesting_matrix(PAPER))[row])
    for column, published in cells.items():
        assert bounds[0][column] - 0.005 <= published <= bounds[1][column] + 0.005


def test_a_negative_difference_has_pvalue_one_and_unrelated_shapes_none():
    pvalues = chi2_pvalues(np.array(GMM), np.array(N_PARAMS), nesting_matrix(PAPER))
    assert pvalues[1, 2] == 1
    assert np.isnan(pvalues[[2, 5, 3], [3, 4, 1]]).all()


def test_nesting_is_what_deleting_and_flattening_reach():
    shapes = [Shape(s) for n in range(1, 6) for s in itertools.product([False, True], repeat=n)]
    for outer in shapes:
        options = [[(), (False,), (sloped,)] for sloped in outer.sloped]
        reached = {sum(choice, ()) for choice in itertools.product(*options)} - {outer.sloped, ()}
        assert {inner.sloped for inner in shapes if inner.is_nested_in(outer)} == reached


def test_bootstrap_pvalues_by_hand():
    gains = np.array([[5.0, 20], [6, 10], [1, 21], [2, 11], [1, 13]])
    own = np.array([[50.0], [40], [60], [30], [30]])
    test = bootstrap_test(np.hstack([own, own - gains]))
    assert_allclose(test.pairwise, [0.4, 0.4])
    assert test.joint == pytest.approx(0.6)
    assert test.against_spline == pytest.approx(0.4)
    worse = bootstrap_test(np.array([[10.0, 11], [10, 12], [10, 13]]))
    assert worse.joint == worse.pairwise[0] == 1
