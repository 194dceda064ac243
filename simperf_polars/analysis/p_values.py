"""What the questions about p-values, `familywise` and `adjusted_power`, ask of a study first."""

from dataclasses import replace

from simperf_polars.analysis.nulls import null_figures
from simperf_polars.engine.question import Question
from simperf_polars.engine.run import Answer, answer
from simperf_polars.errors import SimperfError
from simperf_polars.study.study import Study


def check_tests(question: str, study: Study) -> None:
    if not {"p_value", "se", "var"} & study.roles:
        raise SimperfError(f"{question} needs p_value, or else estimate with se or var for a Wald test.")


def without_levels(study: Study) -> Study:
    """A list of levels is for intervals, and would only repeat each figure of a test."""
    return replace(study, spec=replace(study.spec, level=study.level))


def checked(study: Study) -> Answer:
    """Each group, and whether its null is true, after the checks that a summary makes."""
    one_alpha = replace(study, spec=replace(study.spec, level=study.level, alpha=study.alpha))
    return answer(one_alpha, Question(lambda x: null_figures(x) | {"fits": x.main.count()}))
