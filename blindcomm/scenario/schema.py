"""A JSON Schema of the scenario, for completion and checks in editors."""

import inspect
from collections.abc import Mapping
from typing import Any

from pydantic import PlainValidator, TypeAdapter
from pydantic.fields import FieldInfo

from blindcomm.inputs.options import Options
from blindcomm.link.channels.registry import CHANNELS
from blindcomm.link.impairments import Impairments
from blindcomm.link.interferers import INTERFERERS
from blindcomm.link.modulations import ALPHABETS, LAWS
from blindcomm.link.noise import Noise
from blindcomm.link.pulse import Pulse
from blindcomm.link.sources import Pilots, Source
from blindcomm.receivers.catalog import REGISTERED, receiver_types
from blindcomm.scenario.axes import NOISE_AXES, Steps
from blindcomm.scenario.model import Scenario, StopRule

Schema = dict[str, Any]


def scenario_schema() -> Schema:
    """It has the receivers that are registered now. It cannot see whether options fit together."""
    receivers = receiver_types() | REGISTERED
    names = {"enum": list(receivers)}
    # Other spellings, such as 16-QAM, are valid too, so the names only serve completion.
    modulation = _any({"enum": [*ALPHABETS, *LAWS]}, {"type": ["string", "array"]})
    source = _any(
        modulation["anyOf"][0], {"type": "string"}, _object(Source, modulation=modulation)
    )
    axis = _any(_object(Steps), {"not": {"type": "object"}})
    interferer = _typed("interferer", INTERFERERS)
    by_label = {
        name: {
            "if": {"required": ["type"], "type": "object"},
            "then": _link("typed"),
            "else": _link(f"receiver-{name}"),
        }
        for name in receivers
    }
    scenario = _object(
        Scenario,
        pulse=_object(Pulse, empty=True),
        impairments=_object(Impairments, empty=True),
        pilots=_object(Pilots, empty=True),
        noise=_any({"enum": ["white", "impulsive"]}, _object(Noise, empty=True)),
        interference=_any(interferer, {"type": ["array", "null"], "items": interferer}),
        sources=_any(_link("source"), {"type": "array", "items": _link("source")}),
        channel=_any({"enum": list(CHANNELS)}, _typed("channel", CHANNELS)),
        trials=_any({"type": "integer", "minimum": 1}, _object(StopRule)),
        sweep={
            "type": ["object", "null"],
            "properties": dict.fromkeys(NOISE_AXES, _link("axis")),
            "additionalProperties": _link("axis"),
        },
        receivers=_any(
            names,
            {"type": "array", "items": names},
            {"type": "object", "properties": by_label, "additionalProperties": _link("typed")},
        ),
    )
    definitions = {"source": source, "axis": axis, "typed": _typed("receiver", receivers)}
    families: dict[str, Mapping[str, type[Options]]]
    families = {"channel": CHANNELS, "interferer": INTERFERERS, "receiver": receivers}
    for family, models in families.items():
        for name, model in models.items():
            definitions[f"{family}-{name}"] = _object(model, empty=True, type={"const": name})
    dialect = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "blindcomm scenario"}
    return dialect | scenario | {"definitions": definitions}


def headline(model: type) -> str:
    """The first line of a class's docstring."""
    return (inspect.getdoc(model) or "").partition("\n")[0]


def field_schema(field: FieldInfo) -> Schema:
    """The type and limits of a plain option; empty if its own parser states none."""
    kind = field.rebuild_annotation()
    parsers = [entry for entry in field.metadata if isinstance(entry, PlainValidator)]
    if parsers and parsers[-1].json_schema_input_type is not Any:
        return TypeAdapter(parsers[-1].json_schema_input_type).json_schema()
    return {} if "PlainValidator" in str(kind) else TypeAdapter(kind).json_schema()


def _object(model: type[Options], empty: bool = False, **given: Schema) -> Schema:
    """`given` holds the keys whose schema their type does not tell."""
    properties = {key: schema for key, schema in given.items() if key not in model.model_fields}
    for key, field in model.model_fields.items():
        notes: Schema = {"description": " ".join((field.description or "").split())}
        if isinstance(field.default, int | float | str):
            notes["default"] = field.default
        properties[key] = notes | (given[key] if key in given else field_schema(field))
    # No key is required, since a sweep may supply it.
    return {
        "description": headline(model),
        "type": ["object", "null"] if empty else "object",
        "properties": properties,
        "additionalProperties": False,
    }


def _typed(family: str, models: Mapping[str, type]) -> Schema:
    """A mapping whose `type` chooses its other keys."""
    cases = [
        {
            "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
            "then": _link(f"{family}-{name}"),
        }
        for name in models
    ]
    return {"type": "object", "properties": {"type": {"enum": list(models)}}, "allOf": cases}


def _any(*schemas: Schema) -> Schema:
    return {"anyOf": list(schemas)}


def _link(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}
