"""Binding what the user said to the columns of a table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.errors import SimperfError, argument, check_choice, is_number, listing
from simperf_polars.io.table import Table
from simperf_polars.measures.measure import check_needs
from simperf_polars.measures.usable import as_columns, is_own, with_single_precision_ties
from simperf_polars.measures.user_expressions import check_numbers, pools_all_rows, with_nan_undecided
from simperf_polars.notes import Note
from simperf_polars.notes.study import no_convergence_flag, pooled_aggregate
from simperf_polars.study.columns import as_names, find, literally, matches, numbers_in, role_name, without_clashes
from simperf_polars.study.expressions import as_condition, check_condition, columns_in, factors, types_of
from simperf_polars.study.files import Files
from simperf_polars.study.spec import Spec, as_list
from simperf_polars.study.study import Study, is_fit_output
from simperf_polars.study.truths import Truths, by_estimand
from simperf_polars.study.wide import Long, lengthen


def bind(table: Table, spec: Spec, own: Mapping[str, Any]) -> Study:
    """`own` holds the columns of the user's own measures."""
    policy, all_roles = spec.policy, {**spec.roles, **own}
    table, later_filter = _filtered(table, spec)
    by, computed = factors(spec.by, table.frame)
    named = {
        "by": _scenario_keys(spec, by, table.frame.collect_schema()),
        "method": spec.method,
        "rep": spec.rep,
        "cluster": spec.cluster,
        "within": as_names("within", policy.dropbig.within if policy.dropbig else None),
    }
    listed = {role: given for role, given in all_roles.items() if _is_by_keys(role, all_roles)}
    roles = {role: given for role, given in all_roles.items() if role not in listed}
    (row,) = without_clashes(table.frame.collect_schema(), ["row"])
    needed = [*(name for names in named.values() for name in names), *columns_in(computed.values())]
    long = lengthen(table, roles, needed, row)
    if later_filter is not None:
        check_condition(long.frame, later_filter, is_sql=isinstance(spec.filter, str))
        long = replace(long, frame=long.frame.filter(later_filter))
    schema = long.frame.collect_schema()
    named = _with_wide_keys(named, long, schema, computed)
    # A method's own column would make the rows of different methods, which are then not one replication.
    rep_is_row = bool(long.levels) and not named["rep"] and all(matches(m, long.levels) for m in named["method"])
    if rep_is_row:
        named["rep"] = (row,)
    names = {f"{kind}{i}": name for kind, group in named.items() for i, name in enumerate(group)}
    made = {f"by{i}": computed[name] for i, name in enumerate(named["by"]) if name in computed}
    sources = {
        f"{kind}{i}": _key(kind, name, schema)
        for kind, group in named.items()
        for i, name in enumerate(group)
        if f"{kind}{i}" not in made
    }
    orders = {**table.orders, **long.levels}
    study = Study(
        spec=spec,
        original=long.frame if rep_is_row or not long.levels else long.frame.drop(row),
        selection={key: made[key] if key in made else literally(sources[key], schema) for key in names},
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
        if isinstance(values, pl.DataFrame):
            truths, notes = Truths.of(study, values)
            data[role] = truths.lookup("true", study.selection)
            if "true_mcse" in values:
                data["true_mcse"] = truths.lookup("true_mcse", study.selection).fill_null(0.0)
        else:
            data[role], notes = by_estimand(study, role, values)
        study = replace(study, notes=[*study.notes, *notes])
    if pl.Float32 in schema.dtypes():
        data = with_single_precision_ties(data, as_list(spec.alpha))
    study = _with_data(study, data)
    study = replace(study, notes=[*study.notes, *_pooled_aggregates(study, roles)])
    _check_roles(study)

    def rows_of(part: pl.LazyFrame) -> pl.LazyFrame:
        part = lengthen(replace(table, frame=part), roles, needed, row).frame if long.levels else part
        return (part if later_filter is None else part.filter(later_filter)).select(**study.selection)

    expressions = [*study.selection.values(), *([] if spec.filter is None else [as_condition(spec.filter)])]
    object.__setattr__(
        study, "files", Files(table, rows_of, expressions, pl.Schema({**table.frame.collect_schema(), **schema}))
    )
    return study


def _filtered(table: Table, spec: Spec) -> tuple[Table, pl.Expr | None]:
    """The filter goes as near the source as it can. It waits if it names a key that a wide table has yet to make."""
    if spec.filter is None:
        return table, None
    condition = as_condition(spec.filter)
    if not set(columns_in([condition])) <= set(table.columns):
        return table, condition
    check_condition(table.frame, condition, is_sql=isinstance(spec.filter, str))
    return table.with_step(lambda frame: frame.filter(condition)), None


def _scenario_keys(spec: Spec, by: tuple[str, ...], schema: pl.Schema) -> tuple[str, ...]:
    """The estimand comes first, and only once."""
    if (estimand := spec.estimand) is None:
        return by

    def is_estimand(name: str) -> bool:
        return name == estimand or not set(matches(name, schema)).isdisjoint(matches(estimand, schema))

    if any(map(is_estimand, spec.method)):
        raise SimperfError(f"{estimand!r} is given as both the estimand and the method: choose one.")
    return (estimand, *(name for name in by if not is_estimand(name)))


def _is_by_keys(role: str, roles: Mapping[str, Any]) -> bool:
    """Whether a role has a value for each level of some keys, as a list of numbers has unless it goes with columns."""
    if role not in ("true", "null"):
        return False
    has_lists = any(isinstance(given, list | tuple) for other, given in roles.items() if is_fit_output(other))
    numbers = isinstance(roles[role], list | tuple) and all(map(is_number, roles[role]))
    return isinstance(roles[role], Mapping | pl.DataFrame) or (numbers and not has_lists)


def _as_data(given: Any) -> Any:
    if isinstance(given, pl.DataFrame):
        return f"a table by {', '.join(given.drop('true', 'true_mcse', strict=False).columns)}"
    if isinstance(given, Mapping):
        return {str(level): _as_data(value) for level, value in given.items()}
    return float(given) if is_number(given) else str(given)


def _with_wide_keys(
    named: Mapping[str, tuple[str, ...]], long: Long, schema: pl.Schema, computed: Collection[str]
) -> dict[str, tuple[str, ...]]:
    keys = {kind: tuple(long.renamed.get(name, name) for name in names) for kind, names in named.items()}

    def columns_of(*kinds: str) -> set[str]:
        return {column for kind in kinds for name in keys[kind] for column in matches(name, schema)}

    # A key that a wide table makes must group the rows, or different columns would be pooled in silence.
    for key in long.levels:
        if key not in columns_of("by", "method", "rep"):
            kind = "method" if key == "method" and not keys["method"] else "by"
            keys[kind] = (*keys[kind], key)
    keys["by"] = tuple(
        name for name in keys["by"] if name in computed or find("by", name, schema) not in columns_of("method")
    )
    return keys


def _key(role: str, name: str, schema: pl.Schema) -> str:
    column = find(role, name, schema)
    if schema[column].is_nested() or schema[column] == pl.Object:
        raise SimperfError(
            f"Column {column!r} (given as {argument(role)}) holds {schema[column]}; a key needs plain values."
        )
    return column


def _order(study: Study) -> dict[str, list[Any]]:
    keys = {study.names[key]: key for key in study.keys}
    order = {}
    for name, levels in study.spec.order.items():
        found = matches(name, keys) or [name]
        check_choice("key in order", found[0], keys)
        order[keys[found[0]]] = levels
    return order


def _absences(table: Table, used: Sequence[Any]) -> list[Note]:
    columns = dict.fromkeys(c for name in used if isinstance(name, str) for c in matches(name, table.absent))
    return [table.absence_of(column) for column in columns]


def _pooled_aggregates(study: Study, roles: Mapping[str, Any]) -> list[Note]:
    """In the user's own `group_by` the same measure would take the aggregate within each group."""
    own = {role: given for role, given in roles.items() if is_own(role) and isinstance(given, pl.Expr)}
    keys = [study.names[key] for key in study.keys]
    return [pooled_aggregate(role=role_name(role), keys=keys) for role, e in own.items() if keys and pools_all_rows(e)]


def _number(role: str, given: Any, frame: pl.LazyFrame, table: Table) -> Any:
    """A role's column as an expression of numbers. Anything else is left for `as_columns` to judge."""
    if isinstance(given, str):
        schema = frame.collect_schema()
        return numbers_in(find(role, given, schema), role, schema, table)
    if isinstance(given, pl.Expr):
        what = f"The expression {given} (given as {role_name(role)})"
        dtypes = types_of(role, given, frame).dtypes()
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
            raise SimperfError(f"{argument('converged')} must be a column or an expression, not {converged!r}.")
        outputs = [column for role, column in varying.items() if is_fit_output(role)]
        flag = with_nan_undecided(converged).cast(pl.Float64).fill_nan(None)
        study, fitted = _fitted(replace(study, converged=flag), flag, outputs)
        varying |= {role: pl.when(fitted).then(column) for role, column in varying.items() if is_fit_output(role)}
    selection = {**study.selection, **varying}
    constants = {role: column for role, column in columns.items() if isinstance(column, float)}
    return replace(study, selection=selection, constants=constants, rows=study.original.select(**selection))


def _fitted(study: Study, flag: pl.Expr, outputs: Sequence[pl.Expr]) -> tuple[Study, pl.Expr]:
    """Where a fit converged. A method that gives results and never a flag, as a closed form does, has not failed."""
    fitted, keys = flag.fill_null(0) != 0, {key: study.selection[key] for key in study.method}
    if not outputs or not study.original.select(flag.null_count()).collect(engine="streaming").item():
        return study, fitted
    rows = study.original.select(**keys, flag=flag, output=outputs[0].fill_nan(None))
    counts = rows.group_by(study.method or pl.lit(0)).agg(pl.col("flag", "output").count()).collect(engine="streaming")
    silent = counts.filter(pl.col("flag") == 0, pl.col("output") > 0)
    for method in study.sorted(silent).iter_slices(1):
        fitted |= pl.all_horizontal(True, *(keys[key].eq_missing(pl.lit(method[key]).first()) for key in keys))
    notes = [no_convergence_flag(groups=study.concerned(silent))] if silent.height else []
    return replace(study, notes=[*study.notes, *notes]), fitted


def _check_roles(study: Study) -> None:
    policy, roles = study.policy, study.roles
    if {"estimate", "p_value"} & study.constants.keys():
        raise SimperfError(f"{argument('estimate')} and {argument('p_value')} must be columns, not numbers.")
    needs = {
        argument("ref"): (study.ref is not None, ["method"]),
        f"{argument('se')} or {argument('var')}": (bool({"se", "var"} & roles), ["estimate"]),
        argument("df"): ("df" in roles, ["interval"]),
        argument("missing", "rep"): ("rep" in study.spec.policies, ["rep"]),
        argument("random_truth"): (study.spec.random_truth, ["true"]),
        argument("fallback"): (policy.fallback is not None, ["method", "rep"]),
        argument("dropbig"): (policy.dropbig is not None, ["estimate"]),
        argument("winsorize"): (policy.winsorize is not None, ["estimate"]),
    }
    for option, (given, needed) in needs.items():
        if given:
            check_needs(option, needed, roles)
    fixed = [key for key in study.setting_keys if key == "level" or (key == "alpha" and "p_value" not in roles)]
    if fixed and {"lower", "upper"} & roles:
        raise SimperfError(
            f"{listing(fixed)} cannot be a list when the limits are given, since those have one level. "
            f"Give {argument('se')} in place of {argument('lower')} and {argument('upper')}."
        )
