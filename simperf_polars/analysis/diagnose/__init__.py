"""Findings: what is wrong in each group, with its figures and what to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import polars as pl

from simperf_polars.analysis.assess import Assessment
from simperf_polars.analysis.diagnose.data_sets import of_data_sets
from simperf_polars.analysis.diagnose.evidence import MEASURES, QUESTION, evidence_of
from simperf_polars.analysis.diagnose.of_measures import few_events, of_measures
from simperf_polars.analysis.diagnose.of_rows import absent_methods, messages_of_fits, of_rows
from simperf_polars.analysis.keys import beside
from simperf_polars.analysis.truth import null_notes
from simperf_polars.notes import Groups, Note
from simperf_polars.study.labels import own_name
from simperf_polars.study.order import as_text
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

__all__ = ["MEASURES", "OUTPUTS", "QUESTION", "Findings", "findings"]
OUTPUTS = ("check", "message")
_ABOUT = {
    "bias": "bias",
    "ses_too_large": "rel_error",
    "ses_too_small": "rel_error",
    "undercoverage": "coverage",
    "overcoverage": "coverage",
    "default_null": "power",
}


@dataclass(frozen=True, eq=False)
class Findings:
    notes: Sequence[Note]
    keys: pl.DataFrame  # a row for each note, named as in `settings`. One about the whole study has nulls, and is last
    settings: Settings

    @property
    def measures(self) -> list[str | None]:
        """For each note, the measure that it is about, if there is one."""
        return [note.figures.get("measure", _ABOUT.get(note.code)) for note in self.notes]

    def frame(self) -> pl.DataFrame:
        texts = [(note.code, str(note)) for note in self.notes]
        return beside(self.keys, pl.DataFrame(texts, dict.fromkeys(OUTPUTS, pl.String), orient="row"))

    def among(self, frame: pl.DataFrame, settings: Settings) -> Findings:
        """Those that concern the groups of a summary's rows. An absent method concerns its scenario."""
        groups, scenarios = (
            {own_name(key): as_text(frame[key]).to_list() for key in keys} for keys in (settings.keys, settings.by)
        )
        kept = [note.among(scenarios if note.code == "absent_method" else groups) is not None for note in self.notes]
        keys = pl.DataFrame([key.filter(pl.Series(kept, dtype=pl.Boolean)) for key in self.keys])
        return replace(self, notes=list(compress(self.notes, kept)), keys=keys)


def findings(study: Study, assessment: Assessment, groups: pl.DataFrame, figures: pl.DataFrame) -> Findings:
    """`groups` are the assessment's, and `figures` are their answer to `QUESTION`."""
    evidence = evidence_of(study, assessment, groups, figures)
    found = [(i, note) for i, group in enumerate(evidence) for note in (*of_rows(group), *of_measures(group))]
    found += few_events(evidence)
    parts = [
        (groups[[i for i, _ in found]], [note for _, note in found]),
        of_data_sets(study),
        absent_methods(study, groups),
    ]
    # With several levels or alphas most findings are the same at each, so those are no keys. Policies differ more.
    names = dict(zip(study.table_keys, assessment.settings.keys, strict=True))
    names = {ours: name for ours, name in names.items() if ours not in ("level", "alpha")}
    keys, notes = _in_order(study, groups.select(list(names)), parts)
    general = [*messages_of_fits(study), *null_notes(study, groups)]
    keys = pl.concat([keys, keys.clear(len(general))]) if names else keys
    return Findings([*notes, *general], keys.rename(names), assessment.settings)


def _in_order(
    study: Study, keys: pl.DataFrame, parts: Sequence[tuple[pl.DataFrame, list[Note]]]
) -> tuple[pl.DataFrame, list[Note]]:
    """Each distinct finding with its `groups`, in their order, and those of their keys that `keys` has."""
    notes = [note for _, some in parts for note in some]
    concerned = pl.concat([keys.clear(), *(frame for frame, some in parts if some)], how="diagonal").select(
        keys.columns
    )
    rows = pl.DataFrame([*concerned, pl.Series("note", list(map(repr, notes)), pl.String)]).with_row_index("i")
    rows = study.sorted(rows.unique([*keys.columns, "note"], keep="first", maintain_order=True))
    texts = {study.names.get(key, key): as_text(rows[key]).to_list() for key in keys.columns}

    def group(place: int) -> Groups:
        every_policy = "missing" in keys and rows["missing"][place] is None
        return Groups({k: [levels[place]] for k, levels in texts.items() if not (every_policy and k == "missing")})

    return rows.select(keys.columns), [replace(notes[i], groups=group(place)) for place, i in enumerate(rows["i"])]
