"""The flags that describe a study, declared once for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

from simperf_polars.cli.own_measures import own_measures
from simperf_polars.cli.values import Many, number_or_name, pairs, split
from simperf_polars.errors import is_number
from simperf_polars.io.options import ReadArguments
from simperf_polars.measures.measure import Measure
from simperf_polars.results import Results
from simperf_polars.study.spec import DropBig

_ROLES = ("estimate", "true", "se", "var", "lower", "upper", "df", "p_value", "null", "converged")


def text(help: str, metavar: str = "COLUMN") -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


def _numbers_flag(help: str) -> Any:
    def parsed(given: object) -> float | list[float]:
        values = [float(value) for value in split([str(given)])]
        return values[0] if len(values) == 1 else values

    return Option(help=help, metavar="NUMBERS", parser=parsed)


def _study_flags(
    estimate: Annotated[
        Many, text("The estimates. For a wide file, a pattern such as 'b_{method}', or a list.")
    ] = None,
    true: Annotated[Many, text("The true value; for each estimand, x=1,z=2.", "COLUMN|NUMBER")] = None,
    se: Annotated[Many, text("The standard errors.")] = None,
    var: Annotated[Many, text("The estimated variances, in place of --se.")] = None,
    lower: Annotated[Many, text("The lower confidence limits.")] = None,
    upper: Annotated[Many, text("The upper confidence limits.")] = None,
    df: Annotated[Many, text("Degrees of freedom, for t intervals.", "COLUMN|NUMBER")] = None,
    p_value: Annotated[Many, text("The p-values.")] = None,
    null: Annotated[Many, text("The null value, for power; 0 by default.", "COLUMN|NUMBER")] = None,
    method: Annotated[Many, text("What names the method. Repeat it, or use commas, for several.")] = None,
    by: Annotated[Many, text("What names the scenario.")] = None,
    rep: Annotated[Many, text("What names the replication, by which methods pair.")] = None,
    estimand: Annotated[str | None, text("What names the estimand, when there are several.")] = None,
    converged: Annotated[Many, text("False, 0 or missing where a fit failed.")] = None,
    ref: Annotated[Many, text("The reference method; the first in sort order by default.", "LABEL")] = None,
    level: Annotated[Any, _numbers_flag("The intervals' nominal coverage, or several with commas between.")] = 0.95,
    alpha: Annotated[Any, _numbers_flag("The size of the tests, or several.")] = 0.05,
    alternative: Annotated[str, Option(help="The test behind power.", metavar="two-sided|greater|less")] = "two-sided",
    order: Annotated[
        Many, text("The order of a key's levels: model=Exp,Cox. Repeat it for other keys.", "KEY=LEVELS")
    ] = None,
    label: Annotated[
        Many, text("What to call a key, measure or level: model:Exp=Exponential. Repeat it.", "NAME=TEXT")
    ] = None,
    missing: Annotated[str, Option(help="Which rows count.", metavar="measure|row|rep")] = "measure",
    fallback: Annotated[Many, text("The method whose row replaces a failed fit.", "LABEL")] = None,
    dropbig: Annotated[bool, Option("--dropbig", help="Leave out extreme rows. Each flag below implies it.")] = False,
    dropbig_max: Annotated[float | None, text("The limit for estimates; 10 by default.", "NUMBER")] = None,
    dropbig_semax: Annotated[float | None, text("The limit for SEs; 100 by default.", "NUMBER")] = None,
    dropbig_rule: Annotated[str | None, text("How to measure them; iqr by default.", "iqr|sd|ratio")] = None,
    dropbig_within: Annotated[Many, text("Where to judge them; '' is the whole study.")] = None,
    winsorize: Annotated[
        float | None, text("Clip estimates at K interquartile ranges past the quartiles.", "K")
    ] = None,
) -> None: ...


def _own_measure_flags(
    mean: Annotated[Many, text("A measure of your own: the mean of this column.", "[NAME=]COLUMN")] = None,
    rate: Annotated[Many, text("The share of rows in which this column is true or 1.", "[NAME=]COLUMN")] = None,
    quantile: Annotated[Many, text("A quantile of a column: seconds=0.9.", "COLUMN=Q")] = None,
    better: Annotated[Many, text("For comparing those: auc=higher,seconds=lower.", "PAIRS")] = None,
    ideal: Annotated[Many, text("What a sound method would give on those: slope=1.", "PAIRS")] = None,
) -> None: ...


def _reading_flags(
    files: Annotated[list[str], Argument(help="Files, globs, folders or URLs; - is standard input.", metavar="FILES")],
    file_column: Annotated[str | None, text("Add a column of this name that holds each row's file.", "NAME")] = None,
    sheet: Annotated[str | None, text("The sheet of a workbook.", "NAME|NUMBER")] = None,
    object: Annotated[str | None, text("The table in an R, NumPy or MATLAB file.", "NAME|PATH")] = None,
    separator: Annotated[str | None, text("A text file's separator; detected by default.", "CHARACTER|tab")] = None,
    decimal: Annotated[str | None, text("A text file's decimal mark; detected by default.", ".|,")] = None,
    encoding: Annotated[str | None, text("A text file's encoding; detected by default.", "NAME")] = None,
    missing_values: Annotated[Many, text("More words that mean a missing number.", "WORDS")] = None,
    storage_options: Annotated[Many, text("For Polars, to reach a URL. Repeat it for several.", "KEY=VALUE")] = None,
) -> None: ...


@dataclass(frozen=True)
class Reading:
    files: list[str]
    options: ReadArguments

    @staticmethod
    def of(files: list[str], **flags: Any) -> "Reading":
        given: Any = {name: value for name, value in flags.items() if value is not None}
        if "missing_values" in given:
            given["missing_values"] = split(given["missing_values"])
        if given.get("separator") in ("tab", r"\t"):
            given["separator"] = "\t"
        if "storage_options" in given:
            given["storage_options"] = pairs("--storage-options", given["storage_options"])
        return Reading(files, given)


@dataclass(frozen=True)
class Opener:
    """Call it to open the `Results`, once the command has checked its own flags."""

    reading: Reading
    roles: dict[str, Any]
    own: dict[str, Measure]

    def __call__(self) -> Results:
        return Results(self.reading.files, **self.roles, **self.reading.options)

    def measures(self, flag: Many) -> list[Any]:
        """Those that --measures names, or the standard set, and the user's own."""
        named = split(flag or ["standard"])
        return [
            *(self.own.get(name, name) for name in named),
            *(m for name, m in self.own.items() if name not in named),
        ]


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags for reading, and in their place a first argument that is their `Reading`."""
    return _with_flags(command, lambda reading: Reading.of(**reading), _reading_flags)


def reads_results(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the flags that describe a study, and in their place a first argument that is an `Opener`."""

    def opener(study: dict[str, Any], own: dict[str, Any], reading: dict[str, Any]) -> Opener:
        return Opener(Reading.of(**reading), _roles(**study), own_measures(**own))

    return _with_flags(command, opener, _study_flags, _own_measure_flags, _reading_flags)


def _with_flags(
    command: Callable[..., None], first: Callable[..., object], *declarations: Callable[..., None]
) -> Callable[..., None]:
    groups = [inspect.signature(declaration).parameters for declaration in declarations]
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        flags = [{name: given.pop(name) for name in group} for group in groups]
        command(first(*flags), **given)

    shared = [parameter for group in groups for parameter in group.values()]
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*shared, *own)]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _roles(dropbig: bool, order: Many, label: Many, **flags: Any) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    for name in {*_ROLES, "method", "by", "rep", "dropbig_within"} & given.keys():
        given[name] = split(given[name])
    for role in given.keys() & _ROLES:
        given[role] = _role(role, given[role])
    for name in given.keys() & {"ref", "fallback"}:  # one method's label may hold a comma
        parts = split(given[name]) if len(given[name]) < len(given.get("method", ())) else given[name]
        given[name] = parts[0] if len(parts) == 1 else parts
    rule = {name.removeprefix("dropbig_"): given.pop(name) for name in list(given) if name.startswith("dropbig_")}
    return given | {
        "dropbig": DropBig(**rule) if dropbig or rule else None,
        "order": {key: split([levels]) for key, levels in pairs("--order", order or []).items()},
        "labels": pairs("--label", label or []),
    }


def _role(role: str, items: list[str]) -> Any:
    by_estimand = {name: number_or_name(value) for name, _, value in (item.rpartition("=") for item in items)}
    if role in ("true", "null") and all(by_estimand) and any(map(is_number, by_estimand.values())):
        return by_estimand
    values = [item if role in ("estimate", "p_value", "converged") else number_or_name(item) for item in items]
    return values[0] if len(values) == 1 else values
