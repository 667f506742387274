"""JSON Schema for the messages of the Protobuf schema, and for answers."""

from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Field

from audit.schema.record_pb2 import Record
from profiles.mapping import ID_PATTERN
from profiles.schema import rules_pb2

Json = dict[str, Any]

TEXT, COUNT, FLAG = {"type": "string"}, {"type": "integer", "minimum": 0}, {"type": "boolean"}
TIME = {"type": "string", "format": "date-time"}
ID = {"type": "string", "pattern": f"^{ID_PATTERN.pattern}$"}


def ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def shape(**fields: Json) -> Json:
    """An answer has at least these fields, but for those that end in `_`. More may be added."""
    return {
        "type": "object",
        "properties": {name.removesuffix("_"): schema for name, schema in fields.items()},
        "required": [name for name in fields if not name.endswith("_")],
    }


def listing(schema: Json) -> Json:
    return {"type": "array", "items": schema}


def message_schemas(descriptor: Any, schemas: Json) -> Json:
    if descriptor.name not in schemas:
        rules = {
            field: field.GetOptions().Extensions[rules_pb2.rule] for field in descriptor.fields
        }
        schemas[descriptor.name] = {
            "type": "object",
            "properties": {
                field.name: _field(field, rule, schemas) for field, rule in rules.items()
            },
            "required": [field.name for field, rule in rules.items() if rule.needed],
            "additionalProperties": descriptor is Record.DESCRIPTOR,
        }
    return ref(descriptor.name)


def _field(field: Any, rule: rules_pb2.Rule, schemas: Json) -> Json:
    if field.message_type and field.message_type.GetOptions().map_entry:
        value = _value(field.message_type.fields_by_name["value"], rules_pb2.Rule(), schemas)
        return {"type": "object", "additionalProperties": value}
    value = _value(field, rule, schemas)
    if field.is_repeated:
        return listing(value) | ({"maxItems": rule.max_length} if rule.max_length else {})
    if not field.has_default_value:
        return value
    default = field.default_value
    return value | {
        "default": field.enum_type.values_by_number[default].name if field.enum_type else default
    }


def _value(field: Any, rule: rules_pb2.Rule, schemas: Json) -> Json:
    match field.type:
        case Field.TYPE_MESSAGE:
            return message_schemas(field.message_type, schemas)
        case Field.TYPE_ENUM:
            return {"enum": [value.name for value in field.enum_type.values]}
        case Field.TYPE_BOOL:
            return FLAG
        case Field.TYPE_SFIXED64:
            return TIME
        case Field.TYPE_STRING:
            return (
                ID
                if rule.id
                else TEXT | ({"maxLength": rule.max_length} if rule.max_length else {})
            )
        case Field.TYPE_BYTES if rule.hex_bytes:
            return TEXT | {"description": f"{2 * rule.hex_bytes} hex digits"}
        case Field.TYPE_BYTES:
            return TEXT | {"contentEncoding": "base64"}
    unsigned = field.type in (Field.TYPE_UINT32, Field.TYPE_UINT64)
    return (
        {"type": "number" if field.type == Field.TYPE_DOUBLE else "integer"}
        | ({"minimum": rule.min} if unsigned or rule.HasField("min") else {})
        | ({"maximum": rule.max} if rule.HasField("max") else {})
    )
