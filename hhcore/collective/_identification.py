"""Evidence on the collective model: its rank conditions, its restrictions, and a crude estimate."""

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._inference.covariance import score_covariance
from hhcore._inference.hypotheses import (
    Hypothesis,
    TestResult,
    reduced_whitener,
    unless_powerless,
)
from hhcore.collective._fit import CollectiveFit
from hhcore.collective._structure import COUPLE, SEXES
from hhcore.collective._survey import Survey

_RESTRICTIONS = Hypothesis("Couples' curves", "their slopes and curvature follow from the singles'")
_ANGLES = (np.arange(720) + 0.5) * np.pi / 720
_SPANNED = 1e-9


def rank_tests(fit: CollectiveFit) -> dict[str, TestResult]:
    """Test whether the sexes' slopes, and their curvatures, are proportional across goods.

    The statistic is the least Wald statistic of any combination of the two being zero.
    """
    structure, results = fit.survey.structure, {}
    stacked, cov = (
        np.append(fit.best.linear, 0.0),
        np.pad(fit.cov[: structure.n_linear, : structure.n_linear], (0, 1)),
    )
    mix, size = np.array([np.cos(_ANGLES), np.sin(_ANGLES)]).T, structure.n_equations
    for name, row in (("slopes", -2), ("curvatures", -1)):
        hypothesis = Hypothesis(f"Rank of the {name}", f"women's and men's {name} are proportional")
        positions = np.array([structure.positions[sex][row] for sex in (0, 1)])
        blocks = cov[np.ix_(positions.ravel(), positions.ravel())].reshape(2, size, 2, size)
        combined, variances = (
            mix @ stacked[positions],
            np.einsum("ta,aibj,tb->tij", mix, blocks, mix, optimize=True),
        )
        if np.linalg.matrix_rank(variances[len(mix) // 4]) < size:
            results[name] = hypothesis.not_applicable("Their covariance is singular.")
            continue
        wald = (combined * np.linalg.solve(variances, combined[:, :, None])[:, :, 0]).sum(axis=1)
        results[name] = hypothesis.chi2(wald.min(), size - 1)
    return results


def restriction_test(fit: CollectiveFit) -> TestResult:
    """Return the score test of adding log expenditure and its square to every couple's equation."""
    likelihood, (params, linear) = fit.search.likelihood, (fit.best.params, fit.best.linear)
    block, clusters = likelihood.blocks[COUPLE], fit.survey.sample.clusters
    errors, x = block.errors(linear, params), block.equations.x
    precision, added = np.linalg.inv(errors.cov), np.array([x, x**2])
    own = np.kron(added * block.weights @ added.T, precision)
    across = np.array(
        [
            block.equations.gradient(linear, params, np.outer(block.weights, row)) @ added.T
            for row in precision
        ]
    )
    across = across.transpose(2, 0, 1).reshape(len(own), -1)
    # Projecting the scores out keeps the test valid when a bound holds their sum away from zero.
    moments = -(across @ fit.bread) @ likelihood.scores(params, linear)
    moments[:, block.rows] += (added[:, None] * errors.pulls.T).reshape(len(own), -1)
    root = np.linalg.inv(np.linalg.cholesky(own))
    unspanned = root @ (own - across @ fit.bread @ across.T) @ root.T
    moments = reduced_whitener(unspanned, _SPANNED) @ root @ moments
    total = moments.sum(axis=1)
    if len(total) == 0:
        return _RESTRICTIONS.not_applicable("With so few goods the model restricts nothing.")
    if not fit.is_robust:
        return _RESTRICTIONS.chi2(total @ total, len(total))
    if clusters is not None and clusters.count < 2 * len(total):
        return _RESTRICTIONS.not_applicable(f"{clusters.count} clusters are too few for it.")
    statistic = total @ np.linalg.solve(score_covariance(moments, clusters), total)
    result = _RESTRICTIONS.chi2(statistic, len(total))
    return result if clusters is None else unless_powerless(result, clusters.count)


def crude_shares(survey: Survey) -> pd.DataFrame:
    """Divide couples' mean share of each assignable good by that of the singles who use it."""
    ratios: dict[str, float] = {}
    influences: list[Floats] = []
    for sex, good in enumerate(survey.assignable):
        if good is None:
            continue
        values = survey.sample.y[:, good]
        masses = [survey.weights * (survey.people.types == kind) for kind in (COUPLE, sex)]
        married, alone = (np.average(values, weights=mass) for mass in masses)
        ratios[SEXES[sex]] = float(married / alone)
        relative = [
            mass / mass.sum() * (values / mean - 1)
            for mass, mean in zip(masses, (married, alone), strict=True)
        ]
        influences.append(married / alone * (relative[0] - relative[1]))
    if not ratios:
        raise ValueError("The crude estimate needs an assignable good: set woman_good or man_good.")
    if len(ratios) == 2:
        ratios["sum"] = ratios["woman"] + ratios["man"]
        influences.append(influences[0] + influences[1])
    errors = np.sqrt(score_covariance(np.array(influences), survey.sample.clusters).diagonal())
    return pd.DataFrame({"estimate": list(ratios.values()), "std_error": errors}, list(ratios))
