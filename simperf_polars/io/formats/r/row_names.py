"""Row names that name a term, and the counters that R adds to keep them apart: rbind turns x, x into x, x1."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import cycle, pairwise

_COUNTER = re.compile(r"(\.?[1-9][\d.]*)?")  # after several rounds of rbind there is one for each
_INTERCEPT = re.compile(r"\(Intercept\)([1-9]\d*)")
_MANY = 20  # rows; fewer of x, x1, x2 and so on may as well be so many terms


def only_count(names: Sequence[str]) -> bool:
    return all(not name.strip("0123456789.") for name in names)


def terms(names: Sequence[str]) -> tuple[list[str], bool]:
    """Take the counters off a data frame's row names where their pattern shows them, and say if the result is sure."""
    if len(set(names)) < len(names):  # R would have numbered them
        return list(names), True
    if any("..." in name for name in names):  # dplyr's way
        return [re.sub(r"\.\.\.\d+$", "", name) for name in names], True
    if repeated := _repeated_fit(names):
        return repeated, True
    known = set(names)
    stems = [_stem(name, known) for name in names]
    if len(set(stems)) == 1:
        return stems if len(names) >= _MANY else list(names), len(names) == 1
    if _take_turns(stems):
        # Where the first row of x is lost, x1 and x2 have no stem to go to.
        is_whole = not any(stem[-1:].isdigit() and count == 1 for stem, count in Counter(stems).items())
        return stems if is_whole else list(names), is_whole
    numbered = sum(stem != name for stem, name in zip(stems, names, strict=True))
    return list(names), 2 * numbered <= len(names) or _is_series(names)


def _repeated_fit(names: Sequence[str]) -> list[str] | None:
    """Find the terms of the first fit, if there are several and all of them come back in their order to the end."""
    own = match[1] if (match := _INTERCEPT.fullmatch(names[0])) else ""  # its counter, if fits were dropped before it
    first = names[0].removesuffix(own)
    periods = [i for i, name in enumerate(names[:1000]) if i > 1 and len(names) % i == 0 and _is_numbered(name, first)]
    fits = [[name.removesuffix(own) for name in names[:period]] for period in periods[:20]]
    for fit in (fit for fit in fits if all(map(_is_numbered, names, cycle(fit)))):
        is_one_stem = all(_is_numbered(term, first) for term in fit)
        repeated = fit * (len(names) // len(fit))
        if not is_one_stem and len(names) >= 3 * len(fit):
            return repeated
        if any(_made_unique(repeated, separator) == list(names) for separator in ("", ".")):
            return repeated
    return None


def _is_numbered(name: str, term: str) -> bool:
    return name.startswith(term) and _COUNTER.fullmatch(name, len(term)) is not None


def _made_unique(names: Sequence[str], separator: str) -> list[str]:
    taken, counts, made = set(names), Counter[str](), []
    for name in names:
        if counts[name]:
            while (new := f"{name}{separator}{counts[name]}") in taken:
                counts[name] += 1
            taken.add(new)
        made.append(new if counts[name] else name)
        counts[name] += 1
    return made


def _stem(name: str, known: set[str]) -> str:
    """Find the shortest of the known names that this one could be, with a counter."""
    starts = (name[:end] for end in range(len(name.rstrip("0123456789.")), len(name)))
    return next((start for start in starts if start in known and _is_numbered(name, start)), name)


def _take_turns(stems: Sequence[str]) -> bool:
    """Whether the stems are the terms of fits that lack some rows.

    If x and x1 are both terms, the stem x follows itself, and comes twice as often as the others.
    """
    counts = Counter(stems)
    common = [stem for stem, count in counts.items() if count > max(1, 0.6 * max(counts.values()))]
    follow_themselves = sum(a == b for a, b in pairwise(stems))
    return len(common) > 1 and stems[0] in common and follow_themselves <= len(stems) / 10 + 1


def _is_series(names: Sequence[str]) -> bool:
    """Whether most of the names count up, as x1, x2, x3 do."""
    split = [(stem := name.rstrip("0123456789"), int(name[len(stem) :][-15:] or -2)) for name in names]
    return 2 * sum(b == (a[0], a[1] + 1) for a, b in pairwise(split)) > len(names)
