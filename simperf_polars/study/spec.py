"""`Spec`: every argument of a study, with its default, its check and its help.

The flags, the config file and the stored settings derive from it. To add an argument, give it a field here and a line
in `Roles` below, and write it into the signature of `Results`. A test holds the three together.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

import polars as pl

from simperf_polars.errors import (
    SimperfError,
    argument,
    check_choice,
    check_positive,
    check_probability,
    either,
    listing,
    suggestion,
)
from simperf_polars.io.options import ReadArguments
from simperf_polars.io.reader import read
from simperf_polars.measures.inputs import Alternative, Inputs
from simperf_polars.measures.outliers import RULES, Rule, check_fence
from simperf_polars.measures.usable import Data
from simperf_polars.study.columns import as_names
from simperf_polars.study.labels import Label, Labels, checked_labels

T = TypeVar("T")
Role = Data | Sequence[str | float] | Mapping[Any, float] | None
Truth = Role | pl.DataFrame | pl.LazyFrame
Keys = str | Sequence[str] | None
Factors = str | pl.Expr | Sequence[str | pl.Expr] | None
Names = tuple[str, ...]
Numbers = float | list[float]
Missing = Literal["measure", "row", "rep"]
# How a value is typed in a command.
Spelling = Literal["role", "names", "text", "method", "values", "number", "switch", "levels", "pairs"]


class Unstated(int):
    """A default that can be told from the same number given on purpose."""


UNSTATED_NULL = Unstated(0)
FIRST_LEVEL = "<the source's first level>"  # as a reference, what R would take


@dataclass(frozen=True)
class DropBig:
    """Leave out a whole row when its estimate or its SE is extreme.

    "iqr" drops a value more than `max` (for an SE, `semax`) hinge spreads from the median; "sd", that many SDs
    from the mean; "ratio" judges estimates as "sd" does, and drops an SE above `semax` times the mean SE.
    Values are judged within scenario and method, unless `within` lists other columns.
    """

    max: float = 10
    semax: float = 100
    rule: Rule = "iqr"
    within: Sequence[str] | str | None = None

    def __post_init__(self) -> None:
        check_positive(either("DropBig's max", "--dropbig-max"), self.max)
        check_positive(either("DropBig's semax", "--dropbig-semax"), self.semax)
        check_choice("DropBig rule", self.rule, RULES)
        if self.within is not None:
            object.__setattr__(self, "within", as_names("within", self.within))


@dataclass(frozen=True)
class Policy:
    """What to do about failed fits and outliers."""

    missing: Missing = "measure"
    fallback: Any = None
    dropbig: DropBig | None = None
    winsorize: float | None = None

    @property
    def pairs(self) -> bool:
        return self.missing == "rep" or self.fallback is not None

    @property
    def streams(self) -> bool:
        """Whether each row can be judged on its own."""
        return not self.pairs and self.dropbig is None and self.winsorize is None


@dataclass(frozen=True)
class Argument:
    help: str
    metavar: str
    spelling: Spelling
    check: Callable[[str, Any], Any] = lambda name, given: given  # gives the value in its plain form, or raises
    aliases: str = ""  # what R, Stata or a hurried hand calls it


def _role(help: str, metavar: str = "COLUMN", aliases: str = "") -> Argument:
    return Argument(help, metavar, "role", _plain, aliases)


def _keys(help: str, aliases: str = "") -> Argument:
    return Argument(help, "COLUMN", "names", as_names, aliases)


def _plain(name: str, given: Any) -> Any:
    """A role's value, with an array as a list, a labelled pandas Series as a dict, and any table as Polars'."""
    if isinstance(given, pl.LazyFrame) or hasattr(given, "columns"):
        if name != "true":
            raise SimperfError(f"{name} cannot be a table: only true can.")
        return read(given).collect()
    if hasattr(given, "to_dict") and hasattr(given, "index") and type(given.index).__name__ != "RangeIndex":
        return given.to_dict()
    if hasattr(given, "tolist") and getattr(given, "ndim", 1) <= 1:
        return given.tolist()
    return given.to_list() if hasattr(given, "to_list") else given


def _one_name(name: str, given: Any) -> str | None:
    if not isinstance(given, str | None):
        raise SimperfError(f"{argument(name)} must be the name of one column, not {given!r}.")
    return given


def _factors(name: str, given: Any) -> tuple[str | pl.Expr, ...]:
    """Names, and expressions that do more than name one column."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not any(isinstance(item, pl.Expr) for item in items):
        return as_names(name, given)
    as_names(name, [item for item in items if not isinstance(item, pl.Expr)])
    return tuple(i.meta.output_name() if isinstance(i, pl.Expr) and i.meta.is_column() else i for i in items)


def _filter(name: str, given: Any) -> pl.Expr | str | None:
    if not isinstance(given, pl.Expr | str | None):
        raise SimperfError(f"{name} must be an expression such as pl.col('night') > 3, or SQL, not {given!r}.")
    return given


def _folder(name: str, given: Any) -> Path | None:
    if given is not None and not (isinstance(given, str | os.PathLike) and str(given)):
        raise SimperfError(f"{argument(name)} must be the path of a folder, not {given!r}.")
    return None if given is None else Path(given).expanduser().absolute()


def _probabilities(name: str, given: Any) -> float | list[float]:
    """A number, or a list of different numbers."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(given) if is_list else [given]
    if not values:
        raise SimperfError(f"{argument(name)} is empty: give at least one value.")
    for value in values:
        check_probability(argument(name), value)
    return list(dict.fromkeys(map(float, values))) if is_list else float(given)


def _missing(name: str, given: Any) -> Any:
    """A policy, or a list of different ones."""
    is_list = isinstance(given, list | tuple)
    if is_list and not given:
        raise SimperfError(f"{argument(name)} is empty: give at least one policy.")
    for policy in given if is_list else [given]:
        check_choice("missing policy", policy, get_args(Missing))
    return list(dict.fromkeys(given)) if is_list else given


def _switch(name: str, given: Any) -> bool:
    if given not in (True, False):
        raise SimperfError(f"{name} must be true or false, not {given!r}.")
    return bool(given)


def _dropbig(name: str, given: Any) -> DropBig | None:
    if not isinstance(given, DropBig | None):
        raise SimperfError(f"{name} must be a DropBig, such as sp.DropBig(max=10), not {given!r}.")
    return given


def _fence(name: str, given: Any) -> Any:
    if given is not None:
        check_fence(given)
    return given


def _labels(name: str, given: Any) -> dict[str, Label]:
    return checked_labels(given)


def _order(name: str, given: Any) -> dict[str, list[Any]]:
    return checked_order(given)


def checked_order(order: Any) -> dict[str, list[Any]]:
    given = {} if order is None else order
    if not isinstance(given, Mapping) or not all(isinstance(levels, Iterable) for levels in given.values()):
        raise SimperfError(f"order must be a dict such as {{'model': ['Exp', 'Cox']}}, not {order!r}.")
    return {str(key): [levels] if isinstance(levels, str) else list(levels) for key, levels in given.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Spec:
    """What the user said about a study, checked as far as it can be without the table."""

    estimate: Annotated[
        Any,
        _role(
            "The estimates. For a wide file, a pattern such as 'b_{method}', or a list.",
            aliases="est estimates estvarname b beta coef theta_hat",
        ),
    ] = None
    true: Annotated[
        Any, _role("The true value; for each estimand, x=1,z=2.", "COLUMN|NUMBER", "truth true_param true_value theta")
    ] = None
    se: Annotated[Any, _role("The standard errors.", aliases="std_error stderr sd")] = None
    var: Annotated[Any, _role("The estimated variances, in place of --se.", aliases="variance var_estimates")] = None
    lower: Annotated[Any, _role("The lower confidence limits.", aliases="lower_bound lci lo conf_low ci_limits")] = None
    upper: Annotated[Any, _role("The upper confidence limits.", aliases="upper_bound uci hi conf_high")] = None
    df: Annotated[Any, _role("Degrees of freedom, for t intervals.", "COLUMN|NUMBER")] = None
    p_value: Annotated[Any, _role("The p-values.", aliases="p pval pvalue p_values")] = None
    null: Annotated[Any, _role("The null value, for power; 0 by default.", "COLUMN|NUMBER")] = UNSTATED_NULL
    converged: Annotated[Any, _role("False, 0 or missing where a fit failed.")] = None

    method: Annotated[Names, _keys("What names the method. Use commas for several.", "methodvar methods model")] = ()
    by: Annotated[
        tuple[str | pl.Expr, ...],
        Argument("What names the scenario.", "COLUMN", "names", _factors, "group_by groups scenario dgm"),
    ] = ()
    rep: Annotated[
        Names, _keys("What names the replication, by which methods pair.", "id replication repno iteration")
    ] = ()
    estimand: Annotated[
        str | None,
        Argument("What names the estimand, if there are several.", "COLUMN", "text", _one_name, "term parameter"),
    ] = None
    ref: Annotated[
        Any,
        Argument("The reference method; the first in sort order by default.", "LABEL", "method", aliases="reference"),
    ] = None

    cluster: Annotated[Names, _keys("Rows that agree in this are not independent.", "clusters nested_in")] = ()
    random_truth: Annotated[bool, Argument("The truth is drawn in each replication.", "", "switch", _switch)] = False
    filter: Annotated[
        pl.Expr | str | None,
        Argument("The rows that are the study, in SQL: 'night > 3'.", "SQL", "text", _filter, "subset where"),
    ] = None
    cache: Annotated[
        Path | None, Argument("A folder that keeps each file's moments between runs.", "FOLDER", "text", _folder)
    ] = None

    level: Annotated[
        Numbers, Argument("The intervals' nominal coverage, or several.", "NUMBERS", "values", _probabilities)
    ] = 0.95
    alpha: Annotated[Numbers, Argument("The size of the tests, or several.", "NUMBERS", "values", _probabilities)] = (
        0.05
    )
    alternative: Annotated[Alternative, Argument("The test behind power.", "two-sided|greater|less", "text")] = (
        "two-sided"
    )

    missing: Annotated[
        Missing | list[Missing], Argument("Which rows count, or several ways.", "measure|row|rep", "values", _missing)
    ] = "measure"
    fallback: Annotated[Any, Argument("The method whose row replaces a failed fit.", "LABEL", "method")] = None
    dropbig: Annotated[DropBig | None, Argument("Leave out extreme rows.", "", "switch", _dropbig)] = None
    winsorize: Annotated[
        float | None, Argument("Clip estimates at K interquartile ranges past the quartiles.", "K", "number", _fence)
    ] = None

    order: Annotated[
        Mapping[str, list[Any]],
        Argument(
            "The order of a key's levels: model=Exp,Cox. Repeat it for other keys.", "KEY=LEVELS", "levels", _order
        ),
    ] = field(default_factory=dict)
    labels: Annotated[
        Mapping[str, Label],
        Argument(
            "What to call a key, measure or level: model:Exp=Exponential. Repeat it.", "NAME=TEXT", "pairs", _labels
        ),
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, declared in ARGUMENTS.items():
            object.__setattr__(self, name, declared.check(name, getattr(self, name)))
        for alpha in as_list(self.alpha):
            Inputs({}, alpha=alpha, alternative=self.alternative)  # which checks them

    @property
    def roles(self) -> dict[str, Any]:
        """For each role that was given, its column, expression, number, pattern, list or dict."""
        given = {name: getattr(self, name) for name, declared in ARGUMENTS.items() if declared.spelling == "role"}
        return {role: value for role, value in given.items() if value is not None}

    @property
    def policies(self) -> list[Missing]:
        return self.missing if isinstance(self.missing, list) else [self.missing]

    @property
    def policy(self) -> Policy:
        """With the first way of counting rows, if there are several."""
        return Policy(self.policies[0], self.fallback, self.dropbig, self.winsorize)


ARGUMENTS: dict[str, Argument] = {name: get_args(hint)[1] for name, hint in Spec.__annotations__.items()}


class Roles(ReadArguments, total=False):
    """The keyword arguments of `Results`, for a dict that a type checker should accept as `**roles`.

    Examples:
        >>> roles: sp.Roles = {"estimate": "est", "true": "delta", "by": ["delta", "n", "sd"], "method": "method"}
        >>> sp.summarize(sp.example("ttest"), measures="bias", **roles).frame.height
        16
    """

    estimate: Role
    true: Truth
    se: Role
    var: Role
    lower: Role
    upper: Role
    df: Role
    p_value: Role
    null: Role
    converged: str | pl.Expr | Sequence[str] | None
    method: Keys
    by: Factors
    rep: Keys
    estimand: str | None
    ref: Any
    cluster: Keys
    random_truth: bool
    filter: pl.Expr | str | None
    cache: str | os.PathLike[str] | None
    level: float | Sequence[float]
    alpha: float | Sequence[float]
    alternative: Alternative
    missing: Missing | Sequence[Missing]
    fallback: Any
    dropbig: DropBig | None
    winsorize: float | None
    order: Mapping[str, Sequence[Any]] | None
    labels: Labels | None


def check_arguments(given: Iterable[str], others: Sequence[str] = ()) -> None:
    """Refuse a name that is neither an argument of a study nor one of `others`, and say what may be meant."""
    reading = list(ReadArguments.__annotations__)
    for name in given:
        if name not in (*ARGUMENTS, *reading, *others):
            meant = [ours for ours, its in ARGUMENTS.items() if name.lower().replace(".", "_") in its.aliases.split()]
            hint = f" Did you mean {meant[0]!r}?" if meant else suggestion(name, [*ARGUMENTS, *reading, *others])
            raise SimperfError(
                f"Unknown argument {name!r}.{hint} The roles and settings are {listing([*ARGUMENTS, *others], 60)}; "
                f"the options for reading are {listing(reading)}."
            )


def as_list(value: T | list[T]) -> list[T]:
    return value if isinstance(value, list) else [value]
