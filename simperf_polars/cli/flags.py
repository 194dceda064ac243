"""The flags that describe a study. They derive from `Spec`, and every command that reads a study has them."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from simperf_polars.cli.config import Config, OwnMeasures
from simperf_polars.cli.status import heeds_warnings
from simperf_polars.cli.values import Many, character, number_or_name, pairs, split, text, with_flags
from simperf_polars.errors import SimperfError, argument, is_number
from simperf_polars.io.options import ReadArguments
from simperf_polars.io.writer import check_target
from simperf_polars.measures.measure import Measure
from simperf_polars.results import Results
from simperf_polars.study.spec import ARGUMENTS, Spec, as_list


def _study_flag(name: str, default: Any) -> inspect.Parameter:
    declared, flag = ARGUMENTS[name], f"--{name.replace('_', '-')}"
    spelling: dict[str, Any] = {"help": declared.help, "metavar": declared.metavar, "show_default": False}
    hint: Any = Many
    if declared.spelling == "switch":
        hint, default = bool, False
    elif isinstance(default, str | float):
        hint, spelling["show_default"] = str, True
    else:
        hint, default = {"text": str | None, "number": float | None}.get(declared.spelling, Many), None
    option = Option(*([flag, "--label"] if name == "labels" else [flag]), **spelling)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[hint, option])


def _other_study_flags(
    context: typer.Context,
    dropbig_max: Annotated[float | None, text("The limit for estimates; 10 by default.", "NUMBER")] = None,
    dropbig_semax: Annotated[float | None, text("The limit for SEs; 100 by default.", "NUMBER")] = None,
    dropbig_rule: Annotated[str | None, text("How to measure them; iqr by default.", "iqr|sd|ratio")] = None,
    dropbig_within: Annotated[Many, text("Where to judge them; '' is the whole study.")] = None,
    true_file: Annotated[str | None, text("A table of truths: some keys, true, and perhaps true_mcse.", "FILE")] = None,
    config: Annotated[Path | None, text("A TOML file of the study's arguments. Flags win over it.", "FILE")] = None,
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
    names: Annotated[Many, text("The column names of a table with no header.", "NAMES")] = None,
    storage_options: Annotated[Many, text("For Polars, to reach a URL. Repeat it for several.", "KEY=VALUE")] = None,
) -> None: ...


@dataclass(frozen=True)
class Reading:
    files: list[str]
    options: ReadArguments

    @staticmethod
    def of(files: list[str], **flags: Any) -> "Reading":
        given: Any = {name: value for name, value in flags.items() if value is not None}
        given |= {name: split(given[name]) for name in ("missing_values", "names") if name in given}
        if "separator" in given:
            given["separator"] = character(given["separator"])
        if "storage_options" in given:
            given["storage_options"] = pairs("--storage-options", given["storage_options"])
        return Reading(files, given)


@dataclass(frozen=True)
class Opener:
    """Call it to open the `Results`, once the command has checked its own flags."""

    files: list[str]
    config: Config
    own: dict[str, Measure]
    notes: Path | None  # where --notes will write

    def __call__(self) -> Results:
        results = Results(self.files, **self.config.for_results())
        if self.notes:
            check_target(self.notes, (".json",), results._source.paths)
        return results

    def method(self, flag: Many | str) -> Any:
        """The method that a flag names, if it was given."""
        return None if flag is None else _method(as_list(flag), self.config.arguments.get("method", ()))

    def measure(self, flag: str | None) -> tuple[str, str | Measure]:
        """The name and the measure that --measure asks for: by default the user's first own one, or bias."""
        name = flag or next(iter(self.own), "bias")
        return name, self.own.get(name, name)

    def measures(self, flag: Many) -> list[Any]:
        """Those that --measures or the config file names, or the standard set, and the user's own."""
        named = split(flag) if flag else self.config.measures or ["standard"]
        return [
            *(self.own.get(name, name) for name in named),
            *(m for name, m in self.own.items() if name not in named),
        ]


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags for reading, and in their place a first argument that is their `Reading`."""

    @functools.wraps(command)
    def run(reading: dict[str, Any], /, **others: Any) -> None:
        command(Reading.of(**reading), **others)

    return heeds_warnings(with_flags(run, _flags_of(command)[1:], _flags_of(_reading_flags)))


def reads_results(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the flags that describe a study, and in their place a first argument that is an `Opener`."""

    @functools.wraps(command)
    def run(study: dict[str, Any], own: dict[str, Any], reading: dict[str, Any], /, **others: Any) -> None:
        context, path = study.pop("context"), study.pop("config")
        typed = {name for name in (*study, *others) if context.get_parameter_source(name).name == "COMMANDLINE"}
        stored, read_with = Config.read(path) if path else Config(), Reading.of(**reading)
        flags = {name: value for name, value in study.items() if name in typed}
        arguments = _arguments(flags, stored.arguments)
        config = stored.overridden(
            Config({**arguments, **read_with.options}, OwnMeasures.of_flags(**own), flags.get("true_file"))
        )
        others |= {name: value for name, value in config.defaults.items() if name in others.keys() - typed}
        command(Opener(read_with.files, config, config.own.build(), context.params["notes"]), **others)

    study = [*(_study_flag(each.name, each.default) for each in fields(Spec)), *_flags_of(_other_study_flags)]
    groups = (study, _flags_of(_own_measure_flags), _flags_of(_reading_flags))
    return heeds_warnings(with_flags(run, _flags_of(command)[1:], *groups))


def _flags_of(function: Callable[..., None]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _arguments(flags: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Results` that these flags stand for."""
    if {"true", "true_file"} <= flags.keys():
        raise SimperfError("Give --true or --true-file, not both.")
    method = split(flags["method"]) if "method" in flags else stored.get("method", ())
    given = {name: _value(name, typed, method) for name, typed in flags.items() if name in ARGUMENTS}
    rule = {name.removeprefix("dropbig_"): typed for name, typed in flags.items() if name.startswith("dropbig_")}
    if "within" in rule:
        rule["within"] = split(rule["within"])
    return given | {"dropbig": rule} if rule or "dropbig" in given else given


def _value(name: str, typed: Any, method: str | Sequence[str]) -> Any:
    match ARGUMENTS[name].spelling:
        case "role":
            return _role(name, split(typed))
        case "names":
            return split(typed)
        case "method":
            return _method(typed, method)
        case "values":
            return _one_or_all([number_or_name(item) for item in split([typed])])
        case "levels":
            return {key: split([levels]) for key, levels in pairs(argument(name), typed).items()}
        case "pairs":
            return pairs(argument(name), typed)
        case _:
            return (typed or None) if name in ("filter", "cache") else typed  # '' undoes the file's


def _method(typed: list[str], keys: str | Sequence[str]) -> Any:
    """A level for each of the method's keys. With one key, the label may hold a comma."""
    return _one_or_all(split(typed) if not isinstance(keys, str) and len(typed) < len(keys) else typed)


def _role(role: str, items: list[str]) -> Any:
    by_estimand = {name: number_or_name(value) for name, _, value in (item.rpartition("=") for item in items)}
    if role in ("true", "null") and all(by_estimand) and any(map(is_number, by_estimand.values())):
        return by_estimand
    return _one_or_all([i if role in ("estimate", "p_value", "converged") else number_or_name(i) for i in items])


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
