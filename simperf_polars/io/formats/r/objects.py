"""R's objects, as far as a table can be found in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

NA_INTEGER = -(2**31)
_OF_THE_WHOLE = ("names", "dim", "dimnames")  # attributes that do not hold for a part of a vector
VECTORS = ("logical", "integer", "double", "character")


@dataclass(eq=False, slots=True)
class RObject:
    """`stored` is a NumPy array of numbers, a list of texts or of objects, or a function that makes one when needed."""

    kind: str
    stored: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    @property
    def values(self) -> Any:
        if callable(self.stored):
            make: Callable[[], Any] = self.stored
            self.stored = make()
        return self.stored

    def attribute(self, name: str) -> "RObject":
        return self.attributes.get(name, NULL)

    @property
    def texts(self) -> list[str]:
        return ["NA" if text is None else text for text in self.values] if self.kind == "character" else []

    @property
    def items(self) -> list["RObject"]:
        return self.values if self.kind in ("list", "workspace", "environment") and self.values else []

    @property
    def names(self) -> list[str]:
        names = self.attribute("names").texts
        if not names and "dimnames" in self.attributes and len(self.shape) == 1:  # as by() and tapply() give them
            names = [name for part in self.attribute("dimnames").items for name in part.texts]
        return names if any(names) and len(names) == len(self.values) else []

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").texts

    @property
    def shape(self) -> list[int]:
        dim = self.attribute("dim")
        return [int(size) for size in dim.values] if dim.kind == "integer" else []

    @property
    def is_vector(self) -> bool:
        return self.kind in VECTORS

    @property
    def is_frame(self) -> bool:
        return self.kind == "list" and "data.frame" in self.classes

    @property
    def is_failure(self) -> bool:
        """What a loop leaves where a replication failed: NULL, a lone NA, or the error that it caught."""
        if self.kind == "logical" and len(self.values) == 1 and not self.names:
            return bool(self.values[0] == NA_INTEGER)
        return self.kind == "NULL" or not {"try-error", "condition"}.isdisjoint(self.classes)

    def part(self, places: slice | Sequence[int]) -> "RObject":
        """Take some of a vector's values, with what gives them their meaning, such as levels or units."""
        values = self.values
        is_listed = isinstance(values, list) and not isinstance(places, slice)
        kept = {name: value for name, value in self.attributes.items() if name not in _OF_THE_WHOLE}
        return RObject(self.kind, [values[i] for i in cast(Any, places)] if is_listed else values[places], kept)

    def member(self, name: str) -> "RObject":
        names = self.names
        return self.items[names.index(name)] if self.items and name in names else NULL

    def describe(self) -> str:
        if self.is_frame:
            return "data frame"
        if len(self.shape) > 1:
            return "matrix" if len(self.shape) == 2 else "array"
        return next(iter(self.classes), f"{self.kind} vector" if self.is_vector else self.kind)


NULL = RObject("NULL")


def character(texts: list[str]) -> RObject:
    return RObject("character", texts)


def named_list(members: dict[str, RObject], kind: str = "list") -> RObject:
    return RObject(kind, list(members.values()), {"names": character(list(members))})


def data_frame(columns: dict[str, RObject]) -> RObject:
    frame = named_list(columns)
    frame.attributes["class"] = character(["data.frame"])
    return frame
