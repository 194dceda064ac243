"""Looking into a function: whose it is, which names it reads, and its code without comments or layout."""

import argparse
import ast
import dis
import linecache
import re
import sys
import sysconfig
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

# These, and the choice of LOAD_METHOD, depend on the lines' layout or on what else the module holds.
IDLE = {"NOP", "NOT_TAKEN", "RESUME", "EXTENDED_ARG", "PUSH_NULL", "PRECALL"}
NAMES = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"}
ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD"}
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_IDLE_FIELDS = {"annotation", "returns", "type_comment", "kind"}


@lru_cache(maxsize=1024)
def is_library(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    if package == "__main__":
        return False
    file = getattr(sys.modules.get(str(module)), "__file__", None)
    if file is None:
        return package in sys.stdlib_module_names
    return is_installed(package, file)


def is_installed(package: str, file: str) -> bool:
    if package == "simperf_polars" or file.startswith(_LIBRARIES) or "-packages" in file:
        return True
    top = next((path for path in (Path(file), *Path(file).parents) if path.stem == package), None)
    return top is not None and package in _installed_in(top.parent)


@lru_cache(maxsize=64)
def _installed_in(folder: Path) -> set[str]:
    """The packages that pip has put in any other folder, as `pip install --target` does."""
    found = set()
    for info in folder.glob("*.dist-info"):
        found.add(info.name.partition("-")[0])
        with suppress(OSError):
            found.update(re.findall(r"^\w+", (info / "RECORD").read_text(errors="replace"), re.MULTILINE))
    return found


def is_record(value: Any) -> bool:
    """Whether all its attributes are the user's."""
    return isinstance(value, SimpleNamespace | argparse.Namespace) or not is_library(type(value).__module__)


def is_written_by_user(name: str, member: Any) -> bool:
    """What Python adds to a class, a dataclass or a named tuple depends on its version."""
    if not isinstance(member, FunctionType) or name.startswith("__annotate"):
        return not name.startswith(("__", "_abc_"))
    if is_library(member.__globals__.get("__name__")):
        return not name.startswith("_")  # it may wrap the user's function
    generated = member.__code__.co_qualname.startswith("__create_fn__") or "_tuple_new" in member.__code__.co_names
    return not generated


def steps(code: CodeType) -> list[Any]:
    """What compiled code does, which comments, docstrings and the layout of its lines do not change."""
    kept = [step for step in instructions(code)[0] if step.opname not in IDLE]
    offsets = [step.offset for step in kept]
    found: list[Any] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for step in kept:
        if step.opcode in dis.hasjrel:
            argument: Any = bisect_left(offsets, step.argval)
        elif step.opname == "KW_NAMES":
            argument = code.co_consts[step.arg or 0]
        else:
            argument = _constant(step.argval)
        found.append(("LOAD_ATTR" if step.opname in ATTRIBUTES else step.opname, argument))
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
def instructions(code: CodeType) -> list[list[dis.Instruction]]:
    """List the instructions of a function, and of each one that is defined inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    first = [single for step in dis.get_instructions(code) for single in _unfused(step)]
    return [first, *(own for constant in inner for own in instructions(constant))]


def _unfused(step: dis.Instruction) -> list[dis.Instruction]:
    """From Python 3.13, two steps on one line may be fused, and the second then has no position."""
    names = re.findall(r"(?:LOAD|STORE)_FAST", step.opname)
    if len(names) < 2:
        return [step._replace(opname=names[0])] if names else [step]
    first, second = (step._replace(opname=name, argval=value) for name, value in zip(names, step.argval, strict=True))
    return [first, second._replace(positions=None)]


def names_read(code: CodeType, kinds: Collection[str] = ("LOAD_GLOBAL", "LOAD_NAME")) -> list[str]:
    return sorted({step.argval for own in instructions(code) for step in own if step.opname in kinds})


def names_in(code: CodeType) -> set[str]:
    """The globals, attributes and imports that a function names, or one that is defined inside it."""
    return {name for own in (code, *_within(code)) for name in own.co_names}


def names_in_formulas(code: CodeType, scope: Mapping[str, Any]) -> list[str]:
    """The globals that a function's text may name for a library to look up: "y ~ np.log(x)", or "age > @LIMIT"."""
    constants = [step.argval for own in instructions(code) for step in own if step.opname == "LOAD_CONST"]
    texts = [text for text in (*constants, *map(scope.get, names_read(code))) if isinstance(text, str)]
    names = {name for text in texts if "~" in text for name in re.findall(r"(\w+)[(.]", text)}
    return sorted(names.union(*(re.findall(r"@(\w+)", text) for text in texts)).intersection(scope))


def paths_read(code: CodeType, name: str) -> list[tuple[str, ...]]:
    """How each use of a variable goes on: (".trim",) for `name.trim`, ("[a", ".b") for `name["a"].b`, or else ()."""
    paths = set()
    for own in instructions(code):
        kept = [step for step in own if step.opname not in IDLE]
        for at, step in enumerate(kept):
            if (
                step.opname in NAMES or step.opname == "LOAD_CLASSDEREF" or "FROM_DICT" in step.opname
            ) and step.argval == name:
                paths.add(tuple(_keys(kept[at + 1 :])))
    return sorted(paths)


def _keys(following: list[dis.Instruction]) -> Iterator[str]:
    rest = iter(following)
    for step in rest:
        if step.opname in ATTRIBUTES:
            yield f".{step.argval}"
            continue
        after = next(rest, step)
        is_item = after.opname == "BINARY_SUBSCR" or (after.opname, after.argrepr) == ("BINARY_OP", "[]")
        if not (step.opname == "LOAD_CONST" and isinstance(step.argval, str) and is_item):
            return
        yield f"[{step.argval}"


@lru_cache(maxsize=1024)
def outline(code: CodeType, file: str) -> list[Any] | None:
    """A function as it was written, which unlike its compiled code is the same under every version of Python.

    None if no source compiles to this code: it was typed in, or its file has been edited since.
    """
    linecache.checkcache(file)
    own = steps(code)
    for compiled, node in _functions("".join(linecache.getlines(file))).get(code.co_name, ()):
        if steps(compiled) == own:
            return [own[0], _plain(node.body)]
    return None


@lru_cache(maxsize=16)
def _functions(source: str) -> dict[str, list[tuple[CodeType, _Function]]]:
    """By name. Each is given a line of its own, by which its compiled code tells which one it came from."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            nodes = dict(enumerate((n for n in ast.walk(tree) if isinstance(n, _Function)), source.count("\n") + 2))
            for line, node in nodes.items():
                for part in (node, *getattr(node, "decorator_list", ())):
                    part.lineno = part.end_lineno = line
                    part.col_offset = part.end_col_offset = 0
            module = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError):
        return {}
    found = defaultdict(list)
    for code in _within(module):
        if code.co_firstlineno in nodes:
            found[code.co_name].append((code, nodes[code.co_firstlineno]))
    return found


def _within(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _within(constant)


def _plain(node: Any) -> Any:
    """Without the empty fields, since versions of Python differ in which they have."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.JoinedStr):  # some versions put empty text between the parts of an f-string
        return ["JoinedStr", _plain([part for part in node.values if getattr(part, "value", None) != ""])]
    if isinstance(node, ast.AST):
        fields = [(name, value) for name, value in ast.iter_fields(node) if name not in _IDLE_FIELDS]
        return [type(node).__name__, *((name, _plain(value)) for name, value in fields if value not in (None, []))]
    return ascii(node)


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
