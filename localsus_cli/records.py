"""Typed objects to and from JSON. A class's fields are its keys, in their order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from types import UnionType
from typing import Any, Literal, TypeVar, Union, dataclass_transform, get_args, get_origin

Record = dict[str, Any]  # strict JSON: plain types, and None where a number would not be finite
Gaps = Mapping[type, Callable[[Record], Record]]  # what stands in for the keys that a record lacks
T = TypeVar("T")


def derived(compute: Callable[[Any], T], *, init: Literal[False] = False) -> T:
    """A field that follows from the others. It is written, and never read back."""
    return field(default=property(compute), init=init)  # type: ignore[return-value]


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field, derived))
class Typed:
    """A subclass is a dataclass. A field that defaults to None has no key while it is None."""

    def __init_subclass__(cls) -> None:
        # Every generated method costs time at each start, so mypy alone keeps these frozen.
        dataclass(cls, kw_only=True, eq=False, repr=False)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({vars(self)})"


class Inline(Typed):
    """Keys that come and go together, and stand among those of the object that holds them."""


def to_record(value: Any) -> Any:
    if is_dataclass(value):
        record: Record = {}
        for each in fields(value):
            if isinstance(item := getattr(value, each.name), Inline):
                record |= to_record(item)
            elif not (item is None and each.default is None and (isinstance(value, Typed) or each.metadata)):
                record[each.name] = to_record(item) if class_in(each.type) else item
        return record
    if isinstance(value, dict):
        return {key: to_record(item) for key, item in value.items()}
    return type(value)(map(to_record, value)) if isinstance(value, list | tuple) else value


def from_record(kind: Any, value: Any, gaps: Gaps) -> Any:
    """`kind` is an annotation. Keys that it doesn't know are passed over."""
    if not (isinstance(value, dict | list) and class_in(kind)):
        return value
    if get_origin(kind) in (Union, UnionType):
        return from_record(next(filter(class_in, get_args(kind))), value, gaps)
    if get_origin(kind) and isinstance(value, list):
        return [from_record(get_args(kind)[0], item, gaps) for item in value]
    if isinstance(value, list):
        raise TypeError(f"a list stands where a {kind.__name__} belongs")
    if get_origin(kind):
        return {key: from_record(get_args(kind)[1], item, gaps) for key, item in value.items()}
    record, found = gaps[kind](value) | value if kind in gaps else value, {}
    for each in fields(kind):
        if (inner := class_in(each.type)) and issubclass(inner, Inline):
            if fields(inner)[0].name in record:
                found[each.name] = from_record(inner, record, gaps)
        elif each.init and each.name in record:
            found[each.name] = from_record(each.type, record[each.name], gaps)
    return kind(**found)


def class_in(kind: Any) -> Any:
    """The dataclass that an annotation mentions, or None."""
    if isinstance(kind, type) and is_dataclass(kind):
        return kind
    return next(filter(None, map(class_in, get_args(kind))), None)
