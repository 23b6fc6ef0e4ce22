"""The whole analysis of a survey of couples in one call."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hhcore._core.checks import check_between, check_count, listed
from hhcore._core.hypotheses import TestResult
from hhcore._core.resampling import RandomState, Resampler, one_blas_thread, seed_entropy
from hhcore.allocation import _goodness as goodness
from hhcore.allocation._partially_linear import PartiallyLinearBands, PartiallyLinearGMM
from hhcore.allocation._ranking import ShapeRanking, SplineSensitivity
from hhcore.allocation._spline_gmm import SplineGMM
from hhcore.allocation._verdict import Verdict
from hhcore.report._summary import ShownAsSummary, Summary, Table, test_cells
from hhcore.smoothing._bands import band_points
from hhcore.smoothing._kernel_regression import bandwidth_table
from hhcore.systems._diagnostics import Diagnostics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SPLINES = 20
_FEWER_SPLINES = (5, 10)


@dataclass(frozen=True, repr=False, eq=False)
class AllocationAnalysis(ShownAsSummary):
    """Every step of ``analyse_allocation``.

    Attributes
    ----------
    diagnostics : Diagnostics
        Of the unrestricted spline.
    kernel_fit : PartiallyLinearGMM
    bands : PartiallyLinearBands
    spline_choice : SplineChoice
    n_splines : int
        The number asked for in the main ranking.
    spline_fit : SplineGMM
    ranking : ShapeRanking
    sensitivity : SplineSensitivity
        The ranking with this and other numbers of splines.
    shape_comparison : ShapeComparison
    """

    diagnostics: Diagnostics
    kernel_fit: PartiallyLinearGMM
    bands: PartiallyLinearBands
    spline_choice: goodness.SplineChoice
    n_splines: int
    spline_fit: SplineGMM
    ranking: ShapeRanking
    sensitivity: SplineSensitivity
    shape_comparison: goodness.ShapeComparison

    @property
    def verdict(self) -> Verdict:
        """What the main ranking's shape means."""
        return self.ranking.verdict

    @property
    def robust(self) -> bool:
        """Whether all numbers of splines give this verdict, and no kernel fit rejects it."""
        return self.sensitivity.table["verdict"].nunique() == 1 and not self._rejecting_adapts()

    def _rejecting_adapts(self) -> list[float]:
        pvalues = self.shape_comparison.table["pvalue"].xs(self.ranking.selected, level="shape")
        return pvalues.index[pvalues <= self.shape_comparison.level].tolist()

    def _kernel_finding(self) -> str:
        selected, comparison = self.ranking.selected, self.shape_comparison
        if rejecting := self._rejecting_adapts():
            adapts = ", ".join(f"{adapt:g}" for adapt in rejecting)
            finding = f"The kernel fit rejects {selected} at adapt {adapts}."
        else:
            finding = f"The kernel fit does not reject {selected} at any adapt tried."
        passes = (comparison.table["pvalue"] > comparison.level).groupby("shape", sort=False).all()
        if rivals := [shape for shape in passes.index[passes] if shape != selected]:
            return f"{finding} It does not rule out {', '.join(rivals)}."
        return finding

    def _diagnostics_table(self) -> Table:
        found = self.diagnostics
        tests: list[tuple[str, TestResult]] = [*found.conditional_f.items()]
        joint = (
            found.endogeneity,
            found.hansen_j,
            found.koenker,
            found.diagonal_covariance,
            found.jarque_bera,
        )
        tests += [("all goods", test) for test in joint]
        rows = [[test.name, of, *test_cells(test)] for of, test in tests if test.applicable]
        return Table("Diagnostics", ["test", "of", "statistic", "df", "p"], rows, (0, 1))

    def summary(self) -> Summary:
        """Return the main table of each step, the verdict, and what it depends on."""
        ranking, sensitivity = self.ranking.summary(), self.sensitivity.summary()
        kernel = self.kernel_fit._get_fit()
        goods = kernel.design.sample.goods
        tables = [
            self._diagnostics_table(),
            bandwidth_table(goods, self.kernel_fit.bandwidth_.to_numpy()[: len(goods)]),
            *ranking.tables,
            replace(sensitivity.tables[0], title="Selected shapes, by the number of splines"),
            self.shape_comparison._table(),
        ]
        findings = [
            f"{self.spline_choice._finding()} The main ranking asks for {self.n_splines}.",
            *ranking.findings,
            f"{sensitivity.findings[0]} {self._kernel_finding()}",
        ]
        facts = {
            **ranking.facts,
            "Kernel fit": "{Smoother}; bandwidths: {Bandwidths}".format(**kernel.settings),
        }
        notes = dict.fromkeys([*ranking.notes, *kernel.notes, *self.spline_choice._notes])
        if (used := self.bands.n_boot) < self.ranking.n_boot:
            notes[
                f"Only {used} resamples of the kernel fit could be fitted; merge rare categories."
            ] = None
        return Summary("Allocation within couples", facts, tables, findings, list(notes))

    def plot(self) -> "Figure":
        """Draw the kernel curves and bands, with the selected shape and the splines over them."""
        splines = f"{self.spline_fit.n_splines_} splines"
        return self.bands.plot(
            {self.ranking.selected: self.ranking.selected_fit, splines: self.spline_fit}
        )


def analyse_allocation(
    X: Any,
    y: Any = None,
    *,
    factor: Any,
    endog: Any = None,
    instruments: Any = None,
    formula: str | None = None,
    sample_weight: Any = None,
    groups: Any = None,
    bandwidth: Any = "cv",
    adapt: float = 0.5,
    n_splines: int | str = "auto",
    compare_splines: Iterable[int] | None = None,
    compare_adapt: Iterable[float] = (0.2, 0.25, 0.5),
    shapes: Sequence[str] | None = None,
    estimator: str = "gmm",
    n_boot: int = 199,
    level: float = 0.05,
    bootstrap: str = "auto",
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> AllocationAnalysis:
    """Rank the theories of allocation, and say how far the verdict depends on the choices made.

    The steps are those of Olsen, Palsgaard and Schjerning (2003): the kernel fit, the number of
    splines, diagnostics, the ranking, and then other numbers of splines and degrees of adaptation.

    Parameters
    ----------
    X, y, sample_weight, groups
        As in ``SystemGMM.fit``.
    factor, endog, instruments, formula, bandwidth, adapt
        As in ``PartiallyLinearGMM``.
    n_splines : int or "auto", default "auto"
        "auto" takes the most, up to 20, that the calibrated goodness-of-fit test admits: fine
        knots place the joins best, and the bootstrap allows for their noise.
    compare_splines : sequence of int, optional
        Other numbers of splines to rank with. By default 5, 10 and the most that the published
        test admits, as far as the calibrated test admits them and the shapes fit in them.
    compare_adapt : sequence of float, default (0.2, 0.25, 0.5)
    shapes, estimator, n_boot, level, bootstrap, random_state, n_jobs, progress
        As in ``SplineGMM.rank``, except that draws are required.

    Returns
    -------
    AllocationAnalysis
    """
    automatic = isinstance(n_splines, str) and n_splines == "auto"
    count = _MOST_SPLINES if automatic else check_count("n_splines, if not 'auto',", n_splines, 1)
    others = None
    if compare_splines is not None:
        others = {
            check_count("compare_splines", other, 1)
            for other in listed("compare_splines", compare_splines, empty=True)
        }
    adapts = {
        check_between("compare_adapt", value, 0, 1)
        for value in listed("compare_adapt", compare_adapt, empty=True)
    }
    seed = seed_entropy(random_state)[0] if not isinstance(random_state, int) else random_state
    roles = {"endog": endog, "instruments": instruments, "formula": formula}
    data = (X, y, sample_weight, groups)
    settings: dict[str, Any] = {
        "shapes": shapes,
        "estimator": estimator,
        "level": level,
        "bootstrap": bootstrap,
    }
    settings |= {"random_state": seed, "n_jobs": n_jobs, "progress": progress}

    # A ranking that cannot be done is refused before the kernel steps take their time.
    spline_fit = SplineGMM(factor, count, **roles).fit(*data)
    never_slow = "fixed_weight_gmm" if estimator == "gmm" else estimator
    spline_fit.rank(shapes, never_slow, 0, level, bootstrap=bootstrap, progress=False)
    kernel_fit = PartiallyLinearGMM(factor, bandwidth, adapt, **roles).fit(*data)
    points = band_points(kernel_fit._curves.smoother.sample, None)
    tests = kernel_fit._distances(
        n_boot, level, Resampler.from_options(seed, n_jobs, progress), points
    )
    with one_blas_thread:
        bands = kernel_fit._bands(points, *tests.pairs[:2], 1 - level)
        choice = goodness.choose_splines(tests, range(1, count + 1), level)

    if automatic and choice.admissible and max(choice.admissible) != count:
        count = max(choice.admissible)
        spline_fit = SplineGMM(factor, count, **roles).fit(*data)
    ranking = spline_fit.rank(n_boot=n_boot, **settings)
    if others is None:
        # Default shapes that are too long are left out, but the user's own must all fit.
        most_joins = 0 if shapes is None else ranking.table["joins"].map(len).max()
        fewest = max(most_joins + 1, 3)
        wanted = {*_FEWER_SPLINES, *choice.admissible_as_published[-1:]} & set(choice.admissible)
        others = {n for n in wanted if choice.table.loc[n, "splines_used"] >= fewest}
    rankings = {count: ranking}
    if others - {count}:
        rankings |= spline_fit.rank_by_splines(
            sorted(others - {count}), n_boot=n_boot, **settings
        ).rankings
    with one_blas_thread:
        comparison = goodness.compare_shapes(tests, ranking, None, sorted(adapts | {adapt}), level)
    return AllocationAnalysis(
        diagnostics=spline_fit.diagnostics(),
        kernel_fit=kernel_fit,
        bands=bands,
        spline_choice=choice,
        n_splines=count,
        spline_fit=spline_fit,
        ranking=ranking,
        sensitivity=SplineSensitivity(dict(sorted(rankings.items()))),
        shape_comparison=comparison,
    )
