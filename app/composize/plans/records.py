"""Typed values, to JSON and back.

What comes back is never validated. It was checked when it was made, perhaps by an older release
with other bounds, and it must open all the same.
"""

import functools
import math
import types
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, ConfigDict
from typing_extensions import is_typeddict

Json = dict[str, Any]


class Record(BaseModel):
    """Its JSON holds only the fields that it was given."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        return cast(Self, cls.model_construct(**rebuilt_parts(stored, cls)))

    def __bool__(self) -> Literal[True]:
        """So that mypy follows `record and record.field`."""
        return True

    def given(self) -> Json:
        given = self.model_fields_set
        return {name: value for name, value in self.__dict__.items() if name in given}

    def dump(self) -> Json:
        return dict(plain(self))


def plain(value: Any) -> Any:
    """As JSON would return it. NaN and infinity become None."""
    if value is None or type(value) in (str, int, bool):  # most values, and the test is quick
        return value
    if isinstance(value, Record):
        value = value.given()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The types that an annotation allows, without None and without constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return tuple(kind for part in get_args(annotation) for kind in alternatives(part))
    return () if annotation is type(None) else (annotation,)


@functools.cache
def annotations_of(owner: Any) -> dict[str, Any]:
    if isinstance(owner, type) and issubclass(owner, Record):
        return {name: field.annotation for name, field in owner.model_fields.items()}
    return get_type_hints(owner)


def rebuilt_parts(stored: Mapping[str, Any], owner: Any) -> Json:
    """Those that a class or a function has a name for."""
    known = annotations_of(owner)
    return {name: rebuilt(part, known[name]) for name, part in stored.items() if name in known}


_alternatives = functools.cache(alternatives)


def rebuilt(value: Any, annotation: Any) -> Any:
    """The opposite of `plain`. Of several records, it takes the one that knows the most names."""
    if not isinstance(value, dict | list):
        return float(value) if type(value) is int and float in _alternatives(annotation) else value
    kind, *others = _alternatives(annotation)
    if get_origin(kind) is list:
        item = get_args(kind)[0]
        return value if item in (int, float) else [rebuilt(part, item) for part in value]
    if isinstance(value, list):
        named = hasattr(kind, "_fields")
        return kind(*map(rebuilt, value, annotations_of(kind).values())) if named else value
    if get_origin(kind) is dict:
        return {name: rebuilt(part, get_args(kind)[1]) for name, part in value.items()}
    if hasattr(kind, "restore"):
        model = max([kind, *others], key=lambda model: len(annotations_of(model).keys() & value))
        return model.restore(value)
    return rebuilt_parts(value, kind) if is_typeddict(kind) else value
