"""Whole scenarios held in memory, for the work that one streaming pass cannot do."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from simperf_polars.analysis import screening
from simperf_polars.analysis.numbering import Ids
from simperf_polars.analysis.plan import GROUP
from simperf_polars.analysis.study import FIT_OUTPUTS, Study
from simperf_polars.errors import SimperfError

REF = "ref_"  # before a role's name, the reference method's value in the same replication


class Loaded:
    def __init__(self, study: Study, rows: pl.LazyFrame | None = None) -> None:
        self.study = study
        rows = study.rows if rows is None else rows
        schema = rows.collect_schema()
        texts = [key for key in study.names if schema.get(key) == pl.String]
        self.frame = rows.with_columns(
            pl.col(key).cast(pl.Categorical(pl.Categories.random())) for key in texts
        ).collect()
        screening.check_rows(self.frame.height)
        self._scenario, self._method = self._ids(study.by), self._ids(study.method)
        group, self._examples = self._scenario.crossed(self._method).compacted()
        self.frame = self.frame.with_columns(pl.Series(GROUP, group.values))
        self.groups = self.frame.select(GROUP, *study.keys)[self._examples].cast({k: schema[k] for k in study.keys})

    def _ids(self, keys: Sequence[str]) -> Ids:
        return Ids.of_all((self.frame[key] for key in keys), self.frame.height)

    @cached_property
    def _replication(self) -> Ids:
        return self._scenario.crossed(self._ids(self.study.rep))

    @cached_property
    def _cell(self) -> Ids:
        return self._replication.crossed(self._method)

    @cached_property
    def can_pair(self) -> bool:
        """Whether each row has a replication id that no other row of its group has."""
        labelled = not any(self.frame[key].has_nulls() for key in self.study.rep)
        return labelled and int(np.count_nonzero(self._cell.seen())) == self.frame.height

    def check_pairs(self) -> None:
        if self.can_pair:
            return
        study = self.study
        for key in study.rep:
            if self.frame[key].has_nulls():
                raise SimperfError(f"Methods pair by rep, but column {study.names[key]!r} has missing values.")
        row = self.frame.row(pl.Series(self._cell.values).is_duplicated().arg_true()[0], named=True)
        where = ", ".join(f"{study.names[key]}={row[key]!r}" for key in study.keys + study.rep)
        raise SimperfError(
            f"Methods pair by rep, but a replication id is repeated: more than one row has {where}. Add the column "
            "that tells them apart to by. If each file counts from 1, add the file's name to rep (see file_column)."
        )

    def rows_of(self, option: str, label: Any) -> pl.Expr:
        """Whether each row belongs to the method that an option names."""
        chosen = self.groups.select(self.study.is_method(self.study.find_method(option, label, self.groups)))
        return pl.lit(chosen.to_series()).gather(pl.col(GROUP))

    def screened(self) -> pl.LazyFrame:
        """The rows after the policies, with the columns that `screening.screen` adds."""
        rows, policy = self.frame.lazy(), self.study.policy
        if policy.pairs:
            self.check_pairs()
            rows = rows.with_columns(pl.Series("replication", self._replication.values))
        if policy.fallback is not None:
            roles = [role for role in self.study.data if role in (*FIT_OUTPUTS, "true")]
            rows = rows.with_columns(
                self._partners(rows, self.rows_of("fallback", policy.fallback), roles, "fallback_")
            )
        rows = screening.screen(self.study, rows)
        return rows if policy.streams else rows.collect().lazy()

    def beside_reference(self, rows: pl.LazyFrame, roles: Sequence[str]) -> pl.LazyFrame:
        """Each row with the reference's values of these roles.

        A replication that only the reference has becomes a row with nothing of the method's own, so that each
        group sees all the reference's rows. With no `rep`, that is every replication.
        """
        study = self.study
        is_reference = self.rows_of("ref", study.ref)
        if study.rep:
            self.check_pairs()
            rows = rows.with_columns(pl.Series("replication", self._replication.values))
            paired = rows.with_columns(self._partners(rows, is_reference, roles, REF))
            if self._is_complete():
                return paired
        else:
            paired = rows.with_columns(pl.when(is_reference).then(role).alias(REF + role) for role in roles)
        scenario = pl.Series("scenario", self._scenario.values[self._examples])
        others = self.groups.select(GROUP, scenario).filter(~is_reference).lazy()
        carried = [column for column in ("replication", "true") if column in rows.collect_schema()]
        lonely = (
            rows.filter(is_reference)
            .select(pl.lit(scenario).gather(pl.col(GROUP)), *carried, *(pl.col(r).alias(REF + r) for r in roles))
            .join(others, on="scenario")
            .drop("scenario")
        )
        if study.rep:
            lonely = lonely.join(rows, on=[GROUP, "replication"], how="anti")
        return pl.concat([paired, lonely.collect().lazy()], how="diagonal")

    def _is_complete(self) -> bool:
        """Whether every method of each scenario has all of its replications."""
        methods = np.bincount(self._scenario.values[self._examples], minlength=self._scenario.size)
        if len(set(methods[methods > 0])) == 1:
            return bool(np.count_nonzero(self._replication.seen()) * methods.max() == self.frame.height)
        _, examples = self._replication.compacted()
        return bool(methods[self._scenario.values[examples]].sum() == self.frame.height)

    def _partners(self, rows: pl.LazyFrame, chosen: pl.Expr, roles: Sequence[str], prefix: str) -> list[pl.Expr]:
        """For each role, its value in the chosen method's row of the same replication, or NaN."""
        theirs = rows.filter(chosen).select("replication", *roles).collect()
        replications = theirs["replication"].to_numpy()
        tables: Mapping[str, Any] = {role: np.full(self._replication.size, np.nan) for role in roles}
        for role, table in tables.items():
            table[replications] = theirs[role].to_numpy()
        return [pl.lit(pl.Series(prefix + role, table)).gather(pl.col("replication")) for role, table in tables.items()]
