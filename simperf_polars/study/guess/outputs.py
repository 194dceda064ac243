"""Guessing the columns that the fits returned: the estimates, and what goes with each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from simperf_polars.study.guess.evidence import Grouped, Guess, is_flag, is_whole, median, refused, share
from simperf_polars.study.guess.names import (
    LIKELY,
    NAMED,
    PARAMETERS,
    STATISTICS,
    UNNAMED,
    Words,
    joined,
    kind_of,
    label_of,
    words_of,
)

_KINDS = {"se": ("se", "sd"), "var": ("var",), "lower": ("lower",), "upper": ("upper",), "df": ("df",)}
_KINDS |= {"p_value": ("p_value", "p")}
_NORMAL_LEVELS = {0.8: 1.2816, 0.9: 1.6449}  # a t interval at 95% is wider than these, so it cannot be taken for one
_FEW_DF = 7  # as a term may have

Fit = dict[str, str]  # the column of each role, for one estimate


@dataclass
class Outputs:
    fits: list[Fit] = field(default_factory=list)  # several in a wide table
    reason: str = "named_varies"  # for the leading role
    sure: bool = True
    others: list[Guess] = field(default_factory=list)


class _Rank(NamedTuple):
    """How good a family of columns is as the estimates. An earlier field outweighs the later ones."""

    is_plain: bool = False  # one is called just est or estimate
    has_partners: bool = False
    naming: int = UNNAMED
    partnered: int = 0
    size: int = 0


def guess_outputs(rows: Grouped, columns: Sequence[str]) -> Outputs:
    """From those columns. Estimates lead, or else p-values or limits."""
    # Stata's habit: semain is an SE, though only the column main beside it shows that.
    fused = [c for c in columns if c[:2].lower() == "se" and c[2:] in columns and kind_of(c) != "se"]
    spaced = {column: f"se {column[2:]}" for column in fused if f"se {column[2:]}" not in rows.numbers}
    found = _outputs(rows.renamed(spaced), [spaced.get(column, column) for column in columns])
    original = {name: column for column, name in spaced.items()}
    found.fits = [{role: original.get(name, name) for role, name in fit.items()} for fit in found.fits]
    return found


def _outputs(rows: Grouped, columns: Sequence[str]) -> Outputs:
    varying = [column for column in columns if column in rows.varying]
    # Only a column that is named so can be a discrete estimate.
    candidates = [c for c in varying if kind_of(c) == "estimate" or (not kind_of(c) and _is_continuous(rows[c]))]
    options = [_with_partners(rows, columns, stem, members) for stem, members in _families(candidates).items()]
    rank, fits = max(options, key=lambda option: option[0], default=(_Rank(), []))
    naming = rank.naming
    if fits and (rank.has_partners or naming == NAMED):
        found = Outputs(fits, "named_varies" if naming else "fits_partners", sure=naming == NAMED)
    elif tests := [{"p_value": c} for c in varying if _suits(rows, "p_value", c, {})]:
        found = Outputs(tests, "p_values", sure=all(kind_of(test["p_value"]) == "p_value" for test in tests))
        if len(tests) == len(fits) == 1 and naming:
            found = Outputs(fits, sure=False)
    elif fits and naming:
        found = Outputs(fits, sure=False)
    elif limits := _limits(rows, varying):
        found = Outputs([{"lower": lower, "upper": upper} for lower, upper in limits], "ordered_limits")
    elif len(rest := [c for c in candidates if not is_whole(rows[c])]) == 1:
        found = Outputs([{"estimate": rest[0]}], "only_result", sure=False)
    elif len(rest) > 1 and len(rest) == len(varying) and are_alike(rows, rest):
        found = Outputs([{"estimate": column} for column in rest], "alike_results", sure=False)
    else:
        return Outputs()
    if len(found.fits) == 1:
        _complete(rows, columns, found)
    return found


def _is_continuous(column: pl.Series) -> bool:
    """It has many values, or in a small table few that recur. Methods may share an estimate."""
    count = column.n_unique()
    return count >= 50 or (count >= 10 and 5 * count > column.count())


def are_alike(rows: Grouped, columns: Sequence[str]) -> bool:
    """Whether they seem to estimate one thing: they move together, or have one centre and a like spread."""
    x, y = pl.col("x"), pl.col("y")

    def is_alike(column: str) -> bool:
        pair = {"x": rows[columns[0]], "y": rows[column]}
        apart = median(rows.in_each_group((x.median() - y.median()).abs() / (x.std() + y.std()), **pair))
        is_spread_alike = 0.2 < median(rows.in_each_group(x.std() / y.std(), **pair)) < 5
        return is_spread_alike and (apart < 0.5 or rows.correlation(columns[0], column) > 0.5)

    return 3 * sum(map(is_alike, columns[1:])) >= 2 * (len(columns) - 1)


def _families(columns: Sequence[str]) -> dict[Words, dict[Words, str]]:
    """Each way to read names as a stem and a label: theta_1 and theta_2 have the stem theta, and the labels 1 and 2."""
    families: dict[Words, dict[Words, str]] = {}
    for column in columns:
        words = words_of(column)
        spans = [(i, j) for i in range(len(words)) for j in (i + 1, i + 2) if j <= len(words)]
        for i, j in [(0, len(words)), *spans, (0, 0)]:
            label = words[:i] + words[j:]
            families.setdefault(words[i:j], {}).setdefault(label if i < j else label_of(column), column)
    # alpha_ols, alpha_iv, beta_ols and beta_iv are one family, as if beta were its stem.
    crossed = {stem: own for stem, own in families.items() if len(stem) == 1 and stem[0] in PARAMETERS and len(own) > 1}
    if len(crossed) > 1 and len({frozenset(own) for own in crossed.values()}) == 1:
        families[next(iter(crossed))] = {words_of(c): c for own in crossed.values() for c in own.values()}
    return families


def _naming(stem: Words) -> int:
    if kind_of("_".join(stem)) == "estimate":
        return NAMED
    is_likely = stem and all(word in PARAMETERS | STATISTICS or word.isdigit() for word in stem)
    return LIKELY if is_likely and not stem[0].isdigit() else UNNAMED


def _with_partners(
    rows: Grouped, columns: Sequence[str], stem: Words, members: dict[Words, str]
) -> tuple[_Rank, list[Fit]]:
    """How good the family is as the estimates, and its fits. An estimate's partners have its label."""
    naming, fits = _naming(stem), []
    for label, estimate in members.items():
        fit = {"estimate": estimate}
        alike = [column for column in columns if label_of(column) == label]
        is_tied = naming == NAMED or bool(label and (naming or not stem))  # by names; or else only the values can tell
        _add_partners(rows, alike, fit, strict=not is_tied)
        fits.append(fit)
    partnered = [fit for fit in fits if fit.keys() & {"se", "var", "lower"}]
    is_plain = () in members and joined(members[()]) in ("est", "estimate", "estimates")
    if () in members and (partnered or is_plain):
        fits = [fit for fit in fits if fit in partnered or (fit["estimate"] == members[()] and is_plain)]
    elif len(partnered) == 1 or naming == UNNAMED:
        fits = partnered
    naming = max([naming, *(_naming(words_of(fit["estimate"])) for fit in fits if len(fits) == 1)])
    if len(partnered) > 1:
        naming = NAMED
    return _Rank(is_plain, bool(partnered), naming, len(partnered), len(fits)), fits


def _add_partners(rows: Grouped, columns: Sequence[str], fit: Fit, *, strict: bool = False) -> None:
    """Give the estimate its SE, p-value, df and limits. `strict` asks more of the values, where names prove little."""
    for role in ("se", "var", "p_value", "df"):
        if role in fit or (role == "var" and "se" in fit):
            continue
        suiting = [column for column in columns if _suits(rows, role, column, fit, strict=strict)]
        if suiting:
            fit[role] = min(suiting, key=lambda column: _KINDS[role].index(kind_of(column) or ""))
    pairs = _limits(rows, columns)
    if "estimate" in fit:
        x, least = rows[fit["estimate"]], 0.99 if strict else 0.8
        pairs = [(a, b) for a, b in pairs if rows.typical_share((rows[a] <= x) & (x <= rows[b])) >= least]
    if len(pairs) == 1 and "lower" not in fit:
        fit["lower"], fit["upper"] = pairs[0]


def _limits(rows: Grouped, columns: Sequence[str]) -> list[tuple[str, str]]:
    lowers, uppers = ([column for column in columns if kind_of(column) == kind] for kind in ("lower", "upper"))
    pairs = [(a, b) for a in lowers for b in uppers if label_of(a) == label_of(b) and {a, b} & set(rows.varying)]
    return [(a, b) for a, b in pairs if rows.typical_share(rows[a] <= rows[b]) >= 0.99]


def _suits(rows: Grouped, role: str, column: str, fit: Fit, *, strict: bool = False) -> bool:
    kind, values = kind_of(column), rows[column]
    if kind not in _KINDS[role] or share(values >= 0) < 0.99:
        return False
    if role == "p_value":
        is_probability = column in rows.varying and share(values <= 1) == 1 and not is_flag(values)
        # A bare p may be any proportion. A p-value is small now and then, and is not bunched about its middle.
        is_spread = share(values < 0.1) > 0.02 and share(values < median(values) / 4) > 0.05
        return is_probability and (kind == "p_value" or is_spread)
    if "estimate" not in fit:
        return False
    if role == "df":
        return _is_df(rows, column, fit)
    if role == "se" and _is_squared_error(rows, values, rows[fit["estimate"]]):
        return False
    if not strict and (kind == "se" or (kind == "var" and column in rows.varying)):
        return True
    return 1 / 2 < size_against_spread(rows, role, column, fit["estimate"]) < 2


def _is_squared_error(rows: Grouped, values: pl.Series, estimates: pl.Series) -> bool:
    """Whether they are often near 0, as not even an SE with one df is, and rise with the distance from some truth."""
    x, error = pl.col("x"), pl.col("estimate") - pl.col("true")
    if not median(rows.in_each_group(x.quantile(0.1) / x.median(), x=values)) < 0.1:
        return False
    rises = pl.corr(x, error.abs(), method="spearman")
    centre = pl.repeat(median(estimates), len(estimates), eager=True)  # for a truth that the table does not hold
    truths = [*rows.numbers.values(), centre]
    return any(median(rows.in_each_group(rises, x=values, estimate=estimates, true=true)) > 0.9 for true in truths)


def _is_df(rows: Grouped, column: str, fit: Fit) -> bool:
    """Whether it is the interval's, and not a term's or a law's."""
    df, names = rows[column], list(rows.numbers)
    if not fit.keys() & {"se", "var"} or share(df > 1) <= 0.5:
        return False
    if column in rows.varying:
        return True
    # An SE with few df varies between replications, by about 1 / sqrt(2 df) of its size.
    se, x = rows[fit["se"]] if "se" in fit else rows[fit["var"]].sqrt(), pl.col("x")
    variation = median(rows.in_each_group(x.std() / x.mean() * (2 * pl.col("df").median()).sqrt(), x=se, df=df))
    comes_later = names.index(column) > names.index(fit["estimate"])  # a law's comes first, with the factors
    return comes_later and (median(df) > _FEW_DF or variation > 0.5)


def _is_se_of_log(rows: Grouped, fit: Fit) -> bool:
    """Whether the limits lie 1.96 SEs either side on the log scale alone, as when a ratio was exponentiated."""
    lower, upper, se = (rows[fit[role]] for role in ("lower", "upper", "se"))
    plain, logged = (
        share((gap / (2 * 1.96 * se)).is_between(0.95, 1.1)) for gap in (upper - lower, (upper / lower).log())
    )
    return logged > 0.9 and plain < 0.5


def size_against_spread(rows: Grouped, role: str, column: str, estimate: str) -> float:
    """The typical SE as a multiple of the estimates' SD."""
    se = rows[column].sqrt() if role == "var" else rows[column]
    return median(rows.in_each_group(pl.col("se").median() / pl.col("x").std(), se=se, x=rows[estimate]))


def _complete(rows: Grouped, columns: Sequence[str], found: Outputs) -> None:
    """A lone estimate takes partners of any label, unless the label names another result."""
    (fit,) = found.fits
    results = {words_of(c) for c in rows.varying if c not in fit.values() and kind_of(c) in ("estimate", None)}
    results |= {label_of("_".join(words)) for words in results} - {()}
    free = [column for column in columns if label_of(column) not in results]
    _add_partners(rows, [column for column in free if kind_of(column) != "sd" or not fit.keys() & {"lower"}], fit)
    is_off = "se" in fit and not 1 / 5 < size_against_spread(rows, "se", fit["se"], fit["estimate"]) < 5
    if (is_off and not found.sure) or ({"se", "lower"} <= fit.keys() and _is_se_of_log(rows, fit)):
        del fit["se"]  # as with a hazard ratio, whose SE is that of its log
        fit.pop("df", None)
    for role, kinds in _KINDS.items():
        rivals = [column for column in free if kind_of(column) == kinds[0] and column not in fit.values()]
        if rivals and role in fit:
            found.others.append(Guess(role, None, "rivals", sure=False, figures={"columns": rivals}))
        elif len(rivals) > 1 and role == "lower":
            found.others.append(Guess(role, None, "several_intervals", sure=False, figures={"columns": rivals}))
        elif len(rivals) == 1 and role != "upper" and not (role in ("var", "se") and fit.keys() & {"se", "var"}):
            found.others.append(refused(role, rivals[0], f"not_{role}"))
    if {"se", "lower"} <= fit.keys():
        multiples = (rows[fit["upper"]] - rows[fit["lower"]]) / (2 * rows[fit["se"]])
        for level, z in _NORMAL_LEVELS.items():
            if share((multiples / z - 1).abs() < 0.01) > 0.95:
                found.others.append(Guess("level", level, "width_in_ses", figures={"multiple": z}))


def guess_converged(rows: Grouped, flags: Sequence[pl.Series], fit: Fit) -> list[Guess]:
    """A flag that is true for most fits. R's optim gives 0 for success, and a trial's success is a result."""
    missing = rows[next(iter(fit.values()))].is_null()
    for name in ("converged", "isconverged", "convergence", "conv", "ok", "success"):
        for column in (flag for flag in flags if joined(flag.name) == name):
            fitted = column.cast(pl.Float64).fill_null(0) == 1
            is_sure = share(fitted.filter(~missing)) > (0.99 if name == "success" else 0.5)
            if is_sure or (name.endswith("converged") and fitted.any()):
                return [Guess("converged", column.name, "named_flag", sure=is_sure)]
            return [refused("converged", column.name, "not_converged")]
    return []
