"""Scenario 2 of LPC and LPP, for the guard: what the device does when it no longer hears us."""

from collections.abc import Callable

from han.links.eebus import fields
from han.links.eebus.fields import Fields
from han.links.eebus.spine.client import Client
from han.links.eebus.spine.datagram import Address, Result
from han.links.eebus.spine.tables import KEY_DESCRIPTIONS, KEY_VALUES, first
from han.links.eebus.usecases.writer import RESULT_TIMEOUT_S, Writer, retry_backoff


class Configuration:
    """One DeviceConfiguration feature of the peer's, by the names of its keys."""

    def __init__(self, client: Client, server: Address | None) -> None:
        self.descriptions = client.follow("DeviceConfiguration", server, KEY_DESCRIPTIONS)
        self._values = client.follow("DeviceConfiguration", server, KEY_VALUES)

    def key_id(self, name: str) -> int | None:
        return fields.integer(first(self.descriptions.rows, keyName=name), "keyId")

    def value(self, name: str) -> Fields:
        key_id = self.key_id(name)
        return (
            {} if key_id is None else fields.child(first(self._values.rows, keyId=key_id), "value")
        )


class Failsafe:
    """Writes each wanted value, by itself, until the device has taken it (EEBUS_037)."""

    def __init__(self, client: Client, server: Address, fault: Callable[[str], None]) -> None:
        self.configuration = Configuration(client, server)
        self._writer = Writer(client, "DeviceConfiguration", server)
        self._timers = client.session.timers
        self._fault = fault
        self._backoff = retry_backoff()
        self._due: dict[str, Fields] = {}
        self._failed: dict[str, Fields] = {}
        self._unknown: set[str] = set()

    def want(self, name: str, value: Fields) -> None:
        self._due[name] = value

    def step(self) -> None:
        for name in list(self._due):
            key_id = self.configuration.key_id(name)
            if key_id is not None:
                if self._writer.ready():
                    self._write(name, key_id, self._due.pop(name))
            elif self.configuration.descriptions.settled and name not in self._unknown:
                self._unknown.add(name)
                self._fault(f"the device has no setting {name}")

    def _write(self, name: str, key_id: int, value: Fields) -> None:
        def done(result: Result | None) -> None:
            if result and result.ok:
                return
            self._fault(f"writing {name} got {result or f'no result within {RESULT_TIMEOUT_S} s'}")
            self._failed[name] = value
            if self not in self._timers:
                self._timers.start(self, self._backoff.pause(), self._retry)

        self._writer.write(KEY_VALUES.partial({"keyId": key_id, "value": value}), done)

    def _retry(self) -> None:
        self._due |= self._failed
        self._failed.clear()
