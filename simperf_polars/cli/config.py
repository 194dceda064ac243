"""A study's arguments as a TOML file or the flags give them, and how the flags override the file."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from simperf_polars import custom
from simperf_polars.cli.values import Many, character, numbers, pairs, split
from simperf_polars.errors import SimperfError, check_choice
from simperf_polars.io.reader import read
from simperf_polars.measures.catalogue import CATALOGUE, SETS
from simperf_polars.measures.measure import Measure
from simperf_polars.study.spec import DropBig, as_list, check_arguments

_DEFAULTS = ("mcse", "mc_level", "control")  # for the commands that have these flags
_RIVALS = {"se": "var", "var": "se"}


@dataclass(frozen=True)
class OwnMeasures:
    """The user's own means, rates and quantiles."""

    mean: list[tuple[str, str]] = field(default_factory=list)  # a name, which may be empty, and a column
    rate: list[tuple[str, str]] = field(default_factory=list)
    quantile: list[tuple[str, Any]] = field(default_factory=list)  # a column and a probability
    better: list[tuple[str, Any]] = field(default_factory=list)  # a measure or its column, and a direction
    ideal: list[tuple[str, Any]] = field(default_factory=list)

    @staticmethod
    def of_flags(mean: Many, rate: Many, quantile: Many, better: Many, ideal: Many) -> OwnMeasures:
        means, rates = ([item.rpartition("=")[::2] for item in split(flag or [])] for flag in (mean, rate))
        return OwnMeasures(
            means,
            rates,
            [pair for item in split(quantile or []) for pair in numbers("--quantile", [item]).items()],
            list(pairs("--better", split(better or [])).items()),
            list(numbers("--ideal", ideal or []).items()),
        )

    @staticmethod
    def of_file(stored: Mapping[str, Any]) -> OwnMeasures:
        """Each entry is a table, or the text of its flag, or a list of such texts."""
        tables = {key: entry for key, entry in stored.items() if isinstance(entry, dict)}
        texts = {key: as_list(entry) for key, entry in stored.items() if key not in tables}
        for key, items in texts.items():
            if not all(isinstance(item, str) for item in items):
                raise SimperfError(f"{key} must be text, a list of texts or a table, not {stored[key]!r}.")
        entries = {key: list(table.items()) for key, table in tables.items()}
        entries["quantile"] = [(column, q) for column, qs in entries.get("quantile", ()) for q in as_list(qs)]
        return OwnMeasures.of_flags(**{key: texts.get(key) for key in _OWN}) + OwnMeasures(**entries)

    def __add__(self, later: OwnMeasures) -> OwnMeasures:
        """All the measures of both. Where they give one name, the later holds."""

        redefined = {name for name, _ in (*later.mean, *later.rate) if name}
        means, rates = ([pair for pair in own if pair[0] not in redefined] for own in (self.mean, self.rate))
        return OwnMeasures(
            [pair for pair in means if pair not in later.mean] + later.mean,
            [pair for pair in rates if pair not in later.rate] + later.rate,
            [pair for pair in self.quantile if pair not in later.quantile] + later.quantile,
            self.better + later.better,
            self.ideal + later.ideal,
        )

    def build(self) -> dict[str, Measure]:
        measures, known = dict[str, Measure](), list[str]()

        def add(make: Callable[..., Measure], name: str, column: str, *more: Any) -> None:
            # The last entry holds, whether it names the measure or its column, so that a flag wins over the file.
            better, target = (
                next((fact for key, fact in reversed(facts) if key in (name, column)), None)
                for facts in (self.better, self.ideal)
            )
            if name in (*CATALOGUE, *SETS, *measures):
                name = f"{make.__name__}_{name}"
            measures[name] = make(name, column, *more, better=better, target=target)
            known.extend([name, column])

        for make, entries in ((custom.mean, self.mean), (custom.rate, self.rate)):
            for name, column in entries:
                add(make, name or column.split("{")[0].strip("_.") or column, column)
        for column, q in self.quantile:
            add(custom.quantile, f"{column}_q{100 * q:g}" if isinstance(q, float) else column, column, q)
        for name, _ in (*self.better, *self.ideal):
            if not known:
                raise SimperfError("--better and --ideal are for measures of your own: give a mean, rate or quantile.")
            check_choice("measure in --better or --ideal", name, dict.fromkeys(known))
        return measures


_OWN = tuple(each.name for each in fields(OwnMeasures))


@dataclass(frozen=True)
class Config:
    arguments: Mapping[str, Any] = field(default_factory=dict)  # those of `Results`, with `dropbig` as a dict
    own: OwnMeasures = field(default_factory=OwnMeasures)
    true_file: str | None = None
    measures: list[str] = field(default_factory=list)
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def read(path: Path) -> Config:
        try:
            return Config._of(
                tomllib.loads(path.expanduser().read_text(encoding="utf-8-sig")), path.expanduser().parent
            )
        except OSError as error:
            raise SimperfError(f"The config file {path} cannot be read: {error.strerror}.") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise SimperfError(f"The config file {path} is not valid TOML: {error}.") from None
        except SimperfError as error:
            raise SimperfError(f"In {path}: {error}") from None

    @staticmethod
    def _of(stored: dict[str, Any], folder: Path) -> Config:
        check_arguments(stored, [*_OWN, "true_file", "measures", *_DEFAULTS])
        if {"true", "true_file"} <= stored.keys():
            raise SimperfError("Give true or true_file, not both.")
        for key in {"true_file", "cache"} & stored.keys():  # so that the file works from any folder
            if not isinstance(stored[key], str):
                raise SimperfError(f"{key} must be a path in quotes, not {stored[key]!r}.")
            stored[key] = stored[key] if "://" in stored[key] else str(folder / Path(stored[key]).expanduser())
        if not isinstance(rule := stored.pop("dropbig", False), bool | dict):
            raise SimperfError(f"dropbig must be true, false or a table such as {{max = 5}}, not {rule!r}.")
        if rule is not False:
            stored["dropbig"] = {} if rule is True else rule
            for key in stored["dropbig"]:
                check_choice("key of dropbig", key, [each.name for each in fields(DropBig)])
        if "separator" in stored:
            stored["separator"] = character(stored["separator"])
        own = OwnMeasures.of_file({key: stored.pop(key) for key in _OWN if key in stored})
        measures = split(map(str, as_list(stored.pop("measures", []))))
        defaults = {key: stored.pop(key) for key in _DEFAULTS if key in stored}
        return Config(stored, own, stored.pop("true_file", None), measures, defaults)

    def overridden(self, flags: Config) -> Config:
        """A flag replaces the file's value. Where that is a table, such as the labels, it replaces only its entries."""
        arguments = {k: v for k, v in self.arguments.items() if _RIVALS.get(k) not in flags.arguments}
        for name, value in flags.arguments.items():
            is_table = isinstance(value, dict) and isinstance(arguments.get(name), dict)
            arguments[name] = arguments[name] | value if is_table else value
        true_file = None if "true" in flags.arguments else flags.true_file or self.true_file
        return Config(arguments, self.own + flags.own, true_file, self.measures, self.defaults)

    def for_results(self) -> dict[str, Any]:
        rule = self.arguments.get("dropbig")
        truths = {} if self.true_file is None else {"true": read(self.true_file)}
        return {**self.arguments, "dropbig": None if rule is None else DropBig(**rule), **truths}
