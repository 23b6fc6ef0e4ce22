"""Bias-corrected bands of partially linear curves, with the coefficients' error in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._linear import gmm
from hhcore._linear.estimator import SystemFit
from hhcore.allocation._robinson import KernelCurves
from hhcore.smoothing._bandwidths import cross_validate, sorted_codes
from hhcore.smoothing._corrected import CorrectedCurve, LinearPart, corrected_curve
from hhcore.smoothing._units import Units


@dataclass(frozen=True)
class CorrectedFit:
    """Each good's curve, and the errors and degrees of freedom of regressors by goods."""

    curves: list[CorrectedCurve]
    std_errors: Floats
    df: Floats


def _coefficient_scores(fit: SystemFit, efficient: bool) -> Iterator[Floats]:
    """Yield, for each of all goods, every row's influence on its coefficients."""
    basis, to_all_goods = fit.basis, fit.design.to_all_goods
    residuals = basis.residuals(fit.coef)
    if not (efficient and basis.n_overidentifying):
        rows = basis.z @ basis.two_stage.T
        for errors in (residuals @ to_all_goods).T:
            yield rows * errors[:, None]
        return
    root = gmm.weight_root(basis, fit.first)
    second = gmm.weighted_solution(basis.x_inside, fit.first.y_inside, root)
    on_moments = gmm.moment_influence(second, root)
    # Instruments by the moments' goods by terms by the coefficients' goods.
    maps = on_moments.reshape(basis.z.shape[1], basis.n_goods, -1, basis.n_goods) @ to_all_goods
    for good in range(maps.shape[-1]):
        scores = np.zeros((basis.n_obs, maps.shape[2]))
        for other, errors in enumerate(residuals.T):
            scores += (basis.z @ maps[:, other, :, good]) * errors[:, None]
        yield scores


def _bandwidths(curves: KernelCurves, columns: Floats, cross_validated: bool) -> Floats:
    """Return a bandwidth for each of all goods; one that completes the budget has none yet."""
    smoother, sample = curves.smoother, curves.design.sample
    widths = smoother.bandwidths[: len(sample.goods)]
    if len(widths) == len(columns):
        return widths
    if not cross_validated:
        return np.append(widths, widths.min())
    codes = sorted_codes(smoother.sample, sample.clusters)
    return np.append(
        widths, cross_validate(smoother.sample, columns[-1:], smoother.degree, 0, codes).best
    )


def corrected_fit(
    fit: SystemFit, curves: KernelCurves, at: Floats, cross_validated: bool
) -> CorrectedFit:
    """Correct every good's curve at ascending points."""
    basis, ordered, data = fit.basis, curves.smoother.sample, curves.first_smoother.columns
    units = Units.of(ordered, data, sorted_codes(ordered, fit.design.sample.clusters))
    copies, count = ordered.n_obs / units.sample.n_obs, len(fit.design.regressors)

    def arranged(rows: Floats) -> Floats:
        return units.arrange(rows[units.sample.order, :count].T)

    regressors = units.arrange(data[basis.n_goods : basis.n_goods + count, units.kept])
    root_weights = 1.0 if basis.weights is None else np.sqrt(basis.weights)[:, None]
    operator = arranged(basis.z @ basis.two_stage.T * root_weights)
    residuals = basis.unweighted(basis.residuals(fit.coef)) @ fit.design.to_all_goods
    columns = ordered.sort(curves.partial_residuals())
    widths = _bandwidths(curves, columns, cross_validated)
    smoothers = list(replace(curves.smoother, columns=columns, bandwidths=widths).by_column())

    found, std_errors, df = [], [], []
    for j, scores in enumerate(_coefficient_scores(fit, curves.efficient)):
        influence = copies * units.totals(arranged(scores)) / units.others_share
        linear = LinearPart(regressors, influence)
        found.append(corrected_curve(units, smoothers[j], at, cross_validated, linear))
        correlation = units.correlation(units.arrange(residuals[units.sample.order, j]))
        std_errors.append(np.linalg.norm(influence, axis=1))
        df.append(units.degrees_of_freedom(operator, correlation))
    order = [basis.x_names.index(name) for name in fit.design.regressors]
    return CorrectedFit(found, np.transpose(std_errors)[order], np.transpose(df)[order])
