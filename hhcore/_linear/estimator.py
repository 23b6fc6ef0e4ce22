"""What all linear-system estimators share: fitting, results, diagnostics and summaries."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_flag, warn
from hhcore._core.options import advice
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import FEW_CLUSTERS
from hhcore._inference.estimates import Estimates, LabelledEstimates
from hhcore._inference.estimator import Regressor
from hhcore._inference.hypotheses import TestResult
from hhcore._inference.lone_clusters import check_lone_clusters
from hhcore._linear import gmm
from hhcore._linear.basis import IVBasis
from hhcore._linear.design import SystemDesign
from hhcore._linear.diagnostics import Diagnostics, run_diagnostics
from hhcore._linear.instrument_tests import first_stage_tests, hansen_test
from hhcore._linear.residual_plot import plot_residuals
from hhcore.exceptions import WeakInstrumentWarning
from hhcore.report import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEAK_F = 10


@dataclass(frozen=True)
class SystemFit:
    """Everything that one call of ``fit`` found. ``objective`` is Hansen's J, if already known."""

    design: SystemDesign
    basis: IVBasis
    first: gmm.FirstStep
    coef: Floats
    objective: float | None
    estimates: Estimates
    small_sample: bool
    settings: dict[str, str]
    notes: tuple[str, ...]


def has_survey_design(basis: IVBasis) -> bool:
    """Tell whether weights or clusters rule out classical errors."""
    return basis.weights is not None or basis.clusters is not None


def fit_system(
    design: SystemDesign,
    basis: IVBasis,
    *,
    efficient: bool,
    small_sample: bool,
    classical: bool = False,
    warns: bool = True,
) -> SystemFit:
    """Estimate a system, and warn about weak instruments.

    One with a factor has too many moments for most surveys' clusters, so it may weight by
    households in their place.
    """
    first = gmm.first_step(basis)
    if design.factor is not None:
        basis = gmm.with_usable_weights(basis, first.moment_cov)
        first = gmm.first_step(basis) if basis.weighted_by_household else first
    objective = None
    if efficient:
        solution, objective = gmm.two_step_gmm(basis, first)
    elif classical:
        solution = gmm.classical_two_stage(basis, first)
    else:
        solution = gmm.robust_two_stage(basis, first)
    corrected = small_sample or classical

    method = "2SLS" if design.roles.endog else "OLS"
    if efficient and basis.n_overidentifying:
        method = "two-step GMM"
        if basis.weighted_by_household:
            method += ", weighted by households, since the clusters are too few"
    elif efficient:
        method = f"GMM, just identified and so equal to {method}"
    errors = "classical" if classical else "robust" if basis.clusters is None else "clustered"
    notes = [*design.sample.notes, *_weak_instrument_notes(basis, warns)]
    if basis.clusters is not None and basis.clusters.count < FEW_CLUSTERS:
        notes.append(
            f"With only {basis.clusters.count} clusters, standard errors tend to be too small"
            + ("" if corrected else advice("; {} removes part of the bias", "small_sample", True))
            + "."
        )
    estimates = design.label(basis, solution, corrected)
    checked, lone = check_lone_clusters(estimates, design.sample, design.regressors, warns=warns)
    return SystemFit(
        design=design,
        basis=basis,
        first=first,
        coef=solution.coef,
        objective=objective,
        # A curve adds its own noise to every error, and needs their covariance to be finite.
        estimates=checked if design.factor is None else estimates,
        small_sample=corrected,
        settings={
            "Method": method,
            "Standard errors": errors + (", small-sample corrected" if small_sample else ""),
        },
        notes=(*notes, *lone),
    )


def _weak_instrument_notes(basis: IVBasis, warns: bool) -> list[str]:
    tests = first_stage_tests(basis, conditional=True, robust=has_survey_design(basis))
    weak = [
        f"{test.statistic:.2f} for {name!r}"
        for name, test in tests.items()
        if test.statistic < _WEAK_F
    ]
    if not weak:
        return []
    message = (
        f"Weak instruments: the conditional first-stage F is {' and '.join(weak)}, below "
        f"{_WEAK_F}. Estimates and tests may mislead. Use stronger instruments or fewer "
        "endogenous regressors."
    )
    return [warn(message, WeakInstrumentWarning) if warns else message]


class FittedSystem(LabelledEstimates, Regressor[SystemFit]):
    """The base of estimators whose ``fit`` ends in a ``SystemFit``."""

    def _store(self, fit: SystemFit) -> None:
        self.coef_, self.intercept_ = fit.design.coefficients(fit.estimates)
        self._publish(fit, fit.design.sample, fit.design.reader)

    def _get_estimates(self) -> Estimates:
        return self._get_fit().estimates

    @property
    def residuals_(self) -> pd.Series | pd.DataFrame:
        """Outcomes less fitted values, for the rows used."""
        fit = self._get_fit()
        residuals = fit.basis.unweighted(fit.basis.residuals(fit.coef)) @ fit.design.to_all_goods
        return fit.estimates.by_goods(residuals, fit.design.sample.index)

    @property
    def j_test_(self) -> TestResult:
        """Hansen's test of the over-identifying restrictions, at the efficient GMM estimate."""
        fit = self._get_fit()
        with one_blas_thread:
            return hansen_test(fit.basis, fit.first, fit.objective)

    def plot_residuals(self) -> "Figure":
        """Draw each good's residuals against the normal: a Q-Q plot and a kernel density."""
        return plot_residuals(pd.DataFrame(self.residuals_), self._get_fit().basis.weights)

    def summary(self) -> Summary:
        """Return the coefficients, settings and warnings, for terminal, notebook or LaTeX."""
        fit = self._get_fit()
        return Summary(
            type(self).__name__,
            fit.design.facts() | fit.settings,
            fit.estimates.tables(),
            findings=[str(self.j_test_)] if fit.basis.n_overidentifying else [],
            notes=fit.notes,
        )


class LinearSystem(FittedSystem):
    """A system that is linear in its regressors, and so has the whole set of diagnostics."""

    def diagnostics(self, robust: bool | None = None) -> Diagnostics:
        """Test the instruments and the errors.

        Parameters
        ----------
        robust : bool, optional
            Whether the first-stage and endogeneity F tests allow for heteroskedasticity. By
            default they do when the fit has survey weights or clusters, and are classical
            otherwise.

        Returns
        -------
        Diagnostics
        """
        fit = self._get_fit()
        needed = has_survey_design(fit.basis)
        robust = needed if robust is None else check_flag("robust", robust)
        if needed and not robust:
            raise ValueError("robust=False cannot be used with survey weights or clusters.")
        with one_blas_thread:
            return run_diagnostics(
                fit.basis,
                fit.first,
                fit.basis.residuals(fit.coef),
                robust=robust,
                facts=fit.design.facts(),
                notes=fit.notes,
            )
