"""Findings in plain words: what is wrong in each group, with its figures and what to do."""

import polars as pl

from simperf_polars.analysis.diagnose.evidence import Evidence, figures
from simperf_polars.analysis.diagnose.findings import few_events, of_measures
from simperf_polars.analysis.diagnose.structure import absent_methods, messages_of_fits, of_rows
from simperf_polars.analysis.pairing import expected_replications
from simperf_polars.analysis.truth import null_notes
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import answer
from simperf_polars.study.settings import Settings
from simperf_polars.study.study import Study

OUTPUTS = ("check", "message")


def diagnose(study: Study) -> tuple[pl.DataFrame, Settings]:
    """The keys, then `check` and `message`. A finding about the whole study has null keys, and comes last."""
    answered = answer(study, Question(figures, must_pair=False))
    groups = answered.groups.with_columns(expected=expected_replications(study))
    evidence = [Evidence.of(study, row) for row in groups.drop(study.keys).iter_rows(named=True)]
    found = [(i, *finding) for i, group in enumerate(evidence) for finding in (*of_rows(group), *of_measures(group))]
    found += few_events(evidence)
    texts = dict.fromkeys(OUTPUTS, pl.String)
    findings = pl.DataFrame(found, {"row": pl.UInt32, **texts}, orient="row")
    findings = findings.select(*(groups[key].gather(findings["row"]) for key in study.keys), *OUTPUTS)
    # With several levels or alphas, most findings are the same at each.
    findings = study.sorted(pl.concat([findings.unique(maintain_order=True), absent_methods(study, groups)]))
    general = [*messages_of_fits(study), *(("default_null", str(note)) for note in null_notes(study, groups))]
    findings = pl.concat([findings, pl.DataFrame(general, texts, orient="row")], how="diagonal")
    return findings.rename(study.public(OUTPUTS)), Settings.of(study, groups, OUTPUTS, notes=answered.notes)
