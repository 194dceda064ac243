"""Notes on a study as it runs, on a replay, and on a solution."""

from collections.abc import Sequence

from simperf_polars.errors import argument, counted, listing
from simperf_polars.notes import note

NUMBER = r"[-+]?\b\d+(\.\d*)?([eE][-+]?\d+)?"  # fits' messages that differ only in these are of one kind
_GENERATORS = {
    "numpy": ("NumPy's global generator", "; with SciPy, pass random_state=rng"),
    "random": ("the global generator of Python's random module", "; for a library that needs it, give a seed from rng"),
    "own": ("a generator that they keep between calls, such as one at the top of a module", ""),
}


@note
def shared_generator(*, kind: str) -> str:
    generator, hint = _GENERATORS[kind]
    return (
        f"The functions drew from {generator}. Unless each call seeds it from rng, these rows cannot be reproduced, "
        f"and shards and workers may repeat each other's draws. Draw from rng{hint}."
    )


@note
def modules_not_copied(*, modules: Sequence[str], obstacle: str | None) -> str:
    cause = f"it cannot be copied ({obstacle})" if obstacle else "an initializer or client.run may have set it up there"
    return (
        f"Workers use their own import of your code in {listing(modules)}, since {cause}. They miss any value that "
        "was set here after the import, may have another version of the files, and share it between their threads."
    )


@note
def executor_broke() -> str:
    return (
        "A worker died and broke the executor, so the study goes on in local workers. "
        f"Give {argument('workers')} instead."
    )


@note
def method_always_failed(*, methods: Sequence[str]) -> str:
    return f"Every fit of {listing(methods)} failed: the error column says why."


@note
def record_failed(*, traceback: str) -> str:
    return (
        "record failed on some data sets, so its columns are missing there, and the warning column says why. "
        f"The fits are not affected. The first failure was:\n\n{traceback.rstrip()}"
    )


@note
def not_recorded(*, fits: int, methods: Sequence[str]) -> str:
    return (
        f"The folder holds {counted(fits, 'fit')} with nothing from record, so its columns are missing there. "
        f"If they were run without it, give record and {argument('rerun', list(methods))} to run them again."
    )


@note
def record_is_a_helper(*, script: str) -> str:
    return (
        f"{script} calls its function 'record' itself, so that is taken for a helper. To store what it returns for "
        f"each data set, give {argument('record', 'record')}; to end this warning, rename it."
    )


@note
def stopped_early(*, max_time: float, done: int, total: int, folder: str | None, replacing: Sequence[str]) -> str:
    limit = argument("max_time", int(max_time) if float(max_time).is_integer() else max_time)
    return f"The study stopped at {limit} seconds: {how_far(done, total, folder, replacing)}"


def how_far(done: int, total: int, folder: str | None, replacing: Sequence[str]) -> str:
    if done == total:
        return "Every replication is done."
    kept = f"Give {argument('out')} to be able to resume."
    if folder:
        kept = f"They are saved in {folder}, and the same call goes on from there."
    if replacing:
        kept += f" Until it finishes, the folder gives the old rows of {listing(replacing)}."
    return f"{done:,} of {counted(total, 'replication')} are done. {kept}"


@note
def not_factors(*, names: Sequence[str], factors: Sequence[str]) -> str:
    return (
        f"replay was given {listing(names)}, which a row of results has beside its factors. Any argument that is "
        f"not a factor gives another data set, and these were taken for factors: {listing(factors) or 'none'}. "
        "To be sure, call sp.replay(generate, row, folder)."
    )


@note
def level_not_in_study(*, factor: str, level: str, levels: Sequence[str]) -> str:
    return (
        f"The study has no rows with {factor} = {level}, so this is not one of its data sets, unless the scenario "
        f"has yet to be saved. Its levels are {', '.join(levels[:10])}{', ...' if len(levels) > 10 else ''}."
    )


@note
def generate_changed(*, folder: str) -> str:
    return f"generate has changed since the rows in {folder} were made, so this may not be the data set that they saw."


# The notes on a solution, which its column `note` holds.


@note
def rate_turns(*, first: str, last: str) -> str:
    return f"The rate both rises and falls, so only {first} to {last} was searched."


@note
def target_outside_range(*, is_above: bool, ends: Sequence[tuple[str, float, float]], is_close: bool) -> str:
    rates = ", and ".join(_rate_at(*end) for end in ends)
    close = " That is within Monte Carlo error of the target." if is_close else ""
    side = "above" if is_above else "below"
    return f"The target lies outside the range, where the rate stays {side} it: {rates}.{close} Widen the range."


@note
def saw_toothed(*, at_solution: tuple[str, float, float] | None) -> str:
    if at_solution is None:
        return "The rate is saw-toothed or otherwise not smooth near the root, so the interval is widened."
    return (
        f"The rate is saw-toothed: {_rate_at(*at_solution)}. That is the first value found to reach the target, "
        "but values beyond it may fall short again."
    )


@note
def open_ended() -> str:
    return "The interval is open-ended: a wider range or more replications may close it."


@note
def event_unknown(*, fits: int, of: int, error: str | None) -> str:
    said = f"{fits:,} of {of:,} fits failed or left the event missing, and are not in the rate."
    if fits == of:
        said = "Every fit failed or left the event missing."
    return f"{said} One error was {error!r}." if error else said


@note
def judged_without_failed_fits(*, count: int, rate: float, worst: dict[str, str]) -> str:
    place = ", ".join(f"{key} = {level}" for key, level in worst.items())
    others = f", and some in {counted(count - 1, 'other group')}" if count > 1 else ""
    return (
        f"{100 * rate:.3g}% of the fits failed where {place}{others}. The figures describe only the rest: "
        "to limit such failures, add missing_rate to expect."
    )


def _rate_at(place: str, rate: float, mcse: float) -> str:
    return f"at {place} it is {rate:.3f} (MCSE {mcse:.3f})"
