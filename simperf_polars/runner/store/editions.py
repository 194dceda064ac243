"""Replacing a method's rows, whole or not at all. `Origin` explains editions."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from simperf_polars.io.writer import write_whole
from simperf_polars.runner.store.ledger import Ledger
from simperf_polars.runner.store.parts import Origin, Part, encode_part, same_code
from simperf_polars.runner.store.plan import Plan
from simperf_polars.runner.store.rows import stack_rows

_REPEAT = "+"


def number_of(edition: str) -> int:
    return int(edition.partition("-")[0] or 0)


def is_replaced(edition: str, current: str) -> bool:
    """Whether an edition can never count again. One with a higher number is a rerun under way."""
    return edition != current and number_of(edition) <= number_of(current)


def pending_in(plan: Plan, current: Mapping[str, str]) -> dict[str, str]:
    """The editions that a call's rerun makes, and that have yet to count."""
    return {m: new for m, new in plan.replaces.items() if number_of(new) > number_of(current.get(m, ""))}


def is_repeat(edition: str) -> bool:
    """Whether a rerun follows another with the same code. Its shards may be that one's, submitted again."""
    return _REPEAT in edition


def _functions_of(method: str) -> tuple[str, str]:
    return "generate", f"method {method}"


def _has_code(origin: Origin, method: str, marks: Mapping[str, str]) -> bool:
    return all(same_code(origin.code.get(function), marks[function]) for function in _functions_of(method))


def next_edition(method: str, current: str, parts: Iterable[Part], marks: Mapping[str, str], shards: int | None) -> str:
    """Name a method's new edition. Every shard, and a call that resumes, comes to the same name.

    A call with other code does not, and nor does a repeat that is split in another way.
    """
    origins = {part.origin for part in parts if method in part.table.methods}
    of_this_code = {origin.editions.get(method, "") for origin in origins if _has_code(origin, method, marks)}
    number, split = number_of(current) + 1, str(shards or 0) if current and current in of_this_code else ""
    if begun := [own for own in of_this_code if (number_of(own), own.partition(_REPEAT)[2]) == (number, split)]:
        return min(begun)
    written = [marks[function].rpartition("-")[2] for function in _functions_of(method)]  # the same under any Python
    return f"{number:06}-{hashlib.sha256(repr(written).encode()).hexdigest()[:12]}{split and _REPEAT + split}"


def changed_after_failing(ledger: Ledger, methods: Collection[str], marks: Mapping[str, str]) -> set[str]:
    """The methods that have never succeeded, and whose code has changed since."""
    failing = set(methods) - ledger.succeeded
    return {method for origin, method in ledger.makers if method in failing and not _has_code(origin, method, marks)}


def adds_nothing(new: Ledger, old: Ledger, method: str) -> bool:
    """Whether a method has new rows, and each is among the old ones, apart from the time that it took."""
    if not (new.fits(method) and old.fits(method)):
        return False
    before, after = (ledger.rows().filter(method=method).drop("seconds", strict=False) for ledger in (old, new))
    distinct = pl.struct(pl.all()).hash().n_unique()
    return bool(
        stack_rows([before, after]).select(distinct).collect().item() == before.select(distinct).collect().item()
    )


def publish(parts: Iterable[Part], editions: Mapping[str, str]) -> None:
    """Let these editions count. They do from the first file that is rewritten."""
    for part in parts:
        origin = part.origin
        pending = [method for method in origin.pending if origin.editions[method] != editions.get(method)]
        if len(pending) < len(origin.pending):
            _rewrite(replace(part, origin=replace(origin, pending=pending)), part.table.methods)


def remove_replaced(parts: Iterable[Part], current: Mapping[str, str]) -> None:
    """Delete the rows that will never count again, so that other programs do not read them."""
    for part in parts:
        editions = part.origin.editions
        _keep(part, [m for m in part.table.methods if not is_replaced(editions.get(m, ""), current.get(m, ""))])


def abandon(parts: Iterable[Part], editions: Mapping[str, str]) -> None:
    """Delete the rows of these editions, which have not begun to count."""
    for part in parts:
        _keep(part, [m for m in part.table.methods if part.origin.editions.get(m, "") != editions.get(m)])


def _keep(part: Part, methods: Sequence[str]) -> None:
    if not methods:
        Path(part.source).unlink(missing_ok=True)
    elif len(methods) < len(part.table.methods):
        _rewrite(part, methods)


def _rewrite(part: Part, methods: Sequence[str]) -> None:
    kept = Ledger([part], {m: part.origin.editions.get(m, "") if m in methods else "none" for m in part.table.methods})
    write_whole(Path(part.source), encode_part(kept.rows().collect(), kept.pieces(), part.origin, part.writer))
