"""The JSON Schema of a spec, from the models of its keys and of the kinds."""

from __future__ import annotations

from pydantic.json_schema import JsonSchemaValue

from sdspec.spec.schema import Settings
from sdspec.spec.short.catalogue import KINDS


def json_schema() -> JsonSchemaValue:
    """Beside `tests`, the keys of a spec are only defaults, so none is required but the version."""
    schema = Settings.model_json_schema()
    analysis = schema["properties"]["analysis"] = _analysis()
    for kind in analysis["anyOf"]:
        # A reference is resolved from the top.
        schema["$defs"] |= kind.pop("$defs", {})
    # With `analysis`, `none` declines the kind's table of effects.
    schema["properties"]["models"]["anyOf"].append({"const": "none"})
    exploratory = {"type": "boolean", "description": "Marks a test as not confirmatory."}
    # A test may say `none`, to do without a default.
    test_keys: JsonSchemaValue = {
        key: {"anyOf": [{"$ref": f"#/properties/{key}"}, {"const": "none"}]} for key in schema["properties"]
    }
    test_keys["analysis"]["anyOf"].append({"type": "object", "not": {"required": ["kind"]}})
    test = {"type": "object", "properties": {**test_keys, "exploratory": exploratory}, "additionalProperties": False}
    schema["properties"] |= {
        "exploratory": exploratory,
        "tests": {
            "type": "object",
            "description": "Several tests under one lock, by name.",
            "additionalProperties": test,
        },
    }
    forms = (schema.pop("required"), ["sdspec", "analysis"], ["sdspec", "tests"])
    either = [{"required": keys} for keys in forms]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "anyOf": either, "title": "sdspec"}


def _analysis() -> JsonSchemaValue:
    kinds = []
    for name, kind in KINDS.items():
        keys = kind.model_json_schema()
        keys["properties"]["kind"] = {"const": name}
        kinds.append(keys | {"title": name, "description": kind.about})
    return {"description": "A standard design, in place of `likelihood` and its priors.", "anyOf": kinds}
