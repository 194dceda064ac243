"""Comparing a call's code and software with those that made a folder's rows."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from simperf_polars.notes import Note
from simperf_polars.notes import store as notes
from simperf_polars.runner.store.fingerprint import Calls, Fingerprints, fingerprints
from simperf_polars.runner.store.ledger import (
    Adopted,
    Ledger,
    adopted_in,
    current_editions,
    in_todays_marks,
    origins_of,
)
from simperf_polars.runner.store.manifest import listed_parts, read_manifest
from simperf_polars.runner.store.parts import MARK_PREFIX, Part, same_code
from simperf_polars.runner.store.rows import software_of


def changes(path: Path, ledger: Ledger, code: Fingerprints) -> list[Note]:
    """How a call's code and software differ from those that made the rows which it keeps."""
    said, folder = [], str(path)
    if changed := _changed(ledger, code.marks):
        methods = list(dict.fromkeys(method for own in changed.values() for method in own))
        pythons = [*software_of(ledger.origins).get("Python", []), code.software["Python"]]
        said.append(notes.code_changed(folder=folder, functions=list(changed), methods=methods, pythons=pythons))
    known = [origin.code for origin in origins_of(ledger.parts) if origin.software]
    is_new = {name: not any(same_code(own.get(name), code.marks[name]) for own in known) for name in code.unseen}
    if unseen := {name: things for name, things in code.unseen.items() if is_new[name]}:
        said.append(notes.code_not_compared(folder=folder, unseen=unseen))
    used = software_of(origin for origin in ledger.origins if origin.software)
    if other := {n: [used[n][-1], now] for n, now in code.software.items() if now not in used.get(n, [now])}:
        said.append(notes.software_changed(folder=folder, versions=other))
    return said


def changed_code(path: Path, calls: Calls) -> list[str]:
    """Those of these functions that differ from the ones which made a folder's rows."""
    if (manifest := read_manifest(path)) is None:
        return []
    parts, _ = listed_parts(path, manifest)
    code = fingerprints(calls)
    parts = in_todays_marks(parts, adopt(parts, code))
    return list(_changed(Ledger(parts, current_editions(parts)), code.marks))


def _changed(ledger: Ledger, marks: Mapping[str, str]) -> dict[str, list[str]]:
    """For each function that has changed, the methods whose rows an earlier version made."""
    found = {
        function: [m for mark, makers in own.items() if not same_code(mark, marks[function]) for _, m in makers]
        for function, own in ledger.versions().items()
        if function in marks
    }
    return {function: methods for function, methods in found.items() if methods}


def adopt(parts: Sequence[Part], code: Fingerprints) -> Adopted:
    """Versions 1 and 2 took fingerprints in other ways. Where those still match, their rows are of today's code."""
    origins = origins_of(parts)
    adopted = adopted_in(origins)
    old = [(name, mark) for origin in origins for name, mark in origin.code.items() if mark and MARK_PREFIX not in mark]
    if old:
        from simperf_polars.runner.store.old_fingerprints import old_marks

        today = old_marks({name: call for name, call in code.calls.items() if name != "record"})
        for name, mark in old:
            if same_code(mark, today.get(name)):
                adopted.setdefault(name, {})[mark] = code.marks[name]
    return adopted
