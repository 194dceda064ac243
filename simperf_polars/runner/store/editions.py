"""Replacing a method's rows, whole or not at all. `Origin` explains editions."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from simperf_polars.io.options import Options
from simperf_polars.io.writer import write_whole
from simperf_polars.runner.store.parts import Counted, Part, encode_part, same_code
from simperf_polars.runner.store.reading import scan_counted


def _functions_of(method: str) -> tuple[str, str]:
    return "generate", f"method {method}"


def next_edition(current: str, method: str, code: Mapping[str, str]) -> str:
    """Every shard, and a call that resumes, comes to the same name. A call with other code does not."""
    written = [code[name].rpartition("-")[2] for name in _functions_of(method)]  # the same under any Python
    mark = hashlib.sha256(repr(written).encode()).hexdigest()[:12]
    return f"{number_of(current) + 1:06}-{mark}"


def number_of(edition: str) -> int:
    return int(edition.partition("-")[0] or 0)


def changed_after_failing(found: Iterable[Counted], methods: Iterable[str], code: Mapping[str, str]) -> set[str]:
    """The methods that have never succeeded, and whose code has changed since."""
    names, succeeded, changed = set(methods), set(), set()
    for part, kept, _ in found:
        for piece in kept:
            if piece.succeeded:
                succeeded.add(piece.method)
            elif not all(same_code(part.origin.code.get(f), code.get(f)) for f in _functions_of(piece.method)):
                changed.add(piece.method)
    return (changed - succeeded) & names


def publish(parts: Iterable[Part], editions: Mapping[str, str]) -> None:
    """Let these editions count. They do from the first file that is rewritten."""
    for part in parts:
        origin = part.origin
        pending = [method for method in origin.pending if origin.editions[method] != editions.get(method)]
        if len(pending) < len(origin.pending):
            _rewrite(Counted(replace(part, origin=replace(origin, pending=pending)), list(part.pieces), []))


def remove_replaced(parts: Iterable[Part], current: Mapping[str, str], abandoned: Collection[str] = ()) -> None:
    """Rows that will never count again, so that other programs do not read them. A rerun under way is spared."""
    for part in parts:
        stale = set()
        for method in {piece.method for piece in part.pieces}:
            own, counts = part.origin.editions.get(method, ""), current.get(method, "")
            if own != counts and (number_of(own) <= number_of(counts) or method in abandoned):
                stale.add(method)
        kept = [piece for piece in part.pieces if piece.method not in stale]
        if not kept:
            Path(part.source).unlink(missing_ok=True)
        elif stale:
            _rewrite(Counted(part, kept, [piece for piece in part.pieces if piece.method in stale]))


def _rewrite(share: Counted) -> None:
    rows = scan_counted([share], share.part.origin.study["factors"], Options()).collect()
    write_whole(Path(share.part.source), encode_part(rows, share.kept, share.part.origin))
