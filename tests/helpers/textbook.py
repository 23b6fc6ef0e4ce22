"""Slow, obvious versions of the estimators, stacked good by good as in the literature."""

import itertools

import numpy as np
from numpy.linalg import inv


def spline_design(factor, knots):
    columns = [np.clip(factor - low, 0, high - low) for low, high in itertools.pairwise(knots)]
    columns[-1] = np.maximum(factor - knots[-2], 0)
    columns[0] = np.minimum(factor, knots[1]) if len(knots) > 2 else factor
    return np.column_stack(columns)


def ties(shape, joins, n_splines):
    edges, splines = [0, *joins, n_splines], np.arange(n_splines)
    sloped = [i for i, word in enumerate(shape.split("-")) if word == "slope"]
    columns = [(edges[i] <= splines) & (splines < edges[i + 1]) for i in sloped]
    return np.array(columns, dtype=float).reshape(len(sloped), n_splines).T


def matrices(X, endog, instruments, factor=None, knots=None):
    """Return regressors in X's order and instruments, each with the intercept and splines."""
    rest = X if factor is None else X.drop(columns=factor)
    splines = [] if factor is None else [spline_design(X[factor].to_numpy(), knots)]
    return tuple(
        np.column_stack([np.ones(len(X)), rest.drop(columns=dropped), *splines])
        for dropped in (instruments, endog)
    )


class System:
    def __init__(self, x, z, y, sample_weight=None, groups=None):
        self.x, self.z, self.y, self.groups = x, z, np.asarray(y), groups
        self.w = np.ones(len(x)) if sample_weight is None else sample_weight
        self.eye = np.eye(self.y.shape[1])
        weighted = z.T * self.w
        self.G = np.kron(self.eye, weighted @ x)
        self.g = (weighted @ self.y).T.ravel()
        self.first_weight = np.kron(self.eye, inv(weighted @ z))
        self.two_stage = self.solve(self.first_weight)
        self.S = self.moment_cov(self.two_stage)
        self.gmm = self.solve(inv(self.S))
        self.precision = self.G.T @ inv(self.S) @ self.G
        left = self.g - self.G @ self.gmm
        self.j = left @ inv(self.S) @ left

    def solve(self, weight):
        return np.linalg.solve(self.G.T @ weight @ self.G, self.G.T @ weight @ self.g)

    def residuals(self, beta):
        return self.y - self.x @ beta.reshape(len(self.eye), -1).T

    def moment_cov(self, beta):
        rows = np.hstack([self.z * (self.w * e)[:, None] for e in self.residuals(beta).T])
        if self.groups is not None:
            rows = np.array([rows[self.groups == g].sum(axis=0) for g in np.unique(self.groups)])
        return rows.T @ rows

    def sandwich(self, weight):
        influence = inv(self.G.T @ weight @ self.G) @ self.G.T @ weight
        return influence @ self.moment_cov(self.solve(weight)) @ influence.T

    def restricted(self, r, estimator):
        """Return coefficients, covariance and criterion when splines are tied by r."""

        def padded(matrix):
            lead = matrix.shape[1] - len(r)
            return np.block(
                [[np.eye(lead), np.zeros((lead, r.shape[1]))], [np.zeros((len(r), lead)), r]]
            )

        R, Rz = (np.kron(self.eye, padded(matrix)) for matrix in (self.x, self.z))
        if estimator == "gmm":
            x, z = self.x @ padded(self.x), self.z @ padded(self.z)
            refit = System(x, z, self.y, self.w, self.groups)
            beta, cov = refit.gmm, refit.sandwich(inv(refit.S))
        elif estimator == "min_distance":
            cov = inv(R.T @ self.precision @ R)
            beta = cov @ R.T @ self.precision @ self.gmm
        else:
            G, weight = Rz.T @ self.G @ R, inv(Rz.T @ self.S @ Rz)
            cov = inv(G.T @ weight @ G)
            beta = cov @ G.T @ weight @ Rz.T @ self.g
        gap = self.gmm - R @ beta
        return beta, cov, gap @ self.precision @ gap


def residual_on(x, y):
    return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]


def f_statistic(small, large, y):
    before, after = (np.sum(residual_on(x, y) ** 2) for x in (small, large))
    df = large.shape[1] - small.shape[1]
    return (before - after) / df / (after / (len(y) - large.shape[1]))
