"""`Results`: a table of replications, bound to the roles of its columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Unpack

import polars as pl

from simperf_polars.analysis import summarize as summaries
from simperf_polars.analysis.control import with_control
from simperf_polars.engine.slices import guard_groups
from simperf_polars.errors import require
from simperf_polars.io.options import ReadArguments, ReadOptions
from simperf_polars.io.writer import PathLike, check_target, write_whole
from simperf_polars.measures.catalogue import SETS, Measures, listed
from simperf_polars.measures.families import Adjust
from simperf_polars.measures.inputs import Alternative
from simperf_polars.measures.measure import Measure
from simperf_polars.measures.statistic import Formula
from simperf_polars.report import tables
from simperf_polars.report.levels import Where, matching
from simperf_polars.report.relabel import unused
from simperf_polars.study.guess import arguments_of, guess_study
from simperf_polars.study.labels import Labels
from simperf_polars.study.settings import Settings
from simperf_polars.study.source import Source
from simperf_polars.study.spec import (
    ARGUMENTS,
    DropBig,
    Factors,
    Keys,
    Missing,
    Role,
    Roles,
    Spec,
    Truth,
    check_arguments,
)
from simperf_polars.study.study import Study
from simperf_polars.summary import Summary
from simperf_polars.workers import Executor

if TYPE_CHECKING:
    from great_tables import GT

    from simperf_polars.analysis.assess import Assessment
    from simperf_polars.analysis.diagnose import Findings
    from simperf_polars.analysis.review import Review
    from simperf_polars.report.plots.of_results import ResultsPlots

T = TypeVar("T")
Thresholds = Mapping[str, float] | None


class Results:
    """The replications of a study: one row for each scenario, method and replication.

    The roles from `estimate` to `p_value`, and `null`, each take a column's name or an expression. All but `estimate`
    and `p_value` also take a number. In a wide table they take a pattern such as "theta_{method}", or a list of
    columns. Give the roles that you have: they decide which measures can be computed.

    Args:
        source: Anything that `sp.read` takes.
        estimate: The estimates.
        true: The true value, or a dict with one for each estimand. Or a frame with some of the keys, `true`, and
            `true_mcse` if the truth was itself simulated.
        se: The standard errors.
        var: The estimated variances, in place of `se`.
        lower: The lower confidence limits.
        upper: The upper confidence limits.
        df: The degrees of freedom, for t intervals.
        p_value: The p-values.
        method: The column, or columns, that name the method.
        ref: The reference method. By default it is the first in `order`, or else in sort order.
        by: What names the scenario: columns, selectors or expressions. Bins keep their order.
        rep: The columns that name the replication, by which methods pair.
        level: The intervals' nominal coverage. A list adds the key `level` to each table.
        alpha: The size of the tests. A list adds the key `alpha`.
        null: The value that `power` tests, or a dict with one for each estimand.
        missing: Which rows count. "measure" lets each measure use what it can, "row" takes only rows whose inputs
            are all usable, and "rep" only replications in which every method has such a row. A list adds the key
            `missing`.
        fallback: A method whose row replaces a failed fit.
        dropbig: A `DropBig`, to leave out extreme rows.
        winsorize: Clips the estimates at this many interquartile ranges beyond the quartiles.
        estimand: The column that names what was estimated, when its levels are on different scales.
        converged: A column or an expression that is false, 0 or missing where a fit failed.
        alternative: "two-sided", "greater" or "less", for `power`.
        order: For any key, the levels to put first: `{"model": ["Exp", "Cox"]}`.
        labels: What tables and plots call a key, a measure or a level: `{"n": "Size", "model:Exp": "Exponential"}`.
        filter: An expression, or SQL, for the rows that are the study. The others are not failed fits.
        cache: A folder that keeps each file's moments, so that only new or changed files are read again.
        cluster: The columns that rows share when they are not independent, as in nested replications.
        random_truth: Whether the truth is drawn in each replication. The estimates' spread is then taken about it.
        **read_options: The options of `sp.read`.
    """

    def __init__(
        self,
        source: Any,
        *,
        estimate: Role = None,
        true: Truth = None,
        se: Role = None,
        var: Role = None,
        lower: Role = None,
        upper: Role = None,
        df: Role = None,
        p_value: Role = None,
        method: Keys = None,
        ref: Any = None,
        by: Factors = None,
        rep: Keys = None,
        level: float | Sequence[float] = 0.95,
        alpha: float | Sequence[float] = 0.05,
        null: Role = Spec.null,
        missing: Missing | Sequence[Missing] = "measure",
        fallback: Any = None,
        dropbig: DropBig | None = None,
        winsorize: float | None = None,
        estimand: str | None = None,
        converged: str | pl.Expr | Sequence[str] | None = None,
        alternative: Alternative = "two-sided",
        order: Mapping[str, Sequence[Any]] | None = None,
        labels: Labels | None = None,
        filter: pl.Expr | str | None = None,
        cache: PathLike | None = None,
        cluster: Keys = None,
        random_truth: bool = False,
        **read_options: Unpack[ReadArguments],
    ) -> None:
        given = locals()
        check_arguments(read_options)
        self._source = Source(source, Spec(**{name: given[name] for name in ARGUMENTS}), read_options, true)
        self._is_guarded = False

    def __repr__(self) -> str:
        study = self._source.study
        keys = {kind: [study.names[key] for key in getattr(study, kind)] for kind in ("method", "by", "rep")}
        return f"Results({', '.join(f'{k}={v!r}' for k, v in {**study.given, **keys}.items() if v != [])})"

    def summarize(
        self,
        measures: Measures = "standard",
        mcse: Formula = "standard",
        mc_level: float = 0.95,
        executor: Executor | None = None,
        *,
        control: Any = None,
    ) -> Summary:
        """Each measure in each group, with its MCSE and its Monte Carlo limits.

        Args:
            measures: A list of names and of `sp.custom` measures, or a set that takes whatever the roles allow:
                "core", "standard" or "all".
            mcse: The MCSE formula: "standard", "robust", "jackknife" or "simhelpers".
            mc_level: The level of the Monte Carlo limits.
            executor: A Dask client or a `concurrent.futures` executor, to share out the scenarios.
            control: A cheap method with more replications, from which the others borrow precision. The frame then
                has a column `gain`: how many times the fits would have given the same MCSE.
        """
        asked = listed(measures)

        def work(study: Study) -> tuple[pl.DataFrame, Settings]:
            study = with_control(study, control)
            return summaries.table(study, summaries.Request.of(study, asked, mcse, mc_level), executor)

        frame, settings = self._answer(work, asked, here=executor is None)
        self._source.warn(unused(frame, settings))
        return Summary(frame, settings, self._source.paths)

    def plan_control(self, control: Any, measures: Measures = "standard") -> pl.DataFrame:
        """What each method could gain from a cheap control: the keys, measure, correlation, ratio and gain.

        If the rows have `seconds`, as they do after `sp.simulate(timing=True)`, `ratio` is the best number of cheap
        fits for each costly one, and `gain` is the precision that it gives in equal time. If not, `ratio` is the
        present one, and the cheap fits count as free.
        """
        from simperf_polars.custom import mean

        asked = listed(measures)
        seconds = mean("seconds", "seconds") if "seconds" in self._source.study.original.collect_schema() else None

        def work(study: Study) -> tuple[pl.DataFrame, Settings]:
            return summaries.plan_of_control(with_control(study, control), asked, seconds)

        return self._answer(work, [*asked, *filter(None, [seconds])])[0]

    def joint(
        self, weights: Literal["trapezoid"] | None = None, *, mcse: Formula = "standard", mc_level: float = 0.95
    ) -> Summary:
        """Performance over a curve or a vector: `mean_bias`, `imse`, `max_error`, `mean_coverage`, `joint_coverage`.

        The points are one method's estimands in one replication, so this needs `estimand`, `rep` and `true`. A
        replication with an unusable point is left out of the measures that need it, and counted in a warning.

        Args:
            weights: None weighs the points equally. "trapezoid" integrates over estimands that are numbers.
            mcse: As for `summarize`.
            mc_level: The level of the Monte Carlo limits.
        """
        from simperf_polars.analysis.joint import table

        return Summary(*self._answer(lambda study: table(study, weights, mcse, mc_level)), self._source.paths)

    def compare(self, measures: Measures | None = None, thresholds: Thresholds = None) -> pl.DataFrame:
        """Each method minus the reference, on the replications that both have, with a paired MCSE and a verdict.

        `thresholds` maps a measure to the smallest difference that matters, in that measure's own units.
        """
        return self._comparison(measures, thresholds)[0].clone()

    def familywise(self, adjust: Adjust | Sequence[Adjust | None] | None = None) -> Summary:
        """Error rates and powers of families of tests: `fwer`, `pfer`, `fdr`, `mean_power`, `any_power`, `all_power`.

        A family is one method's tests of all the estimands in one replication, so this needs `estimand`, `rep` and
        `true`. With no `p_value`, the tests are Wald's. An incomplete family is left out, and counted in a warning.

        Args:
            adjust: "bonferroni", "sidak", "holm", "hochberg", "bh" (Benjamini–Hochberg), or None for no adjustment.
                A list adds the key `adjust`.
        """
        from simperf_polars.analysis.familywise import familywise

        asked = list(adjust) if isinstance(adjust, Iterable) and not isinstance(adjust, str) else adjust
        return Summary(*self._answer(lambda study: familywise(study, asked)), self._source.paths)

    def adjusted_power(self, where_null: Mapping[str, Any]) -> Summary:
        """Each method's power at the cut-off that gives it size `alpha` in the matching null scenario.

        The MCSE allows for the error in that cut-off. With no `p_value`, tests are ordered by the Wald statistic.

        Args:
            where_null: The levels of `by` that make the null true, such as `{"delta": 0}`. A scenario matches the
                null scenario that agrees with it in every other key.
        """
        from simperf_polars.analysis.adjusted_power import table

        return Summary(*self._answer(lambda study: table(study, where_null)), self._source.paths)

    def assess(
        self, measures: Measures = "standard", mcse: Formula = "standard", *, control: Any = None
    ) -> pl.DataFrame:
        """The judgement of each figure: the keys, measure, value, mcse, target, status and best.

        The status is "sound", "fault", "cautious" or "unjudged". A fault is off its target by enough to matter, and by
        more than 3.5 MCSEs. A cautious value is as far off, but to the safe side, as with intervals that are too wide.
        An unjudged one has no target, or is undefined. `best` says whether the method is the best in its scenario, or
        cannot be told from that one; it is null where there is nothing to rank by. `scoreboard`, `diagnose` and
        `report` are views of this judgement. `control` is as for `summarize`.

        Examples:
            >>> results = sp.Results(sp.example("ttest"), estimate="est", se="se", df="df", true="delta",
            ...                      method="method", by=["delta", "n", "sd"], rep="rep")
            >>> results.assess("coverage").filter(delta=0, n=10, sd=2)["method", "status"].rows()
            [('Welch', 'sound'), ('pooled', 'fault')]
        """
        return self._assessment(measures, mcse, control).frame()

    def diagnose(self, measures: Measures = (), *, control: Any = None) -> pl.DataFrame:
        """Findings in plain words, for what clears Monte Carlo noise: the keys, then `check` and `message`.

        The usual measures are always judged, and any other `measures` too. In a study with no estimate, the columns of
        your own measures tell which fits failed.
        """
        return self._diagnosis(measures, control).frame()

    def dropped(self, measures: Measures = ()) -> pl.DataFrame:
        """The failed fits and the rows that a policy leaves out, with their own columns and the `reason`.

        In a study with no estimate, the columns of your own `measures` tell which fits failed.
        """
        from simperf_polars.analysis.dropped import dropped

        return self._run(dropped, _own(measures))

    def compare_table(
        self,
        measures: Measures | None = None,
        thresholds: Thresholds = None,
        *,
        digits: tables.Digits = None,
        where: Where = None,
        caption: tables.Caption = None,
    ) -> GT:
        """`compare` as a Great Tables object. `digits`, `where` and `caption` are as for `Summary.table`."""
        options = tables.Options(digits=digits, where=where, caption=caption)
        return tables.great_table(tables.of_comparison(*self._comparison(measures, thresholds), options))

    def render_comparison(
        self,
        format: tables.Format = "text",
        measures: Measures | None = None,
        thresholds: Thresholds = None,
        *,
        digits: tables.Digits = None,
        where: Where = None,
        caption: tables.Caption = None,
        label: str | None = None,
        landscape: bool = False,
    ) -> str:
        """`compare` as a table in "text", "markdown", "latex" or "html". The options are those of `Summary.render`."""
        options = tables.Options(digits=digits, where=where, caption=caption, label=label, landscape=landscape)
        return tables.render(tables.of_comparison(*self._comparison(measures, thresholds), options), format)

    def diagnose_table(self, measures: Measures = (), *, control: Any = None) -> GT:
        """`diagnose` as a Great Tables object, with every message whole and like findings merged."""
        return tables.great_table(tables.of_findings(self._diagnosis(measures, control)))

    def render_diagnosis(self, format: tables.Format = "text", measures: Measures = (), *, control: Any = None) -> str:
        """`diagnose_table` in "text", "markdown", "latex" or "html"."""
        return tables.render(tables.of_findings(self._diagnosis(measures, control)), format)

    def scoreboard(
        self, measures: Measures = "standard", mcse: Formula = "standard", *, control: Any = None
    ) -> pl.DataFrame:
        """Each method's record on each measure: the method's keys, measure, scenarios, sound, best and worst_value.

        This tallies `assess`. Of the `scenarios` in which the value could be judged, `sound` counts those in which it
        is not clearly off its target, and `best` those in which the method is the best or cannot be told from the best.
        Each is null where there is nothing to count. An estimand is no scenario: it has its own rows, and its key comes
        first. A test whose null is true in only some scenarios has a second row for those, such as "power_at_null".
        """
        from simperf_polars.analysis.scoreboard import scoreboard

        return scoreboard(self._assessment(measures, mcse, control))

    def scoreboard_table(
        self, measures: Measures = "standard", mcse: Formula = "standard", *, control: Any = None
    ) -> GT:
        """`scoreboard` as a Great Tables object. Of a set of measures, it shows those that the report leads with."""
        return tables.great_table(self._scoreboard(measures, mcse, control))

    def render_scoreboard(
        self,
        format: tables.Format = "text",
        measures: Measures = "standard",
        mcse: Formula = "standard",
        *,
        control: Any = None,
    ) -> str:
        """`scoreboard_table` in "text", "markdown", "latex" or "html"."""
        return tables.render(self._scoreboard(measures, mcse, control), format)

    @property
    def plot(self) -> ResultsPlots:
        """Plots of the replications, each an Altair chart."""
        return self._plots("standard", 0.95)

    def report(
        self,
        path: PathLike,
        *,
        measures: Measures = "standard",
        mcse: Formula = "standard",
        mc_level: float = 0.95,
        title: str = "Simulation report",
        where: Where = None,
        control: Any = None,
    ) -> None:
        """Write one HTML page that needs no network: the study's answer, and a map of it that the reader can explore.

        The findings, plots, a table, the scoreboard and a methods section follow. `where` keeps some groups, and
        `control` is as for `summarize`.
        """
        from simperf_polars.report.page import page

        target = check_target(path, (".html", ".htm"), self._source.paths)
        review = self._review(measures, mcse, mc_level, where, control)
        write_whole(target, self._run(lambda study: page(study, review, title, list(where or {})), listed(measures)))

    def render_methods(
        self,
        format: tables.Format = "text",
        measures: Measures = "standard",
        mcse: Formula = "standard",
        *,
        where: Where = None,
        control: Any = None,
    ) -> str:
        """A paper's methods section, under the headings of ADEMP, in "text", "markdown", "latex" or "html".

        It gives the design, the truths, the methods, the failures, the measures with the precision that they reached,
        and the software. What only the author can write is marked "[Author: ...]". `where` keeps some groups.
        """
        from simperf_polars.analysis.conduct import Conduct
        from simperf_polars.report import methods

        methods.check_format(format)
        found = self._review(measures, mcse, 0.95, where, control).assessment  # which a report then need not ask for
        conduct = self._run(lambda study: Conduct.of(study, found.summary, found.settings), listed(measures))
        return methods.render(methods.methods_section(conduct, found.summary, found.settings, found.measures), format)

    # What follows is for the package's own modules, such as the commands.

    def _run(self, work: Callable[[Study], T], measures: Sequence[str | Measure] = (), *, here: bool = True) -> T:
        """`here` is false for work that a cluster does, whose rows this process should not read."""

        def guarded(study: Study) -> T:
            # Probing a user's query could cost as much as running it, so only a suspect key earns that.
            is_suspect = any(study.rows.collect_schema()[key].is_float() for key in study.keys)
            if here and not self._is_guarded and (is_suspect or not self._source.is_query):
                guard_groups(study)
                self._is_guarded = True
            return work(study)

        return self._source.run(guarded, measures)

    def _answer(
        self, work: Callable[[Study], tuple[T, Settings]], measures: Sequence[str | Measure] = (), *, here: bool = True
    ) -> tuple[T, Settings]:
        """Run a question, and warn of its notes."""
        found, settings = self._run(work, measures, here=here)
        self._source.warn(settings.notes)
        return found, settings

    def _remembered(
        self, work: Callable[[Study], T], measures: Sequence[str | Measure], *question: Any, control: Any = None
    ) -> T:
        """Run the work, unless the same question about the same measures has been answered for these rows."""
        key = (
            *map(repr, (*question, control)),
            *(item if isinstance(item, Measure) else repr(item) for item in measures),
        )
        return self._source.remembered(key, lambda: self._run(lambda s: work(with_control(s, control)), measures))

    def _comparison(self, measures: Measures | None, thresholds: Thresholds) -> tuple[pl.DataFrame, Settings]:
        from simperf_polars.analysis.compare import compare

        asked = None if measures is None else listed(measures)
        work = partial(compare, measures=asked, thresholds=thresholds)
        frame, settings = self._remembered(work, asked or (), "compare", asked is None, thresholds)
        self._source.warn(settings.notes)
        return frame, settings

    def _assessment(self, measures: Measures, mcse: Formula, control: Any = None) -> Assessment:
        from simperf_polars.analysis.review import assess

        asked = listed(measures)
        assessment = self._remembered(lambda study: assess(study, asked, mcse), asked, "assess", mcse, control=control)
        self._source.warn(assessment.settings.notes)
        return assessment

    def _diagnosis(self, measures: Measures, control: Any = None) -> Findings:
        from simperf_polars.analysis.review import findings

        asked = listed(measures)
        found = self._remembered(lambda study: findings(study, asked), _own(asked), "diagnose", asked, control=control)
        self._source.warn(found.settings.notes)
        return found

    def _review(
        self, measures: Measures, mcse: Formula, mc_level: float, where: Where = None, control: Any = None
    ) -> Review:
        from simperf_polars.analysis.review import review

        asked = self._with_the_mean(measures)
        found = self._remembered(
            lambda study: review(study, asked, mcse, mc_level), asked, "review", mcse, mc_level, control=control
        )
        summary, settings = found.assessment.summary, found.assessment.settings
        found = found if where is None else found.where(matching(summary, settings, where))
        self._source.warn(settings.notes_on(found.assessment.summary))
        return found

    def _scoreboard(self, measures: Measures, mcse: Formula, control: Any = None) -> tables.Layout:
        from simperf_polars.analysis.scoreboard import scored_measures

        assessment = self._assessment(asked := listed(measures), mcse, control)
        return tables.of_scoreboard(assessment, scored_measures(assessment, asked))

    def _plots(self, mcse: Formula, mc_level: float) -> ResultsPlots:
        require("altair", "report")
        from simperf_polars.report.plots.of_results import ResultsPlots

        return ResultsPlots(self._run, mcse, mc_level)

    def _with_the_mean(self, measures: Measures) -> list[Any]:
        """With no truth there is no bias, so a set of measures would say nothing of where the estimates lie."""
        asked, roles = listed(measures), self._source.study.roles
        has_set = any(item in SETS for item in asked if isinstance(item, str))
        return ["mean", *asked] if has_set and "estimate" in roles and "true" not in roles else asked


def guess_roles(source: Any, **read_options: Unpack[ReadArguments]) -> dict[str, Any]:
    """The arguments of `Results` that a source seems to call for. Check them before you use them.

    A study folder knows its keys, so those are exact. Everything else is guessed from names and checked against the
    values, and a role is left out sooner than given wrongly. `simperf describe` gives the reasons.

    Examples:
        >>> roles = sp.guess_roles(sp.example("ttest"))
        >>> roles["estimate"], roles["true"], roles["by"]
        ('est', 'delta', ['delta', 'n', 'sd'])
    """
    return arguments_of(guess_study(source, ReadOptions.of(read_options)).guesses)


def _own(measures: Measures) -> list[Measure]:
    return [measure for measure in listed(measures) if isinstance(measure, Measure)]


def summarize(
    source: Any,
    *,
    measures: Measures = "standard",
    mcse: Formula = "standard",
    mc_level: float = 0.95,
    executor: Executor | None = None,
    control: Any = None,
    **roles: Unpack[Roles],
) -> Summary:
    """The performance table of a study in one call: `Results(source, **roles).summarize(...)`.

    Args:
        source: Anything that `sp.read` takes.
        measures: A list of names and of `sp.custom` measures, or a set: "core", "standard" or "all".
        mcse: The MCSE formula: "standard", "robust", "jackknife" or "simhelpers".
        mc_level: The level of the Monte Carlo limits.
        executor: A Dask client or a `concurrent.futures` executor, to share out the scenarios.
        control: A cheap method with more replications, from which the others borrow precision.
        **roles: The arguments of `Results`. The results are `estimate`, `se` or `var`, `lower`, `upper`, `df`,
            `p_value` and `converged`. The keys are `by`, `method`, `rep` and `estimand`. They are judged by `true`,
            `null`, `ref`, `level`, `alpha` and `alternative`. The policies are `missing`, `fallback`, `dropbig` and
            `winsorize`, and tables follow `order` and `labels`.

    Examples:
        >>> summary = sp.summarize(sp.example("ttest"), estimate="est", true="delta", by=["delta", "n", "sd"],
        ...                        method="method", rep="rep", measures="bias")
        >>> summary.frame.shape
        (16, 10)
    """
    return Results(source, **roles).summarize(measures, mcse, mc_level, executor, control=control)
