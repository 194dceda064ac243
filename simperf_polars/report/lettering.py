"""How wide a text is when it is set in type, near enough to lay out a page, and where its lines break."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

Size = Callable[[str], float]

_EMS = {
    **dict.fromkeys(" .,", 0.25),
    **dict.fromkeys("ijlt:;'|!/", 0.28),
    **dict.fromkeys("()[]frI", 0.333),
    **dict.fromkeys("-−+=<>", 0.564),
    **dict.fromkeys("mw%&", 0.833),
    **dict.fromkeys("MW@", 0.94),
}
_WORD = re.compile(r"\S+(?: = \S+)? *")  # "n = 50" stays on one line


@lru_cache(maxsize=4_096)
def ems(text: str) -> float:
    """In multiples of the font's size. It is exact for the digits and signs of a figure in Times."""
    return sum(map(_ems, text))


def _ems(character: str) -> float:
    if character in _EMS:
        return _EMS[character]
    if unicodedata.combining(character):
        return 0
    if unicodedata.east_asian_width(character) in "WF":
        return 1
    return 0.72 if character.isupper() else 0.5


def wrapped(text: str, room: float, size: Size = ems) -> list[str]:
    """Lines of at most `room`. A longer word breaks after an underscore or the like, and else runs over."""
    if size(text) <= room:
        return [text]
    lines = [""]
    for word in _WORD.findall(text):
        for part in [word] if size(word.rstrip()) <= room else re.split(r"(?<=[ _/-])(?=[^\W\d]|=)", word):
            if lines[-1] and size((lines[-1] + part).rstrip()) > room:
                lines.append("")
            lines[-1] += part
    return [line.rstrip() for line in lines]
