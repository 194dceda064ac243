"""Whole scenarios held in memory, for the work that one streaming pass cannot do."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from simperf_polars.engine import replications, screening
from simperf_polars.engine.ids import Ids
from simperf_polars.engine.inputs import OF_CONTROL, REF
from simperf_polars.engine.planner import CLUSTER, DISTINCT_REPS, EXPECTED_REPS, GROUP
from simperf_polars.engine.slices import each_slice
from simperf_polars.errors import SimperfError, argument
from simperf_polars.measures.usable import is_condition
from simperf_polars.notes.rows import advice_on_repeats
from simperf_polars.study.study import Study, is_fit_output

_MOSTLY = 0.6  # ids that fill this share of a count from 0 or 1 are taken to be that count, with gaps


class InMemory:
    """`frame` has the rows, with a column GROUP that indexes `groups`, which has the keys."""

    def __init__(self, study: Study) -> None:
        self.study, schema = study, study.rows.collect_schema()
        texts = [key for key in study.names if schema.get(key) == pl.String]
        frame = study.rows.with_columns(
            pl.col(key).cast(pl.Categorical(pl.Categories.random())) for key in texts
        ).collect()
        screening.check_rows(study, frame.height)
        self._scenario, self._method = Ids.of(frame, study.by), Ids.of(frame, study.method)
        group, examples = self._scenario.crossed(self._method).compacted()
        self.frame = frame.lazy().with_columns(group.expr.alias(GROUP)).collect()
        one_of_each = pl.DataFrame([self.frame[name].gather(examples) for name in (GROUP, *study.keys)])
        self.groups = one_of_each.cast({key: schema[key] for key in study.keys})

    @cached_property
    def _replication(self) -> Ids:
        return self._scenario.crossed_with_keys(self.study.rep)

    @cached_property
    def _fit(self) -> Ids:
        return self._replication.crossed(self._method)

    @cached_property
    def _scenario_of_group(self) -> pl.Series:
        return Ids.of(self.groups, self.study.by).values().alias("scenario")

    @cached_property
    def can_pair(self) -> bool:
        """Whether each row has a replication id that no other row of its group has."""
        return not any(self.frame[key].has_nulls() for key in self.study.rep) and self._fit.are_distinct()

    @cached_property
    def is_plain_grid(self) -> bool:
        """Whether every method of every scenario has the same run of whole-number ids, once each and with no gap."""
        if len(self.study.rep) != 1 or not (ids := self.frame[self.study.rep[0]]).dtype.is_integer():
            return False
        span = ids.to_frame("id").select(pl.max("id").cast(pl.Int128) - pl.min("id") + 1).item()
        return self.can_pair and bool(span * self.groups.height == self.frame.height)

    @cached_property
    def is_complete(self) -> bool:
        """Whether every method of each scenario has each of its replications, once."""
        if not (self.study.rep and self.can_pair):
            return False
        if self._replication.size * self._method.size == self.frame.height:
            return True
        scenario = self._scenario_of_group.to_numpy()
        methods = np.bincount(scenario)[scenario]
        _, examples = self._replication.compacted()
        return bool(methods[self.frame[GROUP].gather(examples).to_numpy()].sum() == self.frame.height)

    def replication_counts(self) -> pl.DataFrame:
        """For each group, its distinct replications, and the number that its scenario should have."""
        study, rows = self.study, self.frame.lazy()
        if self.is_plain_grid:
            each = pl.repeat(self.frame.height // self.groups.height, self.groups.height, dtype=pl.Int64, eager=True)
            return pl.DataFrame({DISTINCT_REPS: each, EXPECTED_REPS: each})
        scenario = study.by or pl.lit(0)
        facts: dict[str, pl.Expr] = {DISTINCT_REPS: pl.len()}
        expected = pl.max(DISTINCT_REPS).over(scenario)
        if replications.has_ids(study):
            rep = pl.col(study.rep[0]) if len(study.rep) == 1 else pl.struct(study.rep)
            if not self.is_complete:
                rows = rows.with_columns(ids=rep.n_unique().over(scenario))
                facts = {DISTINCT_REPS: rep.n_unique(), "ids": pl.first("ids")}
                expected = pl.col("ids")
            if len(study.rep) == 1 and self.frame.schema[study.rep[0]].is_integer():
                facts |= {"first": rep.min().cast(pl.Float64), "last": rep.max().cast(pl.Float64)}
                first, last = pl.min("first").over(scenario), pl.max("last").over(scenario)
                span = last + (first == 0)
                counts_up = (first >= 0) & (first <= 1) & (expected >= _MOSTLY * span)
                expected = pl.when(counts_up).then(span).otherwise(expected)
        groups = self.groups.hstack(rows.group_by(GROUP).agg(**facts).sort(GROUP).drop(GROUP).collect())
        return groups.select(DISTINCT_REPS, expected.alias(EXPECTED_REPS)).cast(pl.Int64)

    def rows_in(self, groups: pl.DataFrame) -> pl.LazyFrame:
        """The rows of the groups that have these keys, as the study has them."""
        keys, rows = self.study.keys, self.frame.lazy()
        if groups.height < self.groups.height:
            numbers = self.groups.join(groups, on=keys, how="semi", nulls_equal=True)[GROUP]
            rows = rows.filter(pl.any_horizontal(pl.col(GROUP) == number for number in numbers)).collect().lazy()
        return rows.with_columns(pl.lit(self.groups[key]).gather(pl.col(GROUP)) for key in keys)

    def check_ids(self, purpose: str) -> None:
        """Refuse replication ids that are missing or repeated. `purpose` says what they are needed for."""
        study = self.study
        for key in study.rep:
            if self.frame[key].has_nulls():
                raise SimperfError(f"{purpose}, but column {study.names[key]!r} has missing values.")
        if not self.can_pair:
            row = self.frame.slice(self._fit.values().is_duplicated().arg_true()[0], 1)
            cause = replications.cause_of_repeats(study, self.groups.slice(row[GROUP][0], 1))
            raise SimperfError(
                f"{purpose}, but a replication id is repeated: more than one row has {study.place(row)}. "
                f"{advice_on_repeats(**cause)}"
            )

    def _with_replication(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        self.check_ids(f"Methods pair by {argument('rep')}")
        return rows.with_columns(replication=self._replication.expr)

    def _groups_of(self, option: str, label: object) -> pl.Series:
        """Whether each group is of the method that an option names."""
        return self.groups.select(self.study.is_method(self.study.find_method(option, label, self.groups))).to_series()

    @cached_property
    def _are_references(self) -> pl.Series:
        study = self.study
        if study.references is None:
            return self._groups_of("ref", study.ref)
        chosen = self.groups.join(study.references, on=study.keys, how="semi", nulls_equal=True)
        return self.groups[GROUP].is_in(chosen[GROUP].implode())

    def reference_groups(self) -> pl.Series:
        return self._in_scenario(self._are_references)

    def control_groups(self) -> pl.Series:
        return self._in_scenario(self._groups_of("control", self.study.control))

    def _in_scenario(self, chosen: pl.Series) -> pl.Series:
        """For each group, the number of the chosen group in the same scenario, if there is one."""
        groups = self.groups.select(GROUP, self._scenario_of_group, chosen=chosen)
        return groups.select(pl.when("chosen").then(GROUP).max().over("scenario")).to_series()

    def screened(self) -> pl.LazyFrame:
        """The rows after the policies, with the columns that `screening.screen` adds."""
        rows, policy = self.frame.lazy(), self.study.policy
        if self.study.cluster:
            rows = rows.with_columns(self._clusters().alias(CLUSTER))
        if policy.pairs:
            rows = self._with_replication(rows)
        if policy.fallback is not None:
            roles = [role for role in self.study.data if is_fit_output(role) or is_condition(role) or role == "true"]
            rows = self._beside(rows, self._groups_of("fallback", policy.fallback), roles, screening.FALLBACK)
        rows = screening.screen(self.study, rows)
        return rows if policy.streams else rows.collect().lazy()

    def _clusters(self) -> pl.Expr:
        for key in self.study.cluster:
            if self.frame[key].has_nulls():
                raise SimperfError(
                    f"Column {self.study.names[key]!r} (given as {argument('cluster')}) has missing values."
                )
        return Ids.of(self.frame, self.study.cluster).expr

    def beside_control(self, rows: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
        chosen = self._groups_of("control", self.study.control)
        return self._beside(self._with_replication(rows), chosen, columns, OF_CONTROL)

    def beside_reference(self, rows: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
        """Each row with the reference's values of these columns in the same replication."""
        return self._beside(self._with_replication(rows), self._are_references, columns, REF)

    def with_unmatched(self, paired: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
        """Adds a row with nothing of the method's own for each replication that only the reference has."""
        references = self.groups.select(GROUP, reference=self.reference_groups()).lazy()
        shared = [CLUSTER] if self.study.cluster else []
        unmatched = (
            paired.select("replication", *shared, *(REF + column for column in columns), reference=GROUP)
            .join(references, on="reference", maintain_order="left_right")
            .join(paired, on=[GROUP, "replication"], how="anti", maintain_order="left")
        )
        return pl.concat([paired, unmatched.drop("reference").collect().lazy()], how="diagonal")

    def _beside(self, rows: pl.LazyFrame, chosen: pl.Series, columns: Sequence[str], prefix: str) -> pl.LazyFrame:
        """Looks each replication up in a table of the chosen groups' rows, which needs no hashing."""
        theirs = rows.filter(pl.lit(chosen).gather(pl.col(GROUP))).select("replication", *columns).collect().rechunk()
        replication = theirs["replication"]
        if theirs.height < self._replication.size or not replication.is_sorted():
            positions = np.full(self._replication.size, theirs.height, np.uint32)
            positions[replication.to_numpy()] = np.arange(theirs.height, dtype=np.uint32)
            theirs = theirs.vstack(theirs.clear(1)).rechunk()[pl.Series(positions)]
        return rows.with_columns(pl.lit(theirs[c]).gather(pl.col("replication")).alias(prefix + c) for c in columns)


def hold(study: Study) -> InMemory:
    """Where replications are numbered afresh in each cluster, the cluster is part of their id."""
    held = InMemory(study)
    if not (study.cluster and study.rep) or held.can_pair:
        return held
    more = {f"rep{len(study.rep) + i}": key for i, key in enumerate(study.cluster)}
    return InMemory(
        replace(
            study,
            names={**study.names, **{rep: study.names[key] for rep, key in more.items()}},
            selection={**study.selection, **{rep: study.selection[key] for rep, key in more.items()}},
            rows=study.rows.with_columns(**more),
        )
    )


def after_policies(study: Study, take: Callable[[pl.LazyFrame], pl.LazyFrame]) -> pl.LazyFrame:
    """What `take` keeps of the rows, which also have the columns FAILED and REASON."""
    if study.policy.streams:
        return take(screening.screen(study, study.rows))
    return each_slice(study, lambda piece: take(hold(piece).screened()).collect()).lazy()


def screened(study: Study) -> pl.LazyFrame:
    """The study's keys and roles, as the measures see them."""
    schema = study.rows.collect_schema()
    return after_policies(study, lambda rows: rows.select(schema.names()).cast(schema))
