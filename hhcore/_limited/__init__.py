"""Outcomes with a limit: their likelihood, its tests, marginal effects and budgets."""
