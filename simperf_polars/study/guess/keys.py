"""Guessing the columns that tell rows apart: the method, the estimand, the scenario and the replication."""

import math
from collections.abc import Sequence

import polars as pl

from simperf_polars.study.guess.evidence import Guess, cells_of, is_flag, is_whole, refused, share
from simperf_polars.study.guess.names import has_word, joined, kind_of, words_of

# Each in order of preference.
_SURE_METHODS = ["method", "methods", "estimator"]
_METHODS = [*_SURE_METHODS, *"meth mtd estname est approach procedure algorithm model analysis test".split()]
_ESTIMANDS = "estimand inquiry term parameter param par coefficient coef target".split()
_ONLY_WHOLE = "est approach procedure algorithm model analysis test coef target".split()  # model_type is no method
_REPS = "rep repno repid idrep repnum replication replicate repetition simid iteration iter i".split()
# Of replications, or of scenarios.
_IDS = "id sim simno simnum simulation run runid dataset trial draw index position".split()
_SCENARIOS = "dgm scenario scen condition cond setting cell".split()
_BATCHES = "seed batch chunk shard worker".split()
_COUNTS = "iterations replications repetitions reps nreps nsim nsims".split()
_RESULTS = ("se", "p_value", "estimate")
_LEAST_REPLICATIONS, _LEAST_COUNTED = 5, 20
_EVIDENCE = ("even", "nearly_even", "in_proportion", "in_blocks")  # for a factor, the strongest first


def guess_keys(rows: pl.DataFrame, *, thinned: bool) -> list[Guess]:
    """`thinned` says that the rows were picked at random, so that groups of one size only look roughly so."""
    with_levels = [column for column in rows.columns if _has_levels(rows[column])]
    method = _named(rows, with_levels, _METHODS)
    if method and joined(method) not in _SURE_METHODS and _is_chosen(rows, method, with_levels, thinned):
        method = None
    texts = [column for column in with_levels if column != method and not rows[column].dtype.is_numeric()]
    estimand = _named(rows, [c for c in texts if not (method and _parts_methods(rows[method], rows[c]))], _ESTIMANDS)
    named = [column for column in (method, estimand) if column]
    candidates = [c for c in with_levels if c not in named and rows[c].n_unique() > 1 and _may_be_factor(rows[c])]
    rep, factors = _rep_and_factors(rows, named, candidates, method, thinned)
    settings = [factor for factor in factors if method and _parts_methods(rows[method], rows[factor])]
    by = [column for column in candidates if column in factors and column not in settings]
    guesses = []
    if method and settings:
        guesses.append(Guess("method", [method, *settings], "parts_methods", figures={"columns": settings}))
    elif method:
        guesses.append(Guess("method", method, "named_labels", sure=joined(method) in _SURE_METHODS))
    if estimand:
        guesses.append(Guess("estimand", estimand, "named_labels"))
    if by:
        uneven = [column for column in by if factors[column] != "even"]
        guesses.append(Guess("by", by, "uneven_factors" if uneven else "factors", not uneven, {"columns": uneven}))
    return [*guesses, *rep]


def _is_chosen(rows: pl.DataFrame, model: str, columns: Sequence[str], thinned: bool) -> bool:
    """Whether the column is a result, such as the model that was selected: it is uneven, and the ids do not need it."""
    rep = named_rep(rows.columns)
    if not rep or rows[model].n_unique() == 1 or _evidence(cells_of(rows, []), rows[model], 1, thinned):
        return False
    factors = _factors(
        rows, [], [c for c in columns if c not in (model, rep) and _may_be_factor(rows[c])], rep, thinned
    )
    return not rows[rep].is_unique().all() and _is_unique(rows, [*factors, rep])


def named_rep(columns: Sequence[str]) -> str | None:
    return next((column for name in _REPS for column in columns if joined(column) == name), None)


def is_id(name: str) -> bool:
    """Whether it is named like the number of a replication, a scenario or a batch."""
    return has_word(name, (*_REPS, *_IDS, *_BATCHES))


def is_grid(rows: pl.DataFrame) -> bool:
    """Whether each row is the only one of its scenario. Results could tell rows apart too, but would fill no grid."""
    # A column with many levels may stand for the replication, unless the table says how many each row sums up.
    most = rows.height if any(joined(name) in _COUNTS for name in rows.columns) else _LEAST_COUNTED
    few = [c for c in rows if 1 < c.n_unique() <= most and _has_levels(c) and not is_id(c.name)]
    factors = [c.name for c in few if not (_is_counter(c) and c.n_unique() >= 2 * _LEAST_REPLICATIONS)]
    factors = _telling_apart(rows, [], sorted(factors, key=lambda name: -_evenness(rows[name].unique_counts())))
    return len(factors) > 1 and math.prod(rows[name].n_unique() for name in factors) < 2 * rows.height


def _is_counter(column: pl.Series) -> bool:
    levels = column.unique().sort()
    return is_whole(column) and levels[0] in (0, 1) and levels[-1] - levels[0] == len(levels) - 1


def _has_levels(column: pl.Series) -> bool:
    """Whether its values recur, as a factor's do and most results' do not."""
    return column.n_unique() * 2 <= len(column)


def _named(rows: pl.DataFrame, columns: Sequence[str], names: Sequence[str]) -> str | None:
    """The column of labels that is called by one of the names, or has it among its words."""

    def fits(column: pl.Series, name: str) -> bool:
        if column.dtype.is_numeric() or column.dtype == pl.Boolean:
            is_code = is_whole(column) and _evenness(column.unique_counts()) >= 0.5 and name not in ("est", "test")
            return joined(column.name) == name and is_code
        is_part = name in words_of(column.name) and name not in _ONLY_WHOLE and column.n_unique() > 1
        return (joined(column.name) == name or is_part) and kind_of(column.name) not in ("flag", "other")

    found = [column for name in names for column in columns if fits(rows[column], name)]
    return min(found, key=lambda column: (rows[column].n_unique() == 1, joined(column) not in names), default=None)


def _evenness(counts: pl.Series) -> float:
    ordered = counts.sort()
    return float(ordered[0] / ordered[-1])


def _may_be_factor(column: pl.Series) -> bool:
    kind = kind_of(column.name)
    if not column.dtype.is_numeric() and has_word(
        column.name, ("error", "errors")
    ):  # a message, or the law of the errors
        return bool((column.cast(pl.String).fill_null("") != "").all())
    is_result = kind == "flag" or (kind in _RESULTS and (column.dtype.is_float() or column.dtype.is_temporal()))
    return not (is_result or has_word(column.name, _BATCHES))


def _rep_and_factors(
    rows: pl.DataFrame, named: list[str], candidates: list[str], method: str | None, thinned: bool
) -> tuple[list[Guess], dict[str, str]]:
    """The first id under which every row is told apart, with the factors that go with it."""
    batches = [column for column in rows.columns if has_word(column, _BATCHES)]
    ids = _ids(rows, [column for column in rows.columns if column not in named], batches)
    for rep in ids:
        factors = _factors(rows, named, [c for c in candidates if c != rep], rep, thinned)
        keys = [*named, *factors]
        for columns in ([rep], *([batch, rep] for batch in batches if batch != rep)):
            if not _is_unique(rows, [*keys, *columns]):
                continue
            methods_meet = not method or rows[method].n_unique() == 1 or cells_of(rows, columns).is_duplicated().any()
            if methods_meet:
                value = columns if len(columns) > 1 else rep
                return [Guess("rep", value, "ids", sure=joined(rep) in (*_REPS, *_IDS))], factors
    likeliest = named_rep(ids)
    factors = _factors(rows, named, [c for c in candidates if c != likeliest], likeliest, thinned)
    if likeliest is None:
        return [], factors
    if rows[likeliest].is_unique().all():
        return [refused("rep", likeliest, "methods_share_no_id")], factors
    return [Guess("rep", likeliest, "ids_repeat", sure=False)], factors


def _ids(rows: pl.DataFrame, columns: Sequence[str], batches: Sequence[str]) -> list[str]:
    """The columns that may name the replication, the likeliest first."""

    def may_be(column: pl.Series) -> bool:
        if column.has_nulls() or (column.dtype.is_numeric() and not is_whole(column)) or column.n_unique() < 2:
            return False
        counts = column.unique_counts()
        if _evenness(counts.filter(counts >= counts.median())) < 0.2:  # as an optimiser's iterations are not
            return False
        if has_word(column.name, _SCENARIOS) and not has_word(column.name, _REPS):
            return False
        if is_id(column.name):
            return joined(column.name) in _REPS or len(counts) >= _LEAST_REPLICATIONS
        return _is_counter(column) and _LEAST_COUNTED <= len(counts) < len(column) and _evenness(counts) >= 0.5

    def rank(column: str) -> tuple[bool, bool, bool, int]:
        count = rows[column].n_unique()
        return joined(column) not in _REPS, column in batches, count == rows.height, -count

    return sorted((column for column in columns if may_be(rows[column])), key=rank)


def _factors(rows: pl.DataFrame, keys: list[str], columns: list[str], rep: str | None, thinned: bool) -> dict[str, str]:
    """Each factor, with the evidence for it. A column that numbers the scenarios is taken only if no other will do."""
    spare = [column for column in columns if has_word(column, (*_IDS, *_SCENARIOS))]
    left = sorted(columns, key=lambda c: (c in spare, kind_of(c) in ("df", "true"), rows[c].n_unique()))
    least = min(_LEAST_REPLICATIONS, rows[rep].n_unique()) if rep else _LEAST_REPLICATIONS
    found: dict[str, str] = {}
    while True:
        groups, evidence = cells_of(rows, [*keys, *found]), dict[str, str]()
        for column in left:
            if evidence and column in spare:
                break
            if reason := _evidence(groups, rows[column], least, thinned):
                evidence[column] = reason
            if reason == _EVIDENCE[0]:
                break
        if not evidence:
            return _agreeing_with_ids(rows, keys, found, left, rep) if rep else found
        best = min(evidence, key=lambda column: _EVIDENCE.index(evidence[column]))
        found[best] = evidence[best]
        left.remove(best)


def _evidence(groups: pl.Series, column: pl.Series, least: int, thinned: bool) -> str | None:
    """Why the column splits the groups by design, where a discrete result would split them by chance."""
    rows = pl.DataFrame({"group": groups, "level": column.to_physical().hash()})
    cells = rows.group_by("group", "level").agg(size=pl.len().cast(pl.Int64)).filter(pl.len().over("group") > 1)
    if not column.dtype.is_numeric():  # a few labels are a factor even in a small table
        least = min(least, column.n_unique())
    if cells.is_empty() or share(cells["size"] >= least) < 0.9:
        return None
    size, is_coin = pl.col("size"), is_flag(column)
    # Failed fits may have been left out. But a fair coin comes close to even, so a flag gets no such allowance,
    # and nor does anything where the groups are all of one size.
    is_complete = groups.n_unique() > 1 and _evenness(groups.unique_counts()) == 1
    allowance = 0 if is_coin or is_complete else 0.05 if column.dtype.is_numeric() else 0.2
    splits = cells.group_by("group").agg(
        gap=(size.max() - size.min() - (8 * size.mean().sqrt() if thinned else 0)) / size.max(),
        changes_by_chance=size.sum() - (size**2).sum() / size.sum(),
    )
    if share(splits["gap"] <= allowance) >= 0.9:
        return "even" if share(splits["gap"] <= 0) >= 0.9 else "nearly_even"
    unit = math.gcd(*cells["size"].unique())
    if not is_coin and unit >= 2 * _LEAST_REPLICATIONS and (cells["size"] <= 10 * unit).all():
        return "in_proportion"
    changes = rows.select((pl.col("level") != pl.col("level").shift().over("group")).sum()).item()
    if changes <= 0.15 * float(splits["changes_by_chance"].sum()):
        return "in_blocks"
    return None


def _agreeing_with_ids(
    rows: pl.DataFrame, keys: list[str], found: dict[str, str], others: list[str], rep: str
) -> dict[str, str]:
    """The factors that the ids bear out, and any others without which an id would repeat."""
    factors = dict(found)
    for column in (column for column in reversed(found) if found[column] != "even"):
        # A factor either is needed to tell one id's rows apart, or has ids of its own. A result is neither.
        has_own_ids = cells_of(rows, [rep, column]).n_unique() == rows[rep].n_unique()
        if not has_own_ids and _is_unique(rows, [*keys, *(factors.keys() - {column}), rep]):
            del factors[column]
    more = _telling_apart(rows, [*keys, *factors, rep], others)
    groups_have_most_ids = 2 * rows.height > cells_of(rows, [*keys, *factors, *more]).n_unique() * rows[rep].n_unique()
    return factors | dict.fromkeys(more if groups_have_most_ids else (), "parts_ids")


def _telling_apart(rows: pl.DataFrame, keys: list[str], columns: list[str]) -> list[str]:
    """The columns that the keys need to tell every row apart, the earlier ones by preference. None if all fail to."""
    if _is_unique(rows, keys) or not _is_unique(rows, [*keys, *columns]):
        return []
    for column in reversed(columns):
        fewer = [other for other in columns if other != column]
        if _is_unique(rows, [*keys, *fewer]):
            columns = fewer
    return columns


def _is_unique(rows: pl.DataFrame, columns: Sequence[str]) -> bool:
    return cells_of(rows, columns).n_unique() == rows.height


def _parts_methods(method: pl.Series, factor: pl.Series) -> bool:
    """Whether some methods share no level of the factor with the others, as with a bootstrap's number of draws."""
    pairs = pl.DataFrame({"method": method, "level": factor.to_physical().hash()}).unique()
    sets = {frozenset(levels) for levels in pairs.group_by("method").agg("level")["level"]}
    return len(sets) > 1 and any(all(one.isdisjoint(other) for other in sets - {one}) for one in sets)
