"""What a table of results needs beside its figures, to be shown and understood."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from simperf_polars._version import __version__
from simperf_polars.measures.catalogue import CATALOGUE
from simperf_polars.measures.measure import Facts, Measure
from simperf_polars.measures.rejections import size_of
from simperf_polars.measures.usable import expression, is_own
from simperf_polars.notes import Note
from simperf_polars.study.labels import own_name
from simperf_polars.study.order import as_text
from simperf_polars.study.spec import ARGUMENTS, Policy, Spec
from simperf_polars.study.study import Study

Groups = bool | dict[str, list[str | None]]  # all, none, or those whose keys read thus
Numbers = float | dict[str, Any] | None  # one for every group, or the groups' `keys` and `values`


@dataclass(frozen=True)
class Settings:
    """Stored in a summary file as JSON, so a new field needs a default."""

    by: list[str]  # as the table calls them
    method: list[str]
    ref: str | None
    rep: list[str]
    level: float | list[float]
    alpha: float | list[float]
    roles: dict[str, Any]  # a column, an expression as text, a number, or a number for each estimand
    policy: dict[str, Any]
    mcse: str = "standard"
    mc_level: float = 0.95
    notes: list[Note] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=lambda: {"simperf-polars": __version__, "Polars": pl.__version__})
    estimand: str | None = None  # the key of `by` whose levels are on different scales
    setting_keys: dict[str, str] = field(default_factory=dict)  # for a list of levels or alphas, its key in `by`
    alternative: str = "two-sided"
    null_true: Groups = False
    null_varies: Groups = False  # where it is true in only some of the group's fits
    far_side: Groups = False  # where a one-sided test's null is true, but not at the null value
    truth_varies: Groups = False  # where it does so within the group, though it was taken as fixed
    sizes: Numbers = None  # a group's rows, failed fits too
    true_mcse: Numbers = None  # of a truth that was simulated
    clusters: int | None = None  # the fewest in any group that has some
    order: dict[str, list[str]] = field(default_factory=dict)  # for a key, the levels that tables and plots put first
    labels: dict[str, str | dict[str, str]] = field(default_factory=dict)
    measures: dict[str, dict[str, Any]] = field(default_factory=dict)  # the facts of those outside the catalogue
    shown: list[str] = field(default_factory=list)  # the measures in the order asked for; empty means the frame's
    adjust: list[str] = field(default_factory=list)  # for families of tests, the adjustments
    control: str | None = None  # the method that the figures with a `gain` borrow precision from
    arguments: dict[str, Any] = field(default_factory=dict)  # each other argument of the study that was given

    @staticmethod
    def of(
        study: Study, groups: pl.DataFrame, outputs: Collection[str], measures: Iterable[Measure] = (), **choices: Any
    ) -> Settings:
        public, policy, spec = study.public(outputs), study.policy, study.spec
        setting_keys = [key for key in study.setting_keys if key in groups]
        return Settings(
            by=[public[key] for key in study.by] + setting_keys,
            method=[public[key] for key in study.method],
            ref=study.method_name(study.find_method("ref", study.ref, groups)) if study.method else None,
            rep=[study.names[key] for key in study.rep],
            level=spec.level if "level" in setting_keys else study.level,
            alpha=spec.alpha if "alpha" in setting_keys else study.alpha,
            roles={role: given for role, given in study.given.items() if not is_own(role)},
            policy={
                "missing": spec.missing if "missing" in setting_keys else policy.missing,
                "fallback": None
                if policy.fallback is None
                else study.method_name(study.find_method("fallback", policy.fallback, groups)),
                "dropbig": policy.dropbig
                and {
                    **asdict(policy.dropbig),
                    "max": float(policy.dropbig.max),
                    "semax": float(policy.dropbig.semax),
                    "within": None if policy.dropbig.within is None else list(policy.dropbig.within),
                },
                "winsorize": None if policy.winsorize is None else float(policy.winsorize),
            },
            estimand=public[study.estimand] if study.estimand else None,
            setting_keys={key: key for key in setting_keys},
            alternative=spec.alternative,
            order={public[key]: order for key in study.keys if (order := study.shown_first(key, groups[key]))},
            labels=dict(spec.labels),
            measures={measure.name: measure.facts() for measure in measures if measure.name not in CATALOGUE},
            sizes=_as_numbers(study, groups, "size", public),
            true_mcse=_as_numbers(study, groups, "true_mcse", public),
            control=None
            if study.control is None
            else study.method_name(study.find_method("control", study.control, groups)),
            clusters=int(min(filter(None, groups["clusters"]), default=0)) if "clusters" in groups else None,
            arguments=_other_arguments(spec),
            **choices,
        )

    @property
    def keys(self) -> list[str]:
        return self.by + self.method

    def notes_on(self, frame: pl.DataFrame) -> list[Note]:
        """The notes that concern the groups of this frame, with their counts cut down to those groups."""
        shown = {own_name(key): as_text(frame[key]).to_list() for key in self.keys if key in frame}
        return [cut for note in self.notes if (cut := note.among(shown))]

    def facts(self, measure: str) -> Facts:
        return Facts(**self.measures[measure]) if measure in self.measures else CATALOGUE[measure]

    def size(self, measure: str) -> float | None:
        """The nominal size of a test; None if the table has several, in a key."""
        size = self._size(measure)
        return size if isinstance(size, float) else None

    def target(self, measure: str) -> float | None:
        """What a sound method would give, if that is the same in every row. See `targets`."""
        target = self.facts(measure).target
        return (None if isinstance(self.level, list) else self.level) if isinstance(target, str) else target

    def targets(self, frame: pl.DataFrame) -> pl.Series:
        """For each row of a long table, what a sound method would give. A test has a target where the null is true."""
        target: pl.Expr = pl.lit(None, pl.Float64)
        for name in frame["measure"].unique():
            facts = self.facts(name)
            if facts.is_test:
                own = pl.when(self.at_null(frame)).then(self._size(name)).cast(pl.Float64)
            elif facts.target == "level":
                own = expression(self._setting("level"))
            else:
                own = pl.lit(facts.target, pl.Float64)
            target = pl.when(pl.col("measure") == name).then(own).otherwise(target)
        target = pl.when(~pl.lit(self.spoilt(frame))).then(target)
        return frame.with_columns(target.alias("measure"))["measure"]

    def nearest_targets(self, frame: pl.DataFrame) -> pl.Series:
        """The `targets` to judge values by. On the far side of a one-sided null, any rate up to alpha is sound."""
        tests = [name for name in frame["measure"].unique() if self.facts(name).is_test]
        is_ceiling = _is_among(frame, self.far_side) & frame["measure"].is_in(tests)
        targets = self.targets(frame)
        return targets.clip(upper_bound=frame["value"]).zip_with(is_ceiling, targets)

    def spoilt(self, frame: pl.DataFrame) -> pl.Series:
        """For each row, whether its figure includes the spread of a truth that varies, so that it judges nothing."""
        names = [name for name in frame["measure"].unique() if self.facts(name).needs_fixed_truth]
        return _is_among(frame, self.truth_varies) & frame["measure"].is_in(names)

    def replications(self, frame: pl.DataFrame) -> pl.Series:
        """For each row, how many replications its group ran, the failed ones included; null if that is not known."""
        return _in_each_row(frame, self.sizes).cast(pl.Int64)

    def truths_errors(self, frame: pl.DataFrame) -> pl.Series:
        """For each row, the part of its MCSE that comes from a simulated truth, which no replication reduces."""
        names = [name for name in frame["measure"].unique() if self.facts(name).has_truths_error]
        return _in_each_row(frame, self.true_mcse).fill_null(0) * frame["measure"].is_in(names)

    def at_null(self, frame: pl.DataFrame) -> pl.Series:
        """For each row, whether the null is known to be true in its group, so that a test's rate is a type I error."""
        return _is_among(frame, self.null_true)

    def partly_at_null(self, frame: pl.DataFrame) -> pl.Series:
        """For each row, whether the null is true in only some fits, so that a test's rate is neither size nor power."""
        return _is_among(frame, self.null_varies)

    def _setting(self, name: str) -> Any:
        """The level or alpha: a number, or the key that holds it."""
        value = getattr(self, name)
        return pl.col(self.setting_keys[name]) if isinstance(value, list) else float(value)

    def _size(self, measure: str) -> Any:
        has_limits = bool({"lower", "upper"} & self.roles.keys())
        return size_of(
            self.facts(measure), self._setting("level"), self._setting("alpha"), self.alternative, has_limits=has_limits
        )


def _other_arguments(spec: Spec) -> dict[str, Any]:
    """Those that bear on the figures, and that have no field of their own in the settings."""
    has_place = {*Settings.__annotations__, *Policy.__annotations__, *spec.roles, "cache"}
    given = {name: value for name in ARGUMENTS if name not in has_place and (value := getattr(spec, name)) is not None}
    plain = {name: str(value) if isinstance(value, pl.Expr) else value for name, value in given.items()}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in plain.items() if value}


def _as_numbers(study: Study, groups: pl.DataFrame, figure: str, names: dict[str, str]) -> Numbers:
    if figure not in groups:
        return None
    values: list[float] = groups[figure].to_list()
    if len(set(values)) == 1:
        return values[0]
    keys = {names[key]: as_text(groups[key]).to_list() for key in study.keys}
    return {"keys": keys, "values": values}


def _in_each_row(frame: pl.DataFrame, numbers: Numbers) -> pl.Series:
    if not isinstance(numbers, dict):
        return pl.repeat(numbers, frame.height, dtype=pl.Float64, eager=True)
    by_group = dict(zip(zip(*numbers["keys"].values(), strict=True), numbers["values"], strict=True))
    rows = zip(*(as_text(frame[key]) for key in numbers["keys"]), strict=True)
    return pl.Series(list(map(by_group.get, rows)), dtype=pl.Float64)


def _is_among(frame: pl.DataFrame, groups: Groups) -> pl.Series:
    if isinstance(groups, bool):
        return pl.repeat(groups, frame.height, eager=True)
    listed = set(zip(*groups.values(), strict=True))
    rows = zip(*(as_text(frame[key]) for key in groups), strict=True)
    return pl.Series([row in listed for row in rows], dtype=pl.Boolean)
