"""For a study of ours: the oddest rows of each group, and the command that fits each of them again."""

import csv
import io
import shlex
from collections.abc import Mapping
from typing import Any

import polars as pl

from simperf_polars.io.table import Provenance, StudyKeys
from simperf_polars.study.order import as_text
from simperf_polars.study.study import Study


def odd_rows(study: Study, groups: pl.DataFrame) -> list[dict[str, Any]]:
    """`groups` has the study's keys, and the page's `scenario` and `method`. Empty unless `simulate` made the rows."""
    run = study.run_keys
    if run is None or run.provenance is None:
        return []
    names = [*run.provenance.factors, run.method, run.rep]
    if not set(names) <= set(study.original.collect_schema()):
        return []
    ids = {f"id{i}": pl.selectors.by_name(name) for i, name in enumerate(names)}
    rows = study.original.select(**study.selection, **ids).with_row_index("position")
    rows = (
        rows.join(groups.lazy(), on=study.keys, nulls_equal=True)
        if study.keys
        else rows.join(groups.lazy(), how="cross")
    )
    inputs, group = study.inputs(), ["scenario", "method"]
    value = inputs.estimate.values if "estimate" in study.data else pl.lit(None, pl.Float64)
    rows = rows.select(*group, *ids, value=value, failure=pl.when(~inputs.main.usable).then("position"))
    ends = rows.group_by(group).agg(first=pl.min("failure"), lowest=pl.min("value"), highest=pl.max("value")).collect()
    kind = pl.coalesce(
        pl.when(pl.col(column) == pl.col(end)).then(i)
        for i, (column, end) in enumerate([("failure", "first"), ("value", "lowest"), ("value", "highest")])
    )
    found = rows.join(ends.lazy(), on=group).with_columns(kind=kind).drop_nulls("kind").collect()
    found = found.sort(*group, "kind", *ids).unique([*group, "kind"], keep="first", maintain_order=True)
    levels = zip(*(as_text(found[name]) for name in ids), strict=True)
    return [
        {
            "scenario": row["scenario"],
            "method": row["method"],
            "reason": _reason(row, row[f"id{len(names) - 1}"]),
            "command": _command(run, run.provenance, dict(zip(names, spelt, strict=True)), [row[name] for name in ids]),
        }
        for row, spelt in zip(found.iter_rows(named=True), levels, strict=True)
    ]


def _reason(row: Mapping[str, Any], rep: int) -> str:
    if not row["kind"]:
        return f"first failed in replication {rep}"
    return f"gave its {'lowest' if row['kind'] == 1 else 'highest'} estimate, {row['value']:.4g}, in replication {rep}"


def _command(run: StudyKeys, source: Provenance, spelt: dict[str, str | None], values: list[Any]) -> str:
    """For the shell if a script was run, and otherwise for Python."""
    if source.script is None or source.folder is None:
        plain = [
            v if isinstance(v, int | float | None) else text for v, text in zip(values, spelt.values(), strict=True)
        ]
        row = dict(zip(spelt, plain, strict=True))
        origin = "runs" if source.folder is None else repr(source.folder)  # the frame that simulate gave
        return f"sp.refit(generate, methods, {row!r}, {origin})"
    rep = spelt.pop(run.rep)
    where = [part for name, level in spelt.items() for part in ("--where", f"{name}={_field(level or '')}")]
    return shlex.join(["simperf", "refit", source.script, "--out", source.folder, *where, "--rep", str(rep)])


def _field(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([text])
    return line.getvalue().removesuffix("\r\n")
