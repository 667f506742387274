"""The OpenAPI descriptions in docs/ against a running gateway."""

import json
import re

import jsonschema
import openapi_spec_validator
import pytest

from scripts.openapi.__main__ import describe
from tests.support.gateway import ThreadGateway
from tests.support.shared import ROOT

METER = "1EMH0010599732"
DOCUMENTS = {
    api: json.loads((ROOT / f"docs/openapi-{api}.json").read_text()) for api in ("wan", "han")
}


@pytest.mark.parametrize("api", DOCUMENTS)
def test_it_is_valid_current_and_lists_the_real_routes(gateway, api):
    openapi_spec_validator.validate(DOCUMENTS[api])
    assert DOCUMENTS[api] == describe(api), "run: make openapi"
    runner = gateway.core.wan.runner if api == "wan" else gateway.core.han.runners[0]
    real = {
        (route.method.lower(), path.removesuffix("{slash}"))
        for route in runner.app.router.routes()
        if route.method != "HEAD" and not (path := route.resource.canonical).startswith("/portal/")
    }
    assert real == {
        (method, path) for path, methods in DOCUMENTS[api]["paths"].items() for method in methods
    }


def call(api, client, method, url, body=None):
    """Makes a request, and holds it and its answer against the description."""
    document = DOCUMENTS[api]
    (path,) = [
        each for each in document["paths"] if re.fullmatch(re.sub(r"{\w+}", "[^/]+", each), url)
    ]
    operation = document["paths"][path][method]

    def check(described, media_type, value):
        if schema := described["content"][media_type].get("schema"):
            jsonschema.Draft202012Validator(
                schema | {"components": document["components"]}
            ).validate(value())

    if isinstance(body, dict):
        check(operation["requestBody"], "application/json", lambda: body)
    response = client.request(
        method, url, content=json.dumps(body) if isinstance(body, dict) else body
    )
    described = (
        operation["responses"][str(response.status_code)]
        if response.is_success
        else document["components"]["responses"]["Refusal"]
    )
    check(described, response.headers["Content-Type"].partition(";")[0], response.json)
    return response


def test_requests_and_answers_are_as_described(tmp_path):
    with ThreadGateway(tmp_path, serial={"info": tmp_path / "tty"}) as gateway:
        pem = gateway.party("wallbox").certificate.read_text()
        things = {
            "users/anna": {"password": "secret"},
            f"meters/{METER}": {"interface": "INFO", "port": "info", "operator": "anna"},
            "devices/wallbox": {"certificate_pem": pem, "operator": "anna", "meter_id": METER},
            "devices/wallbox/files/firmware": b"bytes",
            "profiles/p": gateway.profile(monitoring={"dedicated": True}, extra={"a": "b"}),
            "tariffs/t": {"meter_id": METER, "daily": [{"at": "00:00", "stage": "NT"}]},
            "proxies/maker": {
                "cls_id": "wallbox",
                "address": "127.0.0.1:9",
                "certificate_pem": pem,
            },
        }
        for path, body in things.items():
            assert [
                call("wan", gateway.wan, "put", f"/v1/{path}", body).status_code for _ in range(2)
            ] == [201, 200]
            for url in (path, path.rpartition("/")[0]):
                assert call("wan", gateway.wan, "get", f"/v1/{url}").is_success
        device, anna = gateway.https("wallbox"), gateway.https("anna", password="secret")
        ack = {"profile_id": "p", "revision": 1, "accepted": True}
        assert call("han", device, "post", "/v1/acks", ack).is_success
        assert call("han", device, "post", "/v1/heartbeat").is_success
        assert call("wan", gateway.wan, "post", "/v1/time", {"time": gateway.at()}).is_success
        for url in ("/v1/profiles/p", "/v1/files/firmware", "/v1/tariff/t"):
            assert call("han", device, "get", url).is_success
        for api, clients in (("wan", [gateway.wan]), ("han", [device, anna])):
            for path, methods in DOCUMENTS[api]["paths"].items():
                if "get" in methods and "{" not in path and path != "/mqtt":
                    answers = [call(api, client, "get", path) for client in clients]
                    assert any(each.is_success for each in answers), path
        for path in reversed(things):
            assert call("wan", gateway.wan, "delete", f"/v1/{path}").is_success
        assert call("wan", gateway.wan, "get", "/v1/log").is_success
