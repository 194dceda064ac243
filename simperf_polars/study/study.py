"""A table of replications with its roles resolved: what every analysis starts from."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.io.table import StudyKeys
from simperf_polars.measures.inputs import Inputs
from simperf_polars.measures.stage import Stage
from simperf_polars.measures.usable import is_condition, is_own
from simperf_polars.notes import Groups, Note
from simperf_polars.study.columns import without_clashes
from simperf_polars.study.files import Files
from simperf_polars.study.order import as_text, in_order, label, labels, position_of, ranks
from simperf_polars.study.spec import FIRST_LEVEL, Missing, Policy, Spec, as_list


def is_fit_output(role: str) -> bool:
    """Whether a failed fit loses this role's value."""
    is_built_in = role in ("estimate", "se", "var", "lower", "upper", "df", "p_value")
    return is_built_in or (is_own(role) and not is_condition(role))


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """`rows` uses only our own column names, so that no name of the user's can clash with one.

    Each role's column is named after the role and is Float64. The keys are by0, method0, rep0, within0 and so on.
    """

    spec: Spec
    original: pl.LazyFrame  # long, with the user's names
    selection: Mapping[str, pl.Expr]  # our name for each column that has a role
    rows: pl.LazyFrame
    constants: Mapping[str, float]
    names: Mapping[str, str]  # the user's name for each key
    given: Mapping[str, Any]  # how the user gave each role, as plain data
    policy: Policy
    estimand: str | None = None  # which of the keys it is
    converged: pl.Expr | None = None  # of the original rows: 0 where a fit did not, and null where it does not say
    rep_is_row: bool = False  # in a wide table with no rep, each row is a replication
    wide_keys: Sequence[str] = ()  # those whose levels come from the names of a wide table's columns
    order: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # for a key, the levels that the user put first
    source_order: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    codes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # for a key, the number behind each label
    run_keys: StudyKeys | None = None  # what tells the rows apart, where the source knows
    in_memory: bool | None = None  # None for the user's own query
    notes: Sequence[Note] = ()  # what the user was told as the table was read and bound
    control: Any = None  # the cheap method that the others borrow precision from
    references: pl.DataFrame | None = None  # in place of one reference method, the keys of a group in each scenario
    methods: pl.DataFrame | None = None  # every method, where `rows` is only a slice of the study
    # Set by `bind` alone. `replace` leaves it out, so that a study with other rows is never taken for these files.
    files: Files | None = field(default=None, init=False)

    def _named(self, kind: str) -> list[str]:
        return [key for key in self.names if key.startswith(kind)]

    @property
    def by(self) -> list[str]:
        return self._named("by")

    @property
    def method(self) -> list[str]:
        return self._named("method")

    @property
    def rep(self) -> list[str]:
        return self._named("rep")

    @property
    def cluster(self) -> list[str]:
        return self._named("cluster")

    @property
    def within(self) -> list[str]:
        """The keys within which outliers are judged."""
        return self.keys if not self.policy.dropbig or self.policy.dropbig.within is None else self._named("within")

    @property
    def keys(self) -> list[str]:
        return self.by + self.method

    @property
    def setting_keys(self) -> list[str]:
        """A list of levels, of alphas or of policies is a key of each table of figures."""
        return [name for name in ("level", "alpha", "missing") if isinstance(getattr(self.spec, name), list)]

    @property
    def table_keys(self) -> list[str]:
        return self.by + self.setting_keys + self.method

    @property
    def ref(self) -> Any:
        return self.spec.ref

    @property
    def level(self) -> float:
        """The first, if there are several. So too for `alpha`."""
        return as_list(self.spec.level)[0]

    @property
    def alpha(self) -> float:
        return as_list(self.spec.alpha)[0]

    @property
    def data(self) -> list[str]:
        """The roles that are columns of numbers."""
        return [role for role in self.selection if role not in self.names]

    @property
    def has_result(self) -> bool:
        """Whether a fit is judged by a built-in role. If not, it is by the columns of the user's own measures."""
        return bool({"estimate", "p_value", "lower", "upper"} & set(self.data))

    @property
    def roles(self) -> set[str]:
        keys = {"method": self.method, "ref": self.method, "rep": self.rep, "estimand": self.estimand}
        return {*self.data, *self.constants, *(role for role, given in keys.items() if given)}

    def columns(self, prefix: str = "") -> dict[str, pl.Expr | float]:
        return {**self.constants, **{role: pl.col(prefix + role) for role in self.data}}

    def inputs(self, stage: Stage | None = None, prefix: str = "") -> Inputs:
        inputs = Inputs(self.columns(prefix), self.level, self.alpha, alternative=self.spec.alternative)
        return replace(inputs, stage=stage or Stage(), paired=bool(self.rep), random_truth=self.spec.random_truth)

    def under(self, missing: Missing) -> Study:
        """The study under one of its ways of counting rows."""
        spec = replace(self.spec, missing=missing)
        return replace(self, spec=spec, policy=spec.policy)

    def with_factor(self, name: str, levels: Sequence[Any], outputs: Collection[str]) -> Study:
        """For a table with these other columns, the study with one more key, the last of `by`. Its rows lack it."""
        key = next(f"by{i}" for i in count(len(self.by)) if f"by{i}" not in self.names)
        names = {**self.names, **self.public([*outputs, name]), key: name}
        return replace(self, names=names, order={**self.order, key: levels})

    def check_one_policy(self, what: str) -> None:
        if "missing" in self.setting_keys:
            raise SimperfError(f"{what} takes one policy at a time: give {argument('missing')} one value, not a list.")

    def public(self, outputs: Collection[str]) -> dict[str, str]:
        """What to call each key in a table that has these other columns."""
        names = without_clashes([*outputs, *self.setting_keys], (self.names[key] for key in self.keys))
        return dict(zip(self.keys, names, strict=True))

    def sorted(self, groups: pl.DataFrame) -> pl.DataFrame:
        """The order of every frame: by the keys, each in sort order unless the user gave it one."""
        keys = [key for key in self.table_keys if key in groups]
        places = (
            pl.lit(ranks(groups[key], self.shown_first(key, groups[key]))) if key in self.order else key for key in keys
        )
        return groups.sort(places, nulls_last=True, maintain_order=True) if keys else groups

    def shown_first(self, key: str, column: pl.Series) -> list[str]:
        """The labels of the levels that tables and plots put first: the user's, and then the source's."""
        levels = column.unique().sort() if key in self.order else column
        listed = (level for wanted in self.order.get(key, ()) for level in self.find_level(key, wanted, levels))
        return list(dict.fromkeys(label([level]) for level in (*listed, *self.source_order.get(key, ()))))

    def find_method(self, option: str, name: Any, groups: pl.DataFrame) -> pl.DataFrame:
        """The keys of the method that a name means, as one row. None means the first of a frame."""
        methods = self.sorted((groups if self.methods is None else self.methods).select(self.method).unique())
        if name is None:
            return methods.head(1)
        if isinstance(name, str) and name == FIRST_LEVEL:
            return in_order(methods, self.method, self.source_order, natural=False).head(1)
        wanted = tuple(name) if isinstance(name, list | tuple) else (name,)
        if len(wanted) != len(self.method):
            raise SimperfError(
                f"{argument(option)} needs a value for each of {listing(self.names[k] for k in self.method)}."
            )
        found = methods
        for key, part in zip(self.method, wanted, strict=True):
            level = self.find_level(key, part, found[key].unique(maintain_order=True))
            found = found.filter(pl.col(key).eq_missing(pl.lit(level).first())) if len(level) else found.clear()
        if found.is_empty():
            known = listing(method if len(method) > 1 else method[0] for method in methods.rows())
            raise SimperfError(f"{argument(option, name)} is not one of the methods, which are {known}.")
        return found

    def find_level(self, key: str, wanted: Any, levels: pl.Series) -> pl.Series:
        """The one of these levels that is meant, or none. A labelled number answers to its label or its number."""
        position = position_of(wanted, levels)
        if position is None and key in self.codes:
            position = position_of(wanted, pl.Series([self.codes[key].get(v) for v in levels], dtype=pl.Float64))
        return levels.clear() if position is None else levels.slice(position, 1)

    def asked_reps(self) -> pl.Expr | None:
        """How many replications a run asked of each row's method, if it did not ask the same of all."""
        run = self.run_keys
        key = next((key for key in self.method if run and run.reps and self.names[key] == run.method), None)
        if run is None or key is None:
            return None
        return pl.col(key).cast(pl.String).replace_strict(dict(run.reps), default=None, return_dtype=pl.Int64)

    def is_method(self, method: pl.DataFrame) -> pl.Expr:
        return pl.all_horizontal(pl.col(key).eq_missing(pl.lit(method[key]).first()) for key in self.method)

    def method_name(self, method: pl.DataFrame) -> str:
        return ", ".join(labels(method[key])[0] for key in self.method)

    def concerned(self, groups: pl.DataFrame, counts: str | None = None) -> Groups:
        """These groups, for a note. `counts` is the column that says how many rows of each it concerns."""
        groups = self.sorted(groups)
        keys = {self.names.get(key, key): as_text(groups[key]).to_list() for key in self.table_keys if key in groups}
        return Groups(keys, [] if counts is None else groups[counts].to_list())

    def place(self, row: pl.DataFrame) -> str:
        """The keys of one row, as a message gives them."""
        return ", ".join(f"{self.names[key]} = {labels(row[key])[0]}" for key in self.names if key in row)
