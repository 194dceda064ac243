"""Binding what the user said to the columns of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, check_choice, is_number, listing
from simperf_polars.io.table import Table
from simperf_polars.measures.measure import check_needs
from simperf_polars.measures.usable import as_columns, is_own
from simperf_polars.measures.user_expressions import check_numbers, pools_all_rows, with_nan_undecided
from simperf_polars.study.columns import as_names, find, literally, matches, numbers_in, role_name, without_clashes
from simperf_polars.study.spec import Spec
from simperf_polars.study.study import Study, is_fit_output
from simperf_polars.study.truths import by_estimand
from simperf_polars.study.wide import Long, lengthen


def bind(table: Table, spec: Spec, own: Mapping[str, Any]) -> Study:
    """`own` holds the columns of the user's own measures."""
    policy, all_roles = spec.policy, {**spec.roles, **own}
    named = {
        "by": _scenario_keys(spec, table.frame.collect_schema()),
        "method": spec.method,
        "rep": spec.rep,
        "within": as_names("within", policy.dropbig.within if policy.dropbig else None),
    }
    listed = {role: given for role, given in all_roles.items() if _is_by_estimand(role, all_roles)}
    roles = {role: given for role, given in all_roles.items() if role not in listed}
    (row,) = without_clashes(table.frame.collect_schema(), ["row"])
    long = lengthen(table, roles, [name for names in named.values() for name in names], row)
    schema = long.frame.collect_schema()
    named = _with_wide_keys(named, long, schema)
    # A method's own column would make the rows of different methods, which are then not one replication.
    rep_is_row = bool(long.levels) and not named["rep"] and all(matches(m, long.levels) for m in named["method"])
    if rep_is_row:
        named["rep"] = (row,)
    names = {f"{kind}{i}": name for kind, group in named.items() for i, name in enumerate(group)}
    sources = {f"{kind}{i}": _key(kind, name, schema) for kind, group in named.items() for i, name in enumerate(group)}
    orders = {**table.orders, **long.levels}
    study = Study(
        spec=spec,
        original=long.frame if rep_is_row or not long.levels else long.frame.drop(row),
        selection={key: literally(column, schema) for key, column in sources.items()},
        rows=long.frame,
        constants={},
        names=names,
        given={role: _as_data(given) for role, given in all_roles.items()},
        policy=policy,
        estimand="by0" if spec.estimand else next((k for k, name in names.items() if name == "estimand"), None),
        rep_is_row=rep_is_row,
        wide_keys=[key for key, column in sources.items() if column in long.levels],
        source_order={key: orders[column] for key, column in sources.items() if column in orders},
        codes={key: table.codes[column] for key, column in sources.items() if column in table.codes},
        run_keys=table.study_keys,
        in_memory=table.in_memory or (False if table.paths else None),
        notes=[*table.notes, *long.notes, *_absences(table, [*names.values(), *roles.values()])],
    )
    study = replace(study, order=_order(study), estimand=study.estimand if study.estimand in study.by else None)
    data = {role: _number(role, given, study.original, table) for role, given in long.roles.items()}
    for role, values in listed.items():
        data[role], notes = by_estimand(study, role, values)
        study = replace(study, notes=[*study.notes, *notes])
    study = _with_data(study, data)
    study = replace(study, notes=[*study.notes, *_pooled_aggregates(study, roles)])
    _check_roles(study)
    return study


def _scenario_keys(spec: Spec, schema: pl.Schema) -> tuple[str, ...]:
    """The estimand comes first, and only once."""
    if (estimand := spec.estimand) is None:
        return spec.by

    def is_estimand(name: str) -> bool:
        return name == estimand or not set(matches(name, schema)).isdisjoint(matches(estimand, schema))

    if any(map(is_estimand, spec.method)):
        raise SimperfError(f"{estimand!r} is given as both the estimand and the method: choose one.")
    return (estimand, *(name for name in spec.by if not is_estimand(name)))


def _is_by_estimand(role: str, roles: Mapping[str, Any]) -> bool:
    """A list of numbers is too, unless it goes with a list of columns."""
    if role not in ("true", "null"):
        return False
    has_lists = any(isinstance(given, list | tuple) for other, given in roles.items() if is_fit_output(other))
    numbers = isinstance(roles[role], list | tuple) and all(map(is_number, roles[role]))
    return isinstance(roles[role], Mapping) or (numbers and not has_lists)


def _as_data(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {str(level): _as_data(value) for level, value in given.items()}
    return float(given) if is_number(given) else str(given)


def _with_wide_keys(named: Mapping[str, tuple[str, ...]], long: Long, schema: pl.Schema) -> dict[str, tuple[str, ...]]:
    keys = {kind: tuple(long.renamed.get(name, name) for name in names) for kind, names in named.items()}

    def columns_of(*kinds: str) -> set[str]:
        return {column for kind in kinds for name in keys[kind] for column in matches(name, schema)}

    # A key that a wide table makes must group the rows, or different columns would be pooled in silence.
    for key in long.levels:
        if key not in columns_of("by", "method", "rep"):
            kind = "method" if key == "method" and not keys["method"] else "by"
            keys[kind] = (*keys[kind], key)
    keys["by"] = tuple(name for name in keys["by"] if find("by", name, schema) not in columns_of("method"))
    return keys


def _key(role: str, name: str, schema: pl.Schema) -> str:
    column = find(role, name, schema)
    if schema[column].is_nested() or schema[column] == pl.Object:
        raise SimperfError(f"Column {column!r} (given as {role}) holds {schema[column]}; a key needs plain values.")
    return column


def _order(study: Study) -> dict[str, list[Any]]:
    keys = {study.names[key]: key for key in study.keys}
    order = {}
    for name, levels in study.spec.order.items():
        found = matches(name, keys) or [name]
        check_choice("key in order", found[0], keys)
        order[keys[found[0]]] = levels
    return order


def _absences(table: Table, used: Sequence[Any]) -> list[str]:
    columns = dict.fromkeys(c for name in used if isinstance(name, str) for c in matches(name, table.absent))
    return [table.absence_of(column) for column in columns]


def _pooled_aggregates(study: Study, roles: Mapping[str, Any]) -> list[str]:
    """In the user's own `group_by` the same measure would take the aggregate within each group."""
    own = {role: given for role, given in roles.items() if is_own(role) and isinstance(given, pl.Expr)}
    keys = listing(study.names[key] for key in study.keys)
    return [
        f"The expression for {role_name(role)} has an aggregate, which pools all the groups. For each group's own, add "
        f".over({keys}) to it."
        for role, expr in own.items()
        if keys and pools_all_rows(expr)
    ]


def _number(role: str, given: Any, frame: pl.LazyFrame, table: Table) -> Any:
    """A role's column as an expression of numbers. Anything else is left for `as_columns` to judge."""
    if isinstance(given, str):
        schema = frame.collect_schema()
        return numbers_in(find(role_name(role), given, schema), role, schema, table)
    if isinstance(given, pl.Expr):
        what = f"The expression {given} (given as {role_name(role)})"
        try:
            dtypes = frame.select(given).collect_schema().dtypes()
        except pl.exceptions.PolarsError as error:
            cause = str(error).splitlines()[0]
            raise SimperfError(f"The expression given as {role_name(role)} cannot be computed: {cause}") from error
        if len(dtypes) != 1:
            raise SimperfError(f"{what} gives {len(dtypes)} columns, not one.")
        check_numbers(what, dtypes[0])
    return given


def _with_data(study: Study, data: dict[str, Any]) -> Study:
    converged = data.pop("converged", None)
    columns = as_columns(**data)
    varying = {role: column for role, column in columns.items() if isinstance(column, pl.Expr)}
    if converged is not None:
        if not isinstance(converged, pl.Expr):
            raise SimperfError(f"converged must be a column or an expression, not {converged!r}.")
        fitted = with_nan_undecided(converged).cast(pl.Float64).fill_nan(0) != 0
        varying |= {role: pl.when(fitted).then(column) for role, column in varying.items() if is_fit_output(role)}
    selection = {**study.selection, **varying}
    constants = {role: column for role, column in columns.items() if isinstance(column, float)}
    return replace(study, selection=selection, constants=constants, rows=study.original.select(**selection))


def _check_roles(study: Study) -> None:
    policy, roles = study.policy, study.roles
    if {"estimate", "p_value"} & study.constants.keys():
        raise SimperfError("estimate and p_value must be columns, not numbers.")
    needs = {
        "ref": (study.ref is not None, ["method"]),
        "se or var": (bool({"se", "var"} & roles), ["estimate"]),
        "df": ("df" in roles, ["interval"]),
        "missing='rep'": (policy.missing == "rep", ["rep"]),
        "fallback": (policy.fallback is not None, ["method", "rep"]),
        "dropbig": (policy.dropbig is not None, ["estimate"]),
        "winsorize": (policy.winsorize is not None, ["estimate"]),
    }
    for option, (given, needed) in needs.items():
        if given:
            check_needs(option, needed, roles)
    fixed = [key for key in study.setting_keys if key == "level" or "p_value" not in roles]
    if fixed and {"lower", "upper"} & roles:
        raise SimperfError(
            f"{listing(fixed)} cannot be a list when the limits are given, since those have one level. "
            "Give se in place of lower and upper."
        )
