"""The base of every input model: forgiving about form, strict about meaning.

Names and choices may be in any letter case, and numbers may be text with a decimal comma or a
percent sign. A blank is the same as leaving the input out. Every fault is reported at once, each
at its field.
"""

import re
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from composize.datasets.numbers import DecimalMark, quoted, read_number
from composize.faults import REQUIRED, field_fault
from composize.studies.names import normal_name, unknown_name

MAX_NAMES = 200
_TRUSTED = {"trusted": True}


class Problem(NamedTuple):
    """`field` is a dotted path, such as `levels.0.margin`; empty for the input as a whole."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InvalidInput(ValueError):
    """The inputs cannot be used. `problems` names each faulty field and the cause."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__("\n".join(map(str, self.problems)))


def described(
    default: Any, label: str, text: str, group: str = "", unit: str = "", **options: Any
) -> Any:
    """A field with all that the form, OpenAPI and the docs say about it.

    `rare=True` folds it away, `labels` names its choices, and `when` = (field, values) shows it
    only for those values. A unit of "time" stands for the chosen time unit.
    """
    extra = {"group": group, "unit": unit}
    extra |= {key: options.pop(key) for key in ("rare", "labels", "when") if key in options}
    return Field(default, title=label, description=text, json_schema_extra=dict(extra), **options)


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The types that an annotation allows, without None and without constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return tuple(kind for part in get_args(annotation) for kind in alternatives(part))
    return () if annotation is type(None) else (annotation,)


def split_list(text: str, numeric: bool) -> list[str]:
    """Lists use semicolons. Commas do too, where they cannot be decimal marks."""
    separator = r"[;\n]"
    if not re.search(separator, text) and (not numeric or "." in text or ", " in text):
        separator = ","
    return [part.strip() for part in re.split(separator, text) if part.strip()]


def coerce(value: Any, annotation: Any, decimal: DecimalMark | None) -> Any:
    """Turn text into the annotated type, as far as it plainly is one."""
    kinds = alternatives(annotation)
    lists = [kind for kind in kinds if get_origin(kind) is list]
    if lists and (isinstance(value, list | tuple) or len(kinds) == 1):
        item = get_args(lists[0])[0]
        if isinstance(value, str):
            value = split_list(value, numeric=alternatives(item)[0] in (int, float))
        value = value if isinstance(value, list | tuple) else [value]
        return [coerce(part, item, decimal) for part in value]
    kind = kinds[0]
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    numeric = kind in (int, float) or (bool(choices) and isinstance(choices[0], int))
    if numeric and isinstance(value, bool):
        raise ValueError("This must be a number.")
    if numeric and isinstance(value, str):
        value = read_number(value, decimal, whole=kind is not float)
    if numeric and isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # which also turns −0.0 into 0, so that equal inputs have one id
    if kind is str and isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.15g}" if abs(value) < 1e300 else str(value)
    if isinstance(value, str):
        if not all(c.isprintable() or c in "\u00a0\u202f\u200c\u200d" for c in value.strip()):
            raise ValueError("Line breaks and control characters are not allowed.")
        return normal_name(value) if choices or kind is bool else value.strip()
    return value


def _problems_in(error: ValidationError) -> list[Problem]:
    return [Problem(".".join(map(str, e["loc"])), field_fault(e)) for e in error.errors()]


class Inputs(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def read(cls, raw: Any, decimal: DecimalMark | None = None) -> Self:
        """Validate a user's inputs, or raise InvalidInput."""
        try:
            return cls.model_validate(raw, context={"decimal": decimal})
        except ValidationError as error:
            raise InvalidInput(_problems_in(error)) from None

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild inputs that were validated before."""
        return cls.model_validate(stored, context=_TRUSTED)

    def dump(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        """The names that are required because of the other, not yet validated, inputs."""
        return ()

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A chance to rewrite the raw inputs."""
        return given

    def conflicts(self) -> Iterator[Problem]:
        """Faults that involve more than one field."""
        yield from ()

    @field_validator("*", mode="before")
    @classmethod
    def _from_text(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        return coerce(value, annotation, (info.context or {}).get("decimal"))

    @classmethod
    def _known_names(cls, raw: Mapping[Any, Any]) -> tuple[dict[str, Any], list[Problem]]:
        given: dict[str, Any] = {}
        if len(raw) > MAX_NAMES:
            return given, [Problem("", f"At most {MAX_NAMES} inputs can be given.")]
        problems = []
        for written, value in raw.items():
            name = normal_name(str(written))
            if name not in cls.model_fields:
                shown = quoted(str(written))[1:-1]
                problems.append(Problem(shown, unknown_name(str(written), cls.model_fields)))
            elif name in given and given[name] != value:
                problems.append(Problem(name, "This is given twice, with different values."))
            elif value is not None and not (isinstance(value, str) and not value.strip()):
                given[name] = value
        return given, problems

    @model_validator(mode="wrap")
    @classmethod
    def _all_faults(
        cls, raw: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        if not isinstance(raw, Mapping):
            return handler(raw)
        given, problems = cls._known_names(raw)
        if info.context == _TRUSTED:
            return handler(given)
        given = cls.prepared(given)
        problems += [Problem(name, REQUIRED) for name in cls.needed(given) if name not in given]
        try:
            value = handler(given)
        except ValidationError as error:
            problems += _problems_in(error)
        problems = problems or list(value.conflicts())
        if not problems:
            return value
        details = [
            InitErrorDetails(
                type=PydanticCustomError("invalid", "{message}", {"message": message}),
                loc=tuple(field.split(".")) if field else (),
                input=None,
            )
            for field, message in dict.fromkeys(problems)
        ]
        raise ValidationError.from_exception_data(cls.__name__, details)


def within_bounds(model: type[Inputs], name: str, value: float) -> float:
    """The nearest value that the field allows."""
    for bound in model.model_fields[name].metadata:
        value = min(max(value, getattr(bound, "ge", value)), getattr(bound, "le", value))
        value = min(value, 0.99 * bound.lt) if hasattr(bound, "lt") else value
    return value


def under(prefix: str, problems: Iterable[Problem]) -> list[Problem]:
    """Problems of a nested input, as seen from outside it."""
    return [
        Problem(f"{prefix}.{field}" if field else prefix, message) for field, message in problems
    ]
