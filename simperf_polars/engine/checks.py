"""What only the rows can show to be wrong or doubtful. Every question goes through these checks."""

from collections.abc import Iterator

import polars as pl

from simperf_polars.engine import screening
from simperf_polars.engine.copies import COPIES
from simperf_polars.engine.question import CLUSTERS, P_VALUES, PROPER_P_VALUES, REPEATS, SIZE
from simperf_polars.engine.replications import cause_of_repeats
from simperf_polars.engine.slices import check_group_count
from simperf_polars.errors import SimperfError, argument, listing
from simperf_polars.measures.smooth import FEWEST_CLUSTERS
from simperf_polars.notes import Groups, Note
from simperf_polars.notes import rows as notes
from simperf_polars.notes.findings import copied_replications
from simperf_polars.study.columns import literally, matches
from simperf_polars.study.order import labels
from simperf_polars.study.study import Study

_MANY_GROUPS = 20


def refuse_bad_input(study: Study, groups: pl.DataFrame) -> None:
    screening.check_rows(study, int(groups[SIZE].sum()))
    check_group_count(study, groups.height)
    if study.ref is not None:
        study.find_method("ref", study.ref, groups)
    if study.cluster and (few := study.sorted(groups.filter(pl.col(CLUSTERS) < FEWEST_CLUSTERS))).height:
        where = f" where {study.place(few.head(1))}" if study.keys else ""
        raise SimperfError(
            f"An MCSE needs at least {FEWEST_CLUSTERS} clusters, but {listing(study.names[k] for k in study.cluster)} "
            f"(given as {argument('cluster')}) makes {few[CLUSTERS][0]:.0f}{where}."
        )
    for key, listed in study.order.items():
        levels = groups[key].unique().sort()
        unknown = [level for level in listed if study.find_level(key, level, levels).is_empty()]
        if unknown and len(listed) - len(unknown) < len(levels):  # spare levels do no harm if none is misspelt
            raise SimperfError(
                f"{argument('order')} lists {listing(unknown)}, but the levels of {study.names[key]!r} are "
                f"{listing(labels(levels))}."
            )


def notes_on(study: Study, groups: pl.DataFrame) -> list[Note]:
    """A note for each thing that is doubtful, was left out or was changed."""
    checks = [_tallies, _single_rows, _repeated_ids, _copies, _pooled_keys]
    checks += [_lookalike_labels, _lookalike_numbers, _flags]
    return [note for check in checks for note in check(study, groups)]


def _with_some(study: Study, groups: pl.DataFrame, count: str) -> Groups:
    return study.concerned(groups.filter(groups[count] > 0), count)


def _tallies(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    for tally in screening.tallies(study, study.inputs()):
        if groups[tally.name].sum():
            yield tally.note(groups=_with_some(study, groups, tally.name))


def _single_rows(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    if groups.height >= _MANY_GROUPS and groups[SIZE].median() == 1:
        yield notes.single_row_groups()


def _repeated_ids(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    if groups[REPEATS].sum():
        yield notes.repeated_ids(
            rep=[study.names[key] for key in study.rep],
            at_least=groups[REPEATS].has_nulls(),
            groups=_with_some(study, groups, REPEATS),
            **cause_of_repeats(study, study.sorted(groups.filter(pl.col(REPEATS) > 0)).head(1)),
        )


def _copies(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    groups = groups.filter(pl.col(REPEATS).fill_null(0) == 0)  # a repeated id says it better
    if groups[COPIES].sum():
        yield copied_replications(groups=_with_some(study, groups, COPIES))


def _pooled_keys(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    """A run knows its keys, so one that varies within a group was forgotten."""
    if (run := study.run_keys) is None:
        return
    schema = study.original.collect_schema()
    used = {column for name in study.names.values() for column in matches(name, schema)}
    unused = [key for key in (*run.by, run.method, run.estimand) if key and key in schema and key not in used]
    if not unused:
        return
    keys = {key: study.selection[key] for key in study.keys}
    others = {f"other{i}": literally(name, schema) for i, name in enumerate(unused)}
    cells = study.original.select(**keys, **others).unique().collect()
    pooled = [
        name for name, other in zip(unused, others, strict=True) if cells.n_unique([*keys, other]) > groups.height
    ]
    if pooled:
        yield notes.pooled_keys(columns=pooled)


def _lookalike_labels(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    """A slip of the keyboard splits a group in two, and the stray part is much the smaller."""
    for key in (key for key in study.keys if groups.schema[key] == pl.String):
        plain = pl.col(key).str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s|\.$", "")
        sizes = groups.group_by(key).agg(pl.sum(SIZE)).with_columns(plain=plain)
        suspects = sizes.filter(pl.min(SIZE).over("plain") * 2 < pl.max(SIZE).over("plain"))[key].sort()
        if len(suspects):
            concerned = study.concerned(suspects.to_frame())
            yield notes.lookalike_labels(key=study.names[key], labels=suspects.to_list(), groups=concerned)


def _lookalike_numbers(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    """As close as rounding leaves them, in single precision too. Large whole numbers, such as seeds, are exact."""
    low, high = pl.col("low"), pl.col("high")
    whole = (low == low.round()) & (high == high.round())
    near = (high - low <= 1e-7 * high.abs()) | (pl.max_horizontal(low.abs(), high.abs()) < 1e-15) & (low * high <= 0)
    for key in (key for key in study.keys if groups.schema[key].is_float()):
        levels = groups[key].unique().sort().cast(pl.Float64)
        levels = levels.filter(levels.is_finite())
        pairs = pl.DataFrame({"low": levels.shift(), "high": levels}).filter(near & ~whole)
        if pairs.height:
            first, concerned = pairs.row(0), groups.select(key).unique()
            concerned = concerned.filter(pl.col(key).cast(pl.Float64).is_in([*pairs["low"], *pairs["high"]]))
            yield notes.lookalike_numbers(
                key=study.names[key], low=first[0], high=first[1], groups=study.concerned(concerned)
            )


def _flags(study: Study, groups: pl.DataFrame) -> Iterator[Note]:
    if P_VALUES not in groups:
        return
    methods = groups.group_by(study.method or pl.lit(0)).agg(pl.sum(P_VALUES, PROPER_P_VALUES))
    flagged = methods.filter(pl.col(P_VALUES) > 0, pl.col(PROPER_P_VALUES) == 0)
    if flagged.height:
        yield notes.flags_as_p_values(groups=Groups() if flagged.height == methods.height else study.concerned(flagged))
