"""The JSON Schema of a config, generated from its types. Run this module to print it."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from localsus_cli.config.settings import Config

SCHEMA_FILE = "localsus.schema.json"

# An editor must not flag `10%`, nor `1e-3`, which is text in YAML 1.1.
_NUMBER_AS_TEXT = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)? ?%?$"
# pydantic leaves a bound under its own name when the bound follows a validator.
_KEYWORDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


class _Generator(GenerateJsonSchema):
    def float_schema(self, schema: Any) -> JsonSchemaValue:
        return super().float_schema(schema) | {"type": ["number", "string"], "pattern": _NUMBER_AS_TEXT}

    def int_schema(self, schema: Any) -> JsonSchemaValue:
        return super().int_schema(schema) | {"type": ["integer", "string"], "pattern": _NUMBER_AS_TEXT}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _tidy(schema: Any) -> Any:
    """Standard keywords, and a list of types in place of a nest of alternatives."""
    if not isinstance(schema, dict):
        return [_tidy(item) for item in schema] if isinstance(schema, list) else schema
    tidy = {_KEYWORDS.get(key, key): _tidy(value) for key, value in schema.items() if value is not None}
    match tidy.get("anyOf"):
        case [{"type": "string", **rules}, {"type": ["number", "string"]}] if not rules:
            merged: dict[Any, Any] = {"type": ["string", "number"]}
        case [{"type": kinds, **rules}, {"type": "null"}] if "enum" not in rules:
            merged = {"type": [*([kinds] if isinstance(kinds, str) else kinds), "null"], **rules}
        case _:
            return tidy
    return merged | {key: value for key, value in tidy.items() if key != "anyOf"}


def schema_text() -> str:
    schema = _tidy(Config.model_json_schema(schema_generator=_Generator))
    published = {"$schema": _Generator.schema_dialect, **schema, "title": "localsus config"}
    return json.dumps(published, indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    print(schema_text(), end="")
