"""What a function's compiled code does, which comments, docstrings and the layout of its lines do not change."""

import dis
import re
from bisect import bisect_left
from functools import lru_cache
from types import CodeType
from typing import Any

# These, and the choice of LOAD_METHOD, depend on the lines' layout or on what else the module holds.
_IDLE = {"NOP", "NOT_TAKEN", "RESUME", "EXTENDED_ARG", "PUSH_NULL", "PRECALL"}
_NAMES = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"}
_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD"}
_ITEMS = {"STORE_SUBSCR", "STORE_SLICE"}
_CHANGERS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "discard", "clear", "put"}


def steps(code: CodeType) -> list[Any]:
    kept = [step for step in _instructions(code)[0] if step.opname not in _IDLE]
    offsets = [step.offset for step in kept]
    found: list[Any] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for step in kept:
        if step.opcode in dis.hasjrel:
            argument: Any = bisect_left(offsets, step.argval)
        elif step.opname == "KW_NAMES":
            argument = code.co_consts[step.arg or 0]
        else:
            argument = _constant(step.argval)
        found.append(("LOAD_ATTR" if step.opname in _ATTRIBUTES else step.opname, argument))
    handlers: list[Any] = getattr(dis.Bytecode(code), "exception_entries", [])
    guarded = {
        i: bisect_left(offsets, h.target) for h in handlers for i, at in enumerate(offsets) if h.start <= at < h.end
    }
    return [*found, guarded]


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return steps(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


@lru_cache(maxsize=256)
def _instructions(code: CodeType) -> list[list[dis.Instruction]]:
    """Of the function, and of each one that is defined inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    first = [single for step in dis.get_instructions(code) for single in _unfused(step)]
    return [first, *(own for constant in inner for own in _instructions(constant))]


def _unfused(step: dis.Instruction) -> list[dis.Instruction]:
    """From Python 3.13, two steps on one line may be fused, and the second then has no position."""
    names = re.findall(r"(?:LOAD|STORE)_FAST", step.opname)
    if len(names) < 2:
        return [step._replace(opname=names[0])] if names else [step]
    first, second = (step._replace(opname=name, argval=value) for name, value in zip(names, step.argval, strict=True))
    return [first, second._replace(positions=None)]


def names_read(code: CodeType, kinds: tuple[str, ...] = ("LOAD_GLOBAL", "LOAD_NAME")) -> list[str]:
    return sorted({step.argval for own in _instructions(code) for step in own if step.opname in kinds})


def attributes_read(code: CodeType) -> list[str]:
    return names_read(code, tuple(_ATTRIBUTES))


def keys_read(code: CodeType, name: str) -> list[str] | None:
    """The keys, if every use of this variable is like `name.key` or `name["key"]`."""
    keys = set()
    for own in _instructions(code):
        kept = [step for step in own if step.opname not in _IDLE]
        for step, after, last in zip(kept, kept[1:], [*kept[2:], kept[-1]], strict=False):
            if step.opname in _NAMES and step.argval == name:
                indexed = after.opname == "LOAD_CONST" and (last.opname == "BINARY_SUBSCR" or last.argrepr == "[]")
                if not (isinstance(after.argval, str) and (indexed or after.opname in _ATTRIBUTES)):
                    return None
                keys.add(after.argval)
    return sorted(keys) or None


def names_assigned(code: CodeType) -> list[str]:
    """With `global` or `nonlocal`."""
    outer = set(names_read(code, ("STORE_DEREF",))) & set(code.co_freevars)
    return [*names_read(code, ("STORE_GLOBAL",)), *outer]


def paths_changed(code: CodeType) -> set[tuple[str, ...]]:
    """What it changes in place: ("calls",) for `calls.append(1)`, and ("self", "cache") for `self.cache[n] = 1`."""
    changed = set()
    for own in _instructions(code):
        paths: dict[Any, tuple[str, ...]] = {}  # by where in the source each starts, as an expression on it does too
        for step in own:
            start = step.positions and (step.positions.lineno, step.positions.col_offset)
            if start not in paths and None in paths and step.opname in {*_ITEMS, *_ATTRIBUTES, "STORE_ATTR"}:
                paths[start] = paths[None]
            if step.opname in _NAMES or step.opname == "LOAD_FAST":
                paths[start] = (step.argval,)
            elif start not in paths:
                continue
            elif step.opname in _ITEMS or (step.opname in _ATTRIBUTES and step.argval in _CHANGERS):
                changed.add(paths[start])
            elif step.opname == "STORE_ATTR":
                changed.add((*paths[start][:1], step.argval))
            elif step.opname in _ATTRIBUTES:
                paths[start] += (step.argval,)
    return changed
