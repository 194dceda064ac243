"""R's serialization format, versions 2 and 3.

Every kind of object is walked, since nothing says how long one is, but only data is kept and nothing is run. The steps
are generators that yield the steps inside them, so that a deep formula or function cannot overflow Python's stack.
"""

import codecs
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from simperf_polars import capacity
from simperf_polars.errors import SimperfError
from simperf_polars.io.files import R_HEADER, check_whole
from simperf_polars.io.formats.r.objects import NA_INTEGER, NULL, RObject, named_list
from simperf_polars.io.formats.r.streams import ENDS_EARLY, BinaryStream, Broken, TextStream

Step = Generator[Any, Any, RObject]

_SYMBOL, _ENVIRONMENT, _TEXT, _CHARACTER, _BYTECODE, _POINTER, _WEAK, _S4 = 1, 4, 9, 16, 21, 22, 23, 25
_COMPACT, _SHARED_CODE, _NEW_SHARED_CODE, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_PAIRS = {2: "list", 3: "function", 5: "promise", 6: "call", 17: "call"}
_NUMBERS = {
    10: ("logical", "i4"),
    13: ("integer", "i4"),
    14: ("double", "f8"),
    15: ("complex", "f8"),
    24: ("raw", "u1"),
}
_LISTS = {19: "list", 20: "expression"}
_BUILT_IN = (7, 8)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_MARKERS = (241, 242, 250, 251, 252, 253)  # R's own environments, and an argument or a variable with no value
_CODE_PAIRS, _CODE_PAIRS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
BYTES_OF_AN_OBJECT = 100  # about what one takes in memory, however little it takes in the file


def parse(content: bytes, name: object, encoding: str | None) -> tuple[RObject, list[str]]:
    """Read the object in an .rds file or the workspace in an .RData file, and list the texts of no known encoding.

    Objects that were appended to the file make one list.
    """
    objects, guessed, start = [], [], 0
    while header := R_HEADER.match(content, start):
        form, start = header[2] or header[3], header.end()
        order = ">" if form == b"X" else "<"
        stream = TextStream(content, start) if form == b"A" else BinaryStream(content, start, order)
        version, _, _ = stream.integer(), stream.integer(), stream.integer()
        if version not in (2, 3):
            raise SimperfError(f"{name} is an R file of version {version}, and only versions 2 and 3 are read.")
        declared = stream.text(stream.integer()).decode("latin-1") if version == 3 else ""
        parser = _Parser(stream, name, encoding or _known(declared))
        root = run(parser.read_object(), name)
        objects.append(RObject("workspace", root.items, root.attributes) if header[1] else root)
        guessed += parser.guessed
        start = stream.position
    if not objects:
        raise Broken("it does not start as R's files do")
    return RObject("list", objects) if objects[1:] else objects[0], guessed


def run(first: Step, name: object) -> RObject:
    """Each step is sent the result of the step that it yields."""
    steps, result, deepest = [first], NULL, capacity.NESTING.value
    is_new = True
    while steps:
        try:
            steps.append(next(steps[-1]) if is_new else steps[-1].send(result))
            is_new = True
        except StopIteration as finished:
            steps.pop()
            result, is_new = finished.value, False
        if len(steps) > deepest:
            capacity.NESTING.check(len(steps), f"The R objects in {name} are nested too deeply.")
    return result


def _known(encoding: str) -> str:
    """Under the C locale R declares ASCII, and passes other bytes through."""
    try:
        b"a".decode(encoding)
        return "utf-8" if codecs.lookup(encoding).name == "ascii" else encoding
    except (LookupError, ValueError):
        return "utf-8"


class _Parser:
    def __init__(self, stream: BinaryStream | TextStream, name: object, encoding: str) -> None:
        self._stream, self._name, self._encoding = stream, name, encoding
        self._references: list[RObject] = []
        self._decoded: dict[tuple[int, bytes], str] = {}
        self._unpacked = 0
        self.guessed: list[str] = []

    def read_object(self, flags: int | None = None) -> Step:
        stream = self._stream
        flags = stream.integer() if flags is None else flags
        code = flags & 255
        if code == _NULL:
            return NULL
        if code == _REFERENCE:
            if not 0 < (index := flags >> 8 or stream.integer()) <= len(self._references):
                raise Broken("it refers to an object that it does not hold")
            return self._references[index - 1]
        if code in _NUMBERS:
            kind, dtype = _NUMBERS[code]
            item = RObject(kind, stream.numbers(dtype, self._length() * (2 if kind == "complex" else 1)))
        elif code == _CHARACTER:
            item = RObject("character", [self._text() for _ in range(self._length())])
        elif code in _LISTS:
            item = RObject(_LISTS[code], [])
            self._reserve((length := self._length()) * BYTES_OF_AN_OBJECT)
            for _ in range(length):
                item.stored.append((yield self.read_object()))
        elif code in _PAIRS:
            return (yield from self._pairs(flags))
        elif code == _SYMBOL:
            return self._remembered(RObject("symbol", [self._text()]))
        elif code == _COMPACT:
            return (yield from self._compact())
        elif code == _ENVIRONMENT:
            return (yield from self._environment())
        else:
            item = yield from self._opaque(code)
        if flags & _HAS_ATTRIBUTES:
            item.attributes = _by_name((yield self.read_object()))
        return item

    def _opaque(self, code: int) -> Step:
        """What holds no data is only stepped over."""
        item = RObject("S4 object" if code == _S4 else "internal object")
        if code in _NAMED_ENVIRONMENTS:
            self._stream.integer()
            for _ in range(self._length()):
                self._text()
            self._remembered(item)
        elif code in (_POINTER, _WEAK):
            self._remembered(item)
            for _ in range(2 if code == _POINTER else 0):
                yield self.read_object()
        elif code in _BUILT_IN:
            self._stream.text(self._length())
        elif code == _BYTECODE:
            self._stream.integer()
            yield self._bytecode()
        elif code not in (*_MARKERS, _S4):
            raise Broken(f"it has an object of type {code}, which R does not write")
        return item

    def _remembered(self, item: RObject) -> RObject:
        self._references.append(item)
        return item

    def _length(self) -> int:
        length = self._stream.integer()
        if length == -1:
            length = (self._stream.integer() << 32) + self._stream.integer() % 2**32
        if length < 0 or not self._stream.has_room_for(length):
            raise Broken(ENDS_EARLY)
        return length

    def _reserve(self, size: int) -> None:
        check_whole(self._name, self._unpacked + size)
        self._unpacked += size

    def _text(self) -> str | None:
        flags, size = self._stream.integer(), self._stream.integer()
        if flags & 255 != _TEXT:
            raise Broken("something else stands where a text should")
        if size == -1:
            return None
        key = flags, self._stream.text(size)
        if key not in self._decoded:
            try:
                text = key[1].decode("utf-8" if flags & _UTF_8 else "cp1252" if flags & _LATIN_1 else self._encoding)
            except UnicodeError:
                self.guessed.append(text := key[1].decode("cp1252", "backslashreplace"))
            self._decoded[key] = text
        return self._decoded[key]

    def _pairs(self, flags: int) -> Step:
        """A chain of tagged values: attributes, a workspace, a call or a function."""
        kind, names, values = _PAIRS[flags & 255], [], []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                yield self.read_object()
            tag = (yield self.read_object()) if flags & _HAS_TAG else NULL
            names.append(tag.stored[0] if tag.kind == "symbol" else "")
            values.append((yield self.read_object()))
            flags = self._stream.integer()
        if flags != _NULL:
            names.append("")
            values.append((yield self.read_object(flags)))
        return RObject("list", values, {"names": RObject("character", names)}) if kind == "list" else RObject(kind)

    def _environment(self) -> Step:
        self._stream.integer()
        item = self._remembered(RObject("environment"))
        yield self.read_object()
        chains = [(yield self.read_object()), *(yield self.read_object()).items]
        yield self.read_object()
        bound = named_list({name: value for chain in chains for name, value in _by_name(chain).items()})
        item.stored, item.attributes = bound.stored, bound.attributes
        return item

    def _bytecode(self) -> Step:
        yield self.read_object()
        for _ in range(self._length()):
            code = self._stream.integer()
            yield self._bytecode() if code == _BYTECODE else self._compiled_call(code)
        return NULL

    def _compiled_call(self, code: int) -> Step:
        while code in (_NEW_SHARED_CODE, *_CODE_PAIRS, *_CODE_PAIRS_WITH_ATTRIBUTES):
            if code == _NEW_SHARED_CODE:
                _, code = self._stream.integer(), self._stream.integer()
            if code in _CODE_PAIRS_WITH_ATTRIBUTES:
                yield self.read_object()
            yield self.read_object()
            yield self._compiled_call(self._stream.integer())
            code = self._stream.integer()
        if code == _SHARED_CODE:
            self._stream.integer()
        else:
            yield self.read_object()
        return NULL

    def _compact(self) -> Step:
        description, state, attributes = (
            (yield self.read_object()),
            (yield self.read_object()),
            (yield self.read_object()),
        )
        form = next((part.stored[0] or "" for part in description.items[:1] if part.kind == "symbol"), "")
        if form.startswith("arrow::") and state.is_vector:  # the arrow package stores the plain vector
            return RObject(state.kind, state.stored, state.attributes | _by_name(attributes))
        return RObject(*_expansion(form, state, self._reserve), _by_name(attributes))


def _by_name(pairs: RObject) -> dict[str, RObject]:
    return dict(zip(pairs.attribute("names").texts, pairs.items, strict=False))


def _expansion(form: str, state: RObject, reserve: Callable[[int], None]) -> tuple[str, Any]:
    """The vector's kind, and its values or a function that makes them. `reserve` may refuse a number of bytes."""
    inner = next(iter(state.items), None)
    if form in ("compact_intseq", "compact_realseq") and _is_sequence(state):
        length, start, step = map(int, state.values)

        def sequence() -> Any:
            reserve(8 * length)
            return np.arange(start, start + step * length, step).astype("i4" if form == "compact_intseq" else "f8")

        return "integer" if form == "compact_intseq" else "double", sequence
    if form.startswith("wrap_") and inner:
        return inner.kind, inner.stored
    if form == "deferred_string" and inner and inner.kind in ("integer", "double"):
        return "character", lambda: [_spelled(number) for number in inner.values.tolist()]
    return f"vector of the kind {form!r}, which only its own package can read", ()


def _is_sequence(state: RObject) -> bool:
    if state.kind != "double" or len(state.values) != 3:
        return False
    length, start, step = state.values
    return bool(0 <= length < 2**53 and abs(start) < 2**53 and abs(step) == 1)


def _spelled(number: float) -> str | None:
    """As R's as.character does: 15 digits, and with an exponent where that is shorter."""
    if isinstance(number, int):
        return None if number == NA_INTEGER else str(number)
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    return min(fixed, np.format_float_scientific(rounded, trim="-"), key=len)
