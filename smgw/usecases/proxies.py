"""The pairs of a device and a market participant that the GWA allows a proxy channel."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from audit.schema.record_pb2 import PROXY_CONFIGURED, PROXY_REMOVED, Record
from han.proxy.socks import Destination
from profiles.mapping import from_json, to_json
from profiles.refusal import Conflict, Invalid, NotFound
from profiles.schema.han_services_pb2 import Proxy
from profiles.strict_json import JsonObject, quoted
from smgw.config import is_host
from smgw.signals import Signal
from smgw.store.change import Change
from smgw.store.store import Store
from smgw.usecases.devices import Devices
from smgw.usecases.pins import credential_from_pem, to_pem

MAX_PROXIES = 256
_KIND = "proxy"


def parse_address(field: str, text: str) -> Destination:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        host, port = parts.hostname or "", parts.port
        if port and is_host(host) and parts.netloc == text and "@" not in text:
            host.encode("idna")  # Refuses an empty or overlong label, as connecting would.
            return Destination(host, port)
    raise Invalid(f"{field}: {quoted(text)} is not host:port, such as emt.example:443")


class Proxies:
    def __init__(self, store: Store, devices: Devices, is_own_name: Callable[[str], bool]) -> None:
        self._store, self._devices, self._is_own_name = store, devices, is_own_name
        self._proxies = {id_: from_json(Proxy, row) for id_, row in store.state.load(_KIND).items()}
        # With the id of a pair that was changed or removed.
        self.changed: Signal[[str]] = Signal()
        # Listeners add to what `GET` shows.
        self.describing: Signal[[str, JsonObject]] = Signal()
        devices.removing.connect(self._remove_with_device)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._proxies))

    def get(self, proxy_id: str) -> Proxy:
        if proxy_id not in self._proxies:
            raise NotFound(f"id: there is no proxy {proxy_id}")
        return self._proxies[proxy_id]

    def named(self, name: str) -> str | None:
        """Clients treat the id as a host name, and so may change its case."""
        return next((id_ for id_ in self._proxies if id_.lower() == name.lower()), None)

    def leading_to(self, cls_id: str, destination: Destination) -> str | None:
        """The device's own pair that a request names, by its id or by its address."""
        own = {id_: proxy for id_, proxy in self._proxies.items() if proxy.cls_id == cls_id}
        if (named := self.named(destination.host)) in own:
            return named
        wanted = Destination(destination.host.lower(), destination.port)
        found = (id_ for id_ in own if parse_address("address", own[id_].address) == wanted)
        return min(found, default=None)

    def describe(self, proxy_id: str) -> JsonObject:
        shown = {"id": proxy_id, **to_json(self.get(proxy_id))}
        self.describing(proxy_id, shown)
        return shown

    async def put(self, proxy_id: str, proxy: Proxy) -> tuple[bool, JsonObject]:
        participant = credential_from_pem(proxy.certificate_pem)
        proxy.certificate_pem = to_pem(participant)
        parse_address("address", proxy.address)
        if proxy.HasField("device_address"):
            parse_address("device_address", proxy.device_address)
        async with self._devices.setup:
            before = self._proxies.get(proxy_id)
            if before == proxy:
                return False, self.describe(proxy_id)
            self._check(proxy_id, proxy, before)
            details = to_json(proxy) | {"proxy_id": proxy_id}
            del details["cls_id"], details["certificate_pem"]
            record = Record(
                event=PROXY_CONFIGURED,
                cls_id=proxy.cls_id,
                certificate=participant.der,
                details=details,
            )
            change = self._store.change(record)
            change.put(_KIND, proxy_id, to_json(proxy))
            change.then(lambda: self._apply(proxy_id, proxy))
            receipt = await self._store.commit(change)
            return before is None, self.describe(proxy_id) | {"receipt": receipt.to_json()}

    async def delete(self, proxy_id: str) -> JsonObject:
        async with self._devices.setup:
            self._remove(proxy_id, change := self._store.change())
            return {"id": proxy_id, "receipt": (await self._store.commit(change)).to_json()}

    def _check(self, proxy_id: str, proxy: Proxy, before: Proxy | None) -> None:
        if (device := self._devices.get(proxy.cls_id)) is None:
            raise Invalid(f"cls_id: there is no device {proxy.cls_id}")
        if device.HasField("link"):
            raise Invalid(f"cls_id: {proxy.cls_id} is behind a link and has no certificate here")
        if self._is_own_name(proxy_id):
            raise Invalid(f"id: {proxy_id} is a host name of the gateway itself")
        if before and before.cls_id != proxy.cls_id:
            raise Conflict(f"cls_id: this proxy belongs to {before.cls_id}; delete it first")
        if not before and (twin := self.named(proxy_id)):
            raise Conflict(f"id: differs from {twin} in case only")
        if not before and len(self._proxies) >= MAX_PROXIES:
            raise Conflict(f"id: there are {MAX_PROXIES} proxies already")

    def _remove(self, proxy_id: str, change: Change) -> None:
        cls_id = self.get(proxy_id).cls_id
        change.record(Record(event=PROXY_REMOVED, cls_id=cls_id, details={"proxy_id": proxy_id}))
        change.delete(_KIND, proxy_id)
        change.then(lambda: self._apply(proxy_id, None))

    def _remove_with_device(self, cls_id: str, change: Change) -> None:
        for proxy_id in self:
            if self._proxies[proxy_id].cls_id == cls_id:
                self._remove(proxy_id, change)

    def _apply(self, proxy_id: str, proxy: Proxy | None) -> None:
        if proxy is None:
            del self._proxies[proxy_id]
        else:
            self._proxies[proxy_id] = proxy
        self.changed(proxy_id)
