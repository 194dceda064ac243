"""A function as it was written. Unlike its compiled code, that is the same under every version of Python."""

import ast
import linecache
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from simperf_polars.runner.store import bytecode

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_IDLE_FIELDS = {"annotation", "returns", "type_comment", "kind"}


@lru_cache(maxsize=1024)
def outline(code: CodeType, file: str) -> list[Any] | None:
    """None if there is no source that compiles to this code: it was typed in, or its file has been edited since."""
    linecache.checkcache(file)
    steps = bytecode.steps(code)
    for compiled, node in _functions("".join(linecache.getlines(file))).get(code.co_name, ()):
        if bytecode.steps(compiled) == steps:
            return [steps[0], _plain(node.body)]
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
