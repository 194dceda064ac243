"""Which of several files hold results. The others are skipped, with one warning that names them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from simperf_polars.errors import SimperfError
from simperf_polars.io import formats
from simperf_polars.io.errors import Empty, NoTable
from simperf_polars.io.files import MANIFEST, File
from simperf_polars.io.folders.keys import keys_in, relative_names
from simperf_polars.io.formats.batch import Batch, Unread
from simperf_polars.io.options import ReadOptions
from simperf_polars.notes import Note
from simperf_polars.notes import files as file_notes

_OURS = ({"measure", "value", "mcse"}, {"measure", "difference", "verdict"}, {"check", "message"})
_VAGUE = (".txt", ".dat", ".json")
_OTHER_FORMAT = "in another format than the results, perhaps as a copy; list the files to read them all"
_NO_TABLE = "no table of results"
_MOST_CAUSES = 8
_UNLIKE = "other columns than the results"
Outcome = Batch | Unread
_SETTINGS = re.compile(r"param|config|setting|design|grid|condition|scenarios|truth|seeds|meta|summary|log\b", re.I)
_CODE = ".py .pyc .ipynb .r .rmd .qmd .rproj .do .ado .sas .sas7bcat .sps .m .jl .sh .sbatch .slurm .c .cpp .stan"
_PICTURES = ".png .jpg .jpeg .svg .eps .pdf"
_FURNITURE = re.compile(r"readme.*|licen[cs]e.*|makefile|thumbs\.db|desktop\.ini|.*\.(crc|moments)", re.I)


def results_among(files: Sequence[File], options: ReadOptions) -> tuple[list[Batch], list[Note]]:
    selection = _Selection(options)
    outcomes = list(formats.read_files([file for file in files if file.folder is None], options))
    for folder in dict.fromkeys(file.folder for file in files if file.folder is not None):
        outcomes += selection.from_folder(folder, [file for file in files if file.folder == folder])
    batches = selection.judged(outcomes)
    return batches, selection.notes(files)


class _Selection:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._skipped: dict[File, str] = {}  # with the reason
        self._causes: dict[File, str] = {}  # for a file that could not be read, what its error says

    def from_folder(self, folder: str, files: Sequence[File]) -> list[Outcome]:
        """The first format that holds results is read. A file of another is too, if its name continues their series."""
        by_rank: dict[tuple[bool, int], list[File]] = {}
        unlikely = {file for file in files if not formats.by_name(file) and suggests_no_data(file)}
        for file in (file for file in files if file not in unlikely):
            by_rank.setdefault(self._rank(file), []).append(file)
        groups, passed_over = [by_rank[rank] for rank in sorted(by_rank)], list[list[Outcome]]()
        for position, group in enumerate(groups):
            outcomes = list(formats.read_files(group, self._options))
            results = [one for one in outcomes if isinstance(one, Batch) and not self._against(one)]
            if results and (self._options.knows_outputs or not _outweighs(passed_over, results)):
                for outcome in (outcome for earlier in passed_over for outcome in earlier):
                    self._skip(outcome, self._against(outcome) if isinstance(outcome, Batch) else None)
                others = [file for later in groups[position + 1 :] for file in later]
                others += [file for file in files if file in unlikely and has_header(file, results[0].columns, 1)]
                return outcomes + self._continuing(results, others)
            passed_over.append(outcomes)
        if not passed_over:
            raise SimperfError(f"The folder {folder} holds no data files.")
        self._skipped |= {file: _OTHER_FORMAT for group in groups[1:] for file in group}
        return passed_over[0]

    def _rank(self, file: File) -> tuple[bool, int]:
        format = formats.by_name(file)
        is_chosen = format and format.chooser and getattr(self._options, format.chooser) is not None
        if format in formats.READ:
            return not is_chosen, formats.READ.index(format)
        return True, len(formats.READ) + (0 if file.suffix in _VAGUE else 1 if format else 2)

    def _continuing(self, results: Sequence[Batch], others: Sequence[File]) -> list[Outcome]:
        if not others:
            return []
        read = [file for batch in results for file in batch.files]
        jobs, series, following = set(map(job_of, read)), set(map(series_of, read)), []
        for file in others:
            if not file.size and not file.is_remote:
                self._skipped[file] = "empty"
            elif not (formats.by_name(file) or formats.by_content(file) or has_header(file, results[0].columns)):
                self._skipped[file] = _NO_TABLE
            elif job_of(file) in jobs or series_of(file) not in series:
                self._skipped[file] = _OTHER_FORMAT
            else:
                jobs.add(job_of(file))
                following.append(file)
        outcomes = list(formats.read_files(following, self._options))
        for unread in (outcome for outcome in outcomes if isinstance(outcome, Unread)):
            self._skip(unread)
        return [outcome for outcome in outcomes if isinstance(outcome, Batch)]

    def _against(self, batch: Batch) -> str | None:
        """Why a table is no table of results, whatever the others are."""
        if batch.files[0].name == MANIFEST:
            return None
        if _is_ours(batch):
            return "a summary that simperf wrote"
        if self._options.knows_outputs:
            return None if any(map(self._options.is_output, batch.columns)) else f"no column {self._options.output!r}"
        return _UNLIKE if _named_as_settings(batch) else None

    def judged(self, outcomes: Sequence[Outcome]) -> list[Batch]:
        batches = [outcome for outcome in outcomes if isinstance(outcome, Batch)]
        unread = [outcome for outcome in outcomes if isinstance(outcome, Unread)]
        results = [batch for batch in batches if not self._against(batch)]
        if not batches:
            raise min(unread, key=lambda one: isinstance(one.error, NoTable)).error
        has_results = bool(results)
        results = results or [batch for batch in batches if not _is_ours(batch)] or batches
        sizes = Counter[frozenset[str]]()
        for batch in [batch for batch in results if formats.by_name(batch.files[0])] or results:
            sizes[_folded(batch.columns)] += sum(file.size + 1 for file in batch.files)
        ((usual, _),) = sizes.most_common(1)
        expected = [self._options.output] if self._options.output and not has_results else usual
        for one in unread:
            is_text = formats.format_of(one.file) in (formats.TEXT, formats.JSON)
            if not isinstance(one.error, NoTable) and (not is_text or has_header(one.file, expected)):
                raise one.error
            self._skip(one)
        usual_names = {series_of(f) for batch in results if _folded(batch.columns) == usual for f in batch.files}
        accepted = {batch for batch in results if not _is_by_product(batch, usual, usual_names)}
        for batch in batches:
            if not self._is_result(batch, batch in accepted, usual):
                self._skip(batch, self._against(batch) or _UNLIKE)
        return [batch for batch in batches if batch.files[0] not in self._skipped]

    def _is_result(self, batch: Batch, is_accepted: bool, usual: frozenset[str]) -> bool:
        options, columns = self._options, _folded(batch.columns)
        if is_accepted:
            return options.knows_outputs or bool(columns & usual)
        if columns == usual:
            return True
        # A job in which every fit failed has no outputs, and must still count.
        has_keys = all(key.casefold() in columns for key in options.keys if key.casefold() in usual)
        tells_fits = "error" in columns or any(options.has_role(column, "rep") for column in columns)
        return has_keys and tells_fits and columns <= usual | {"error", "warning"}

    def _skip(self, outcome: Outcome, reason: str | None = None) -> None:
        if isinstance(outcome, Batch):
            self._skipped |= dict.fromkeys(outcome.files, reason or "")
        elif isinstance(outcome.error, Empty):
            self._skipped[outcome.file] = "no rows" if outcome.file.size else "empty"
        else:
            cause = str(outcome.error).replace(f"{outcome.file}, ", "").replace(str(outcome.file), "it")
            self._skipped[outcome.file], self._causes[outcome.file] = _NO_TABLE, cause.split(". ")[0].rstrip(".")

    def notes(self, files: Sequence[File]) -> list[Note]:
        if not self._skipped:
            return []
        names = dict(zip(files, relative_names([file.location for file in files]), strict=True))
        by_reason: dict[str, list[str]] = {}
        causes = self._causes if len(set(self._causes.values())) <= _MOST_CAUSES else {}
        for file, reason in self._skipped.items():
            by_reason.setdefault(f"{reason}: {causes[file]}" if file in causes else reason, []).append(names[file])
        return [file_notes.skipped_files(by_reason=by_reason, total=len(files))]


def _is_ours(batch: Batch) -> bool:
    return any(columns <= set(batch.columns) for columns in _OURS)


def _named_as_settings(batch: Batch) -> bool:
    return all(map(suggests_settings, batch.files))


def _outweighs(passed_over: Sequence[Sequence[Outcome]], results: Sequence[Batch]) -> bool:
    """With no columns to go by, files passed over for their names alone are the results if they are larger."""
    tables = [one for outcomes in passed_over[:1] for one in outcomes if isinstance(one, Batch) and not _is_ours(one)]
    earlier, later = (sum(file.size for batch in batches for file in batch.files) for batches in (tables, results))
    return earlier > later and not formats.by_name(results[0].files[0])


def _is_by_product(batch: Batch, usual: frozenset[str], usual_names: set[str]) -> bool:
    """The user's own summary may have a column called as the estimate, and our list of dropped rows has them all."""
    columns = _folded(batch.columns)
    if any(series_of(file) in usual_names for file in batch.files):
        return False
    return "reason" in columns - usual or (not columns >= usual and _named_as_settings(batch))


def _folded(columns: Iterable[str]) -> frozenset[str]:
    return frozenset(column.casefold() for column in columns)


def suggests_settings(file: File) -> bool:
    return _SETTINGS.search(file.name) is not None


def suggests_no_data(file: File) -> bool:
    return file.suffix in f"{_CODE} {_PICTURES}".split() or _FURNITURE.fullmatch(file.name) is not None


def has_header(file: File, columns: Iterable[str], lines: int | None = None) -> bool:
    """Whether one of the first lines names most of the columns."""
    try:
        head = file.start().replace(b"\0", b"").decode(errors="replace").lstrip("\ufeff\ufffd").casefold()
    except SimperfError:
        return True
    names = [re.compile(rf'(?<![^\s,;|"#%]){re.escape(column.casefold())}(?![^\s,;|"])') for column in columns]
    return any(2 * sum(bool(name.search(line)) for name in names) > len(names) for line in head.splitlines()[:lines])


def job_of(file: File) -> tuple[object, ...]:
    """Equal for one job's results in two formats."""
    return *keys_in(file.location.rpartition("/")[0]), stem_of(file)


def series_of(file: File) -> str:
    """Equal for job1.csv and job2.txt."""
    return re.sub(r"\d+", "#", stem_of(file))


def stem_of(file: File) -> str:
    name = file.name.lower()
    return name.rpartition(file.suffix)[0] if file.suffix else name
