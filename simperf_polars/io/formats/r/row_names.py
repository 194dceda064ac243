"""Row names that name a term, and the counters that R adds to keep them apart: rbind turns x, x into x, x1.

A term may itself be called x1, so the counters come off only where the order of the names shows them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import cycle, pairwise, takewhile

TERMS = "\0terms"  # in place of row.names, for the names of a vector or a matrix, which R never numbers
_COUNTER = re.compile(r"(\.?[1-9][\d.]*)?")  # after several rounds of rbind there is one for each
_NUMBERED_INTERCEPT = re.compile(r"(?:\(Intercept\)|X\.Intercept\.)(\.?[1-9][\d.]*)")  # no model has such a term
_SEVERAL = 5  # fits; fewer may as well be the powers or lags of one
_MANY = 20  # rows; fewer of x, x1, x2 and so on may as well be so many terms


def only_count(names: Sequence[str]) -> bool:
    return all(not name.strip("0123456789.") for name in names)


def terms(names: Sequence[str]) -> tuple[list[str], bool]:
    """Take the counters off a data frame's row names where their pattern shows them, and say if the result is sure."""
    names = list(names)
    if len(set(names)) < len(names):  # R would have numbered them
        return names, True
    if any("..." in name for name in names):  # dplyr's way
        return [re.sub(r"\.\.\.\d+$", "", name) for name in names], True
    has_fits = any(map(_NUMBERED_INTERCEPT.fullmatch, names))
    if fit := _repeated_fit(names):
        count = len(names) // len(fit)
        second = {name.removeprefix(term) for term, name in zip(fit, names[len(fit) :], strict=False)}  # fit's counters
        starts_at_one = bool(second & {"1", ".1"})
        if len(fit) == 1 and not has_fits and (starts_at_one or count >= _SEVERAL):
            return fit * count if count >= _MANY else names, False
        if has_fits or count >= _SEVERAL or (starts_at_one and count > 2) or second == {".1"}:
            own, is_sure = terms(fit)  # which an earlier round of rbind may have made
            return own * count, is_sure
        return names, not starts_at_one
    known = set(names)
    stems = [_stem(name, known) for name in names]
    if _are_terms(stems, names, has_fits=has_fits):
        return stems, True
    return names, not (has_fits or _may_have_counters(names, stems))


def _repeated_fit(names: Sequence[str]) -> list[str] | None:
    """Find the terms of the first fit, if all of them come back in their order to the end."""
    own = match[1] if (match := _NUMBERED_INTERCEPT.fullmatch(names[0])) else ""  # if fits were dropped before it
    periods = (i for i in range(1, len(names)) if len(names) % i == 0 and all(n.endswith(own) for n in names[:i]))
    firsts = ([name.removesuffix(own) for name in names[:period]] for period in periods)
    fits = [fit for fit in firsts if all(map(_is_numbered, names, cycle(fit)))]
    # Fits that were dropped after a second round leave counters in no order. Then only distinct terms show the period.
    in_order = (fit for fit in fits if _count_up(names, fit * (len(names) // len(fit))))
    distinct = (fit for fit in fits if not all(_is_numbered(term, fit[0]) for term in fit))
    return next(in_order, None) or next(distinct, None)


def _is_numbered(name: str, term: str) -> bool:
    return name.startswith(term) and _COUNTER.fullmatch(name, len(term)) is not None


def _count_up(names: Sequence[str], stems: Sequence[str]) -> bool:
    """Whether each stem's counters rise, as in one round of rbind. If x1 is a term too, x11 comes before x3."""
    last: dict[str, tuple[int, str]] = {}
    for name, stem in zip(names, stems, strict=True):
        if (len(name), name) < last.get(stem, (0, "")):
            return False
        last[stem] = len(name), name
    return True


def _stem(name: str, known: set[str]) -> str:
    """Find the shortest of the known names that this one could be, with a counter."""
    starts = (name[:end] for end in range(len(name.rstrip("0123456789.")), len(name)))
    return next((start for start in starts if start in known and _is_numbered(name, start)), name)


def _are_terms(stems: Sequence[str], names: Sequence[str], *, has_fits: bool) -> bool:
    """Whether the stems are the terms of fits that lack some rows, or were sorted."""
    counts = Counter(stems)
    if any(stem[-1:].isdigit() and count == 1 for stem, count in counts.items()):
        return False  # where the first row of x is lost, x1 and x2 have no stem to go to
    first_fit = [stems[0], *takewhile(stems[0].__ne__, stems[1:])]
    if len(set(first_fit)) < len(first_fit):
        return False  # x and x1 are both terms
    follow_themselves = sum(a == b for a, b in pairwise(stems))
    take_turns = sum(count >= _SEVERAL for count in counts.values()) > 1 and 2 * follow_themselves < len(stems)
    if _count_up(names, stems):
        return has_fits or take_turns
    # After several rounds, the first fit must have every term. A stem that stood for two would come twice as often.
    return (
        take_turns and set(names[: len(counts)]) == counts.keys() and min(counts.values()) > 0.8 * max(counts.values())
    )


def _may_have_counters(names: Sequence[str], stems: Sequence[str]) -> bool:
    """Whether names that stay as they are look less like one fit's terms than like those of many."""
    if "(Intercept)" in names:  # only once
        return False
    numbered = [stem for stem, name in zip(stems, names, strict=True) if stem != name]
    if _is_series(names):  # x1, x2, x3 are terms, unless x is there too
        return 2 * sum(not stem[-1:].isdigit() for stem in numbered) > len(names)
    with_digits = sum(name[-1:].isdigit() for name in names)
    return 2 * len(numbered) > len(names) or (len(names) >= _MANY and with_digits == len(names))


def _is_series(names: Sequence[str]) -> bool:
    """Whether the names count up, and mostly by one, as x1, x2, x3 do."""
    split = [(stem := name.rstrip("0123456789"), int(name[len(stem) :][-15:] or -2)) for name in names]
    steps = sum(b == (a[0], a[1] + 1) for a, b in pairwise(split))
    return 2 * steps > len(names) and _count_up(names, [stem for stem, _ in split])
