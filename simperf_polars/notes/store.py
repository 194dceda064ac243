"""Notes on study folders: their code, their reruns and what they lack."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from simperf_polars.errors import argument, counted, listing
from simperf_polars.notes import note, quiet_note


def _under_other_python(pythons: Sequence[str]) -> str:
    minor = sorted({".".join(version.split(".")[:2]) for version in pythons})
    if len(minor) < 2:
        return ""
    return (
        f" Code that is not in a file also looks changed under another Python, and here {' and '.join(minor)} ran it."
    )


@note
def code_changed(*, folder: str, functions: list[str], methods: list[str], pythons: list[str]) -> str:
    return (
        f"The code of {listing(functions)} has changed, or a value that it reads, but the rows in {folder} are kept. "
        f"Give {argument('rerun', methods)} to replace them, or use another folder.{_under_other_python(pythons)}"
    )


@note
def mixed_code(
    *, folder: str, function: str, versions: list[dict[str, int]], methods: list[str], pythons: list[str]
) -> str:
    made = "; ".join(
        f"version {number} made {counted(own['fits'], 'fit')} in replications {own['first']:,} to {own['last']:,} "
        f"of {counted(own['scenarios'], 'scenario')}"
        for number, own in enumerate(versions, 1)
    )
    return (
        f"{folder} mixes rows from {len(versions)} versions of the code of {function!r}: {made}. "
        f"Run the study with {argument('rerun', methods)} to replace them.{_under_other_python(pythons)}"
    )


@note
def code_not_compared(*, folder: str, unseen: Mapping[str, list[str]]) -> str:
    uses = "; ".join(f"{function!r} uses {' and '.join(things)}" for function, things in unseen.items())
    return f"{folder} cannot tell whether this changes between calls: {uses}. If it does, give {argument('rerun')}."


@note
def software_changed(*, folder: str, versions: Mapping[str, list[str]]) -> str:
    changes = ", ".join(f"{name} {old} (now {new})" for name, (old, new) in versions.items())
    return (
        f"The rows in {folder} were made with {changes}. They are kept, but new rows may be drawn or fitted "
        f"differently. To have one version throughout, give every method to {argument('rerun')}."
    )


@note
def foreign_parts(*, folder: str, parts: list[str]) -> str:
    return (
        f"{folder} holds {listing(parts, 3)} from a study with another seed or other factors. Those rows are left out."
    )


@note
def damaged_call_record(*, path: str, cause: str) -> str:
    return f"{path} is damaged, so what its call asked for is not known: {cause}. Delete it."


@note
def incomplete_folder(*, folder: str, missing: int, held: int) -> str:
    return (
        f"{folder} is incomplete: it holds {counted(held, 'fit')} and lacks {missing:,}. Were all its files copied? "
        "`simperf status` says what is missing, and the call that made the study runs it again."
    )


@quiet_note
def unfinished_study(*, folder: str, missing: int, held: int) -> str:
    return f"The study in {folder} is incomplete: it holds {counted(held, 'fit')}, and {missing:,} are still to come."


@note
def rows_overtaken(*, folder: str, methods: list[str]) -> str:
    return (
        f"Another call replaced the rows of {listing(methods)} in {folder} while this one ran, so this call's rows of "
        "theirs do not count. If they are still wanted, make the call again."
    )


@note
def rerun_waiting(*, folder: str, methods: list[str]) -> str:
    return f"The new rows of {listing(methods)} will replace the old ones in {folder} when every shard is done."


@note
def rerun_repeated(*, folder: str, methods: list[str]) -> str:
    return (
        f"A rerun of {listing(methods)} with this code has already finished in {folder}, and this shard gave the "
        "same rows again. Nothing is changed."
    )


@note
def rerun_resumed(*, folder: str, method: str, fits: int) -> str:
    return (
        f"This shard keeps {counted(fits, 'fit')} of {method!r} that it made in {folder} after the last rerun with "
        f"this code. If something has changed since then, rerun with no {argument('shard')}, "
        "or in another number of shards."
    )


@note
def rerun_dropped_fits(*, folder: str, methods: list[str], fits: int) -> str:
    return (
        f"{folder} held {counted(fits, 'more fit')} of {listing(methods)} than this call asked for. They went "
        "with the other old rows: call again with the whole design and all the replications to run them anew."
    )


# The rest are what `simperf status` says.


@note
def damaged_part(*, message: str) -> str:
    return message


@note
def last_crash(*, message: str) -> str:
    return message


@note
def calls_not_recorded(*, reps: int) -> str:
    return f"The folder does not record what was asked for, so it is taken as {counted(reps, 'replication')}."


@note
def made_with(*, software: Mapping[str, list[str]]) -> str:
    return f"Made with {', '.join(name + ' ' + ' and '.join(versions) for name, versions in software.items())}."


@quiet_note
def rerun_unfinished(*, methods: list[str]) -> str:
    return (
        f"The rerun of {listing(methods)} is not finished, so the old rows count. "
        f"Call it again with {argument('rerun', methods)}."
    )


@note
def shards_unfinished(*, shards: list[int], of: int) -> str:
    """The numbers are as `sbatch --array` takes them: 2,5-7."""
    runs = [[shard for _, shard in run] for _, run in groupby(enumerate(shards), lambda pair: pair[1] - pair[0])]
    numbers = ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
    return f"Shards to submit again, of {of}, unless they are still running: {numbers}"


@note
def call_unfinished(*, reps: int, methods: list[str]) -> str:
    return (
        f"A call with {argument('reps', reps)} has not finished {listing(methods)}. The same call runs what is missing."
    )


@note
def nothing_missing(*, has_rows: bool) -> str:
    return "Nothing is missing." if has_rows else "The study has saved no rows yet."
