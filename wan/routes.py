"""The routes of the GWA's management channel."""

from collections.abc import Awaitable, Callable, Iterator
from typing import Protocol, TypeVar

from aiohttp import web
from google.protobuf.message import Message

from audit.evidence_file import CONTENT_TYPE
from audit.query import parse_query
from profiles import mapping, strict_json
from profiles.refusal import Refusal, TooLarge
from profiles.strict_json import JsonObject
from profiles.validation import MAX_PROFILE_BYTES

M = TypeVar("M", bound=Message)
M_contra = TypeVar("M_contra", bound=Message, contravariant=True)

# The largest profile, with room for a signature and an envelope around it.
MAX_BODY_BYTES = MAX_PROFILE_BYTES + 64 * 1024


class Collection(Protocol[M_contra]):
    """Things that the GWA sets up by id."""

    def __iter__(self) -> Iterator[str]: ...

    def describe(self, id: str, /) -> JsonObject: ...

    async def put(self, id: str, settings: M_contra, /) -> tuple[bool, JsonObject]:
        """Whether it is new, and the answer."""

    async def delete(self, id: str, /) -> JsonObject: ...


class CommandDesk(Protocol):
    """Gets profiles as bytes, since a signature and a refusal both go into the evidence."""

    async def put(self, profile_id: str, body: bytes, as_cms: bool) -> tuple[bool, JsonObject]: ...

    async def withdraw(self, profile_id: str) -> JsonObject: ...

    async def rejected(self, profile_id: str, refusal: Refusal) -> None: ...


class Catalogue(Protocol):
    async def describe(self, profile_id: str) -> JsonObject: ...

    def current(self, cls_id: str | None) -> list[JsonObject]: ...


def answer(document: JsonObject, is_new: bool = False) -> web.Response:
    body = strict_json.dumps(document)
    return web.Response(body=body, status=201 if is_new else 200, content_type="application/json")


async def read_body(request: web.Request) -> bytes:
    too_large = TooLarge("body: has more than 4 MiB")
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None


def collection_routes(
    name: str, id_field: str, kind: type[M], collection: Collection[M]
) -> list[web.RouteDef]:
    def id_of(request: web.Request) -> str:
        return mapping.check_id(id_field, request.match_info[id_field])

    async def list_all(request: web.Request) -> web.Response:
        return answer({name: [collection.describe(each) for each in collection]})

    async def get(request: web.Request) -> web.Response:
        return answer(collection.describe(id_of(request)))

    async def put(request: web.Request) -> web.Response:
        id_ = id_of(request)
        is_new, document = await collection.put(id_, mapping.parse(kind, await read_body(request)))
        return answer(document, is_new)

    async def delete(request: web.Request) -> web.Response:
        return answer(await collection.delete(id_of(request)))

    one = f"/v1/{name}/{{{id_field}}}"
    return [
        web.get(f"/v1/{name}", list_all),
        web.get(one, get),
        web.put(one, put),
        web.delete(one, delete),
    ]


def profile_routes(desk: CommandDesk, catalogue: Catalogue) -> list[web.RouteDef]:
    async def list_current(request: web.Request) -> web.Response:
        scope = parse_query(request.query.items(), ("cls_id",)).scope
        return answer({"profiles": catalogue.current(scope.cls_id)})

    async def get(request: web.Request) -> web.Response:
        return answer(await catalogue.describe(mapping.check_id("id", request.match_info["id"])))

    async def put(request: web.Request) -> web.Response:
        profile_id = request.match_info["id"]
        try:
            body = await read_body(request)
        except Refusal as refusal:
            await desk.rejected(profile_id, refusal)
            raise
        is_new, document = await desk.put(profile_id, body, request.content_type == CONTENT_TYPE)
        return answer(document, is_new)

    async def withdraw(request: web.Request) -> web.Response:
        return answer(await desk.withdraw(request.match_info["id"]))

    one = "/v1/profiles/{id}"
    return [
        web.get("/v1/profiles", list_current),
        web.get(one, get),
        web.put(one, put),
        web.delete(one, withdraw),
    ]


def gateway_routes(
    status: Callable[[], JsonObject],
    checkpoint: Callable[[int | None], JsonObject],
    forget_pairing: Callable[[str], Awaitable[JsonObject]],
) -> list[web.RouteDef]:
    async def get_status(request: web.Request) -> web.Response:
        return answer(status())

    async def get_checkpoint(request: web.Request) -> web.Response:
        document = checkpoint(parse_query(request.query.items(), ("since_size",)).since_size)
        if request.headers.get("Accept") == "text/plain":
            return web.Response(text=document["checkpoint"])
        return answer(document)

    async def delete_pairing(request: web.Request) -> web.Response:
        return answer(
            await forget_pairing(mapping.check_id("cls_id", request.match_info["cls_id"]))
        )

    return [
        web.get("/v1/status", get_status),
        web.get("/v1/checkpoint", get_checkpoint),
        web.delete("/v1/devices/{cls_id}/pairing", delete_pairing),
    ]
