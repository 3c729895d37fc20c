"""The base of every group of options: typed fields, checked with messages fit for users."""

import re
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, Literal, Self, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from blindcomm.inputs.arrays import as_vector, described
from blindcomm.inputs.errors import FieldError, InputError, shown, under, unknown
from blindcomm.inputs.numbers import as_number

_EXPONENT = re.compile(r"\d+\.?\d*[eE]\+?\d{1,2}")

Kind = TypeVar("Kind", bound="Options")


class Options(BaseModel):
    """An immutable group of options. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            given = dict(given)
            for key, value in given.items():
                if key not in cls.model_fields:
                    raise FieldError((str(key),), unknown("key", key, cls.model_fields))
                with under(key):
                    given[key] = _for_type(value, cls.model_fields[key].annotation)
        return given

    @classmethod
    def parse(cls, given: object) -> Self:
        """Validate a mapping, and raise a `FieldError` for its first mistake."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise _explain(error.errors()[0]) from None


def parse_typed(given: object, what: str, kinds: Mapping[str, type[Kind]]) -> Kind:
    """One of these kinds, such as channels, from a mapping with its `type` and options."""
    if not isinstance(given, Mapping):
        article = "an" if what[0] in "aeiou" else "a"
        raise InputError(f"expected {article} {what}'s type and options, got {shown(given)}")
    options = dict(given)
    if "type" not in options:
        for key in options:
            if not any(key in kind.model_fields for kind in kinds.values()):
                raise FieldError((key,), unknown("key", key, ["type"]))
        raise FieldError(("type",), f"this key is required; the choices are: {', '.join(kinds)}")
    if str(name := options.pop("type")).lower() not in kinds:
        raise FieldError(("type",), unknown(what, name, kinds))
    return kinds[name.lower()].parse(options)


def write_typed(options: Any) -> dict[str, Any]:
    """The inverse of `parse_typed`, with all defaults filled in."""
    return {"type": options.name, **options.model_dump(mode="json")}


def parse_each(parse: Callable[[Any], Kind], entries: Sequence[Any]) -> tuple[Kind, ...]:
    """The entries of a list. A mistake is named by its index."""
    parsed = []
    for index, entry in enumerate(entries):
        with under(index):
            parsed.append(parse(entry))
    return tuple(parsed)


def _for_type(value: Any, kind: Any) -> Any:
    """A value in the form in which pydantic takes it for a field of this type."""
    kinds = (kind, *get_args(kind))
    members = kinds[1:] if get_origin(kind) in (Union, UnionType) else (kind,)
    members = tuple(
        one for one in members if one is not NoneType and get_origin(one) is not Literal
    )
    if members == (tuple[float, ...],) and np.ndim(np.asarray(value, object)) > 1:
        value = as_vector(value)
    elif members and all(one in (bool, int, float) for one in members):
        value = as_number(value)
    if isinstance(value, bool) and bool not in kinds:
        raise FieldError((), f"this is no yes-or-no option, got {value}")
    # PyYAML leaves 1e5 as text, which pydantic takes for a float but not for an int.
    if int in kinds and isinstance(value, str) and _EXPONENT.fullmatch(value):
        return float(value)
    return value


def _explain(problem: Mapping[str, Any]) -> FieldError:
    path, value, context = problem["loc"], problem["input"], problem.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, FieldError):
        return cause.under(*path)
    if cause is not None:
        return FieldError(path, str(cause))
    if problem["type"] == "missing":
        return FieldError(path, "this key is required")
    if problem["type"] == "literal_error" and isinstance(value, str):
        choices = re.findall(r"'([^']*)'", context["expected"])
        if choices:
            return FieldError(path, unknown("value", value, choices))
    if problem["type"] in ("model_type", "dict_type"):
        return FieldError(path, f"expected keys and values, got {shown(value)}")
    if problem["type"] == "tuple_type":
        return FieldError(path, f"expected a list, got {shown(value)}")
    reason = problem["msg"].removeprefix("Input ").split(", unable")[0].split(", got")[0]
    return FieldError(path, f"{reason}, got {described(value)}")
