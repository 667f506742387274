"""Writes docs/openapi-wan.json and docs/openapi-han.json: `make openapi`."""

import json
import re
from http import HTTPStatus
from pathlib import Path

from profiles.schema.gwa_pb2 import Successor
from profiles.schema.profile_pb2 import Ack, Profile
from scripts.openapi.routes import ANSWERS, CMS, HAN, MESSAGES, QUERY, WAN, Route
from scripts.openapi.schemas import ID, Json, message_schemas, ref

_MAY_BE_SIGNED = (Profile, Ack, Successor)
_CERTIFICATE = {"certificate": {"type": "mutualTLS"}}
_APIS = {
    "wan": ("smgw: the GWA's management channel", 9443, WAN, _CERTIFICATE),
    "han": (
        "smgw: devices and consumers",
        8443,
        HAN,
        _CERTIFICATE | {"digest": {"type": "http", "scheme": "digest"}},
    ),
}


def _content(what: Json | str) -> Json:
    return {what: {}} if isinstance(what, str) else {"application/json": {"schema": what}}


def _operation(route: Route, schemas: Json) -> Json:
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": ID}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    parameters += [
        {"name": name, "in": "query", "schema": QUERY[name][0], "description": QUERY[name][1]}
        for name in route.query
    ]
    responses: Json = {
        str(status): {"description": HTTPStatus(status).phrase, "content": _content(route.answer)}
        for status in route.statuses
    }
    responses["default"] = {"$ref": "#/components/responses/Refusal"}
    operation = {"summary": route.summary, "parameters": parameters, "responses": responses}
    if route.body:
        body = (
            route.body
            if isinstance(route.body, str)
            else message_schemas(route.body.DESCRIPTOR, schemas)
        )
        signed = _content(CMS) if route.body in _MAY_BE_SIGNED else {}
        operation["requestBody"] = {"required": True, "content": _content(body) | signed}
    return operation


def describe(api: str) -> Json:
    title, port, routes, logins = _APIS[api]
    schemas, paths = dict(ANSWERS), dict[str, Json]()
    for kind in MESSAGES:
        message_schemas(kind.DESCRIPTOR, schemas)
    for route in routes:
        paths.setdefault(route.path, {})[route.method] = _operation(route, schemas)
    problem = {"application/problem+json": {"schema": ref("Problem")}}
    return {
        "openapi": "3.1.0",
        "info": {"title": title, "version": "1"},
        "servers": [{"url": f"https://127.0.0.1:{port}"}],
        "security": [{name: []} for name in logins],
        "paths": paths,
        "components": {
            "securitySchemes": logins,
            "responses": {"Refusal": {"description": "RFC 9457", "content": problem}},
            "schemas": schemas,
        },
    }


if __name__ == "__main__":
    for api in _APIS:
        Path(f"docs/openapi-{api}.json").write_text(json.dumps(describe(api), indent=1) + "\n")
