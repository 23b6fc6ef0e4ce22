"""Covariances, draws, intervals and tests, and the base class of every estimator."""
