"""The application layer for one controlled station: its limit, commands and values. Sans-IO."""

from collections.abc import Callable

from han.links.iec101 import readings
from han.links.iec101.asdu import (
    COMMANDS,
    MONITORED,
    WHOLE_STATION,
    Asdu,
    BadAsdu,
    Cause,
    Codec,
    Item,
    Quality,
    Type,
)
from han.links.iec101.exchange import Exchange, match_confirmation, match_echo
from han.links.iec101.limit_keeper import LimitKeeper
from han.links.iec101.plant import Plant
from han.links.iec101.point_list import LIMIT
from han.links.iec101.probe import Probe
from han.links.link import LinkHost, Order, Outcome, Result
from profiles.strict_json import JsonObject
from profiles.times import Micros

COMMAND_LIFETIME_S = 20
# Also finds a station that restarted between two polls and did not say so.
INTERROGATION_INTERVAL_S = 60
CLOCK_SYNC_INTERVAL_S = 3600
_MOST_STRANGERS = 256
_CHANGES = (Cause.SPONTANEOUS, Cause.REMOTE_COMMAND, Cause.LOCAL_COMMAND)
_UNKNOWN: dict[int, str] = {
    Cause.UNKNOWN_TYPE: "the station does not know the type",
    Cause.UNKNOWN_CAUSE: "the station does not know the cause of transmission",
    Cause.UNKNOWN_COMMON_ADDRESS: "the station does not know the common address",
    Cause.UNKNOWN_OBJECT_ADDRESS: "the station does not know the object address",
}


class Station:
    def __init__(self, plant: Plant, host: LinkHost) -> None:
        self._plant, self._host = plant, host
        self._codec = Codec(plant.line)
        self._limit = LimitKeeper(plant, host)
        self._commands: list[Exchange] = []
        self._probe: Probe | None = None
        self._due = {Type.INTERROGATION: 0.0, Type.CLOCK_SYNC: 0.0}
        self._last_taken: Exchange | Type | None = None
        self._values: dict[str, tuple[Type, Item, Micros]] = {}
        # Addresses that are not in the list. Every interrogation brings them again.
        self._strangers: set[int] = set()
        self.is_up = False

    def drive(self, order: Order, now: float) -> None:
        self._limit.drive(order, now)

    def command(
        self, name: str, value: float, report: Callable[[Outcome], None], now: float
    ) -> None:
        self._commands.append(self._plant.exchange(name, value, report, now))

    def probe(self, report: Callable[[Outcome], None]) -> None:
        self._probe = Probe(report)
        self._due[Type.INTERROGATION] = 0

    @property
    def open_commands(self) -> list[Exchange]:
        self._commands = [each for each in self._commands if not each.outcome]
        return self._commands

    def stop(self) -> None:
        for each in self.open_commands:
            if each.is_sent:
                each.conclude(Outcome(Result.UNANSWERED, reason="the link stopped first"))
            else:
                each.conclude(Outcome(Result.REFUSED, reason="dropped unsent: the link stopped"))

    def tick(self, now: float) -> None:
        """To be called before each `take`, and several times a second."""
        for each in self.open_commands:
            if not each.is_sent and now >= each.queued_at + COMMAND_LIFETIME_S:
                reason = f"dropped unsent: the station did not take it in {COMMAND_LIFETIME_S} s"
                each.conclude(Outcome(Result.REFUSED, reason=reason))
        for each in self._limit.exchanges + [e for e in self.open_commands if e.is_sent]:
            each.tick(now)
            self._interrogate_if(each.wants_interrogation(now))
        if self.is_up:
            self._limit.tick(now)

    def describe(self) -> JsonObject:
        values = {
            name: readings.show(self._plant.point(name), *self._values[name])
            for name in sorted(self._values)
        }
        latest = self._limit.latest
        sent = {"sent_percent": latest.value} if latest and latest.is_sent else {}
        return {"connected": self.is_up, **sent, "values": values}

    # From here on: what the link layer calls.

    @property
    def has_command(self) -> bool:
        return self._next_command() is not None

    def take(self, now: float) -> bytes | None:
        if exchange := self._next_command():
            exchange.sent_at, self._last_taken = now, exchange
            kind = Type(self._plant.point(exchange.name).type)
            return self._activation(kind, Item(self._plant.ioas[exchange.name], exchange.value))
        if now >= self._due[Type.INTERROGATION]:
            if self._probe:
                self._probe.is_sent = True
            return self._routine(
                Type.INTERROGATION, Item(0, WHOLE_STATION), now + INTERROGATION_INTERVAL_S
            )
        if now >= self._due[Type.CLOCK_SYNC]:
            return self._routine(
                Type.CLOCK_SYNC, Item(0, time=self._host.now()), now + CLOCK_SYNC_INTERVAL_S
            )
        return None

    def not_taken(self) -> None:
        if isinstance(self._last_taken, Exchange):
            self._last_taken.sent_at = None
        elif self._last_taken:
            self._due[self._last_taken] = 0

    def link_up(self, now: float) -> None:
        self.is_up = True
        self._host.alive()
        self._due = dict.fromkeys(self._due, 0)
        self._limit.station_started(now)

    def link_down(self, cause: str) -> None:
        self.is_up = False
        if self._probe:
            self._probe.is_sent = False
        self._host.lost(cause)

    def heard(self, now: float, *, after_silence: bool) -> None:
        if self.is_up:
            self._host.alive()
            # It may have restarted, and not every station says so.
            self._interrogate_if(after_silence and self._limit.doubt(now))

    def fault(self, cause: str) -> None:
        self._host.fault(cause)

    def received(self, data: bytes, now: float) -> None:
        try:
            asdu = self._codec.decode(data)
        except BadAsdu as error:
            self.fault(str(error))
            return
        if asdu.test:
            return
        refusal = _UNKNOWN.get(asdu.cause, "the station refused it" if asdu.negative else None)
        is_ours = asdu.common_address == self._plant.common_address
        if not is_ours and asdu.cause != Cause.UNKNOWN_COMMON_ADDRESS:
            self.fault(f"a message from the unknown common address {asdu.common_address}")
            return
        if (probe := self._probe) and (outcome := probe.outcome(asdu, refusal)):
            self._probe = None
            probe.report(outcome)
        if asdu.type in COMMANDS:
            if refusal or asdu.cause == Cause.CONFIRMATION:
                self._confirmation(asdu, refusal, now)
        elif refusal:
            self.fault(f"{asdu.type.name.lower().replace('_', ' ')}: {refusal}")
        elif asdu.type in MONITORED:
            for item in asdu.items:
                self._value(asdu, item, now)
        elif asdu.type is Type.END_OF_INITIALISATION and self.is_up:
            self._host.forgot("the station restarted")
            self.link_up(now)

    def _confirmation(self, asdu: Asdu, refusal: str | None, now: float) -> None:
        item = asdu.items[0]
        name = self._plant.commands.get(item.ioa)
        if name is None or asdu.type != self._plant.point(name).type:
            self.fault(f"a confirmation for the unknown object address {item.ioa}")
        else:
            match_confirmation(self._awaiting(name), item.value, refusal, now)

    def _value(self, asdu: Asdu, item: Item, now: float) -> None:
        name = self._plant.values.get(item.ioa)
        if name is None:
            if item.ioa not in self._strangers and len(self._strangers) < _MOST_STRANGERS:
                self._strangers.add(item.ioa)
                self.fault(f"a value from the unknown object address {item.ioa}")
            return
        was_invalid = name in self._values and Quality.INVALID in self._values[name][1].quality
        if item.quality & Quality.INVALID and not was_invalid:
            self.fault(f"{name} is marked invalid")
        self._values[name] = (asdu.type, item, self._host.now())
        for command in self._plant.commands.values():
            if self._plant.point(command).echo == name and (awaiting := self._awaiting(command)):
                point = self._plant.point(name)
                if not readings.is_telling(point, asdu.type, item.value, awaiting[-1].value):
                    continue
                if not item.quality:
                    match_echo(awaiting, item.value, asdu.cause in _CHANGES, now)
                if command == LIMIT:
                    echo = None if item.quality else item.value
                    self._interrogate_if(self._limit.compare(echo, now))

    def _awaiting(self, name: str) -> list[Exchange]:
        exchanges = self._limit.exchanges if name == LIMIT else self.open_commands
        # What a station had waiting before the link came up answers nothing.
        return [each for each in exchanges if each.name == name and each.is_sent and self.is_up]

    def _next_command(self) -> Exchange | None:
        waiting = self._limit.exchanges + self.open_commands
        return next((each for each in waiting if not each.is_sent), None)

    def _interrogate_if(self, is_needed: bool) -> None:
        if is_needed:
            self._due[Type.INTERROGATION] = 0

    def _routine(self, kind: Type, item: Item, next_due: float) -> bytes:
        self._due[kind], self._last_taken = next_due, kind
        return self._activation(kind, item)

    def _activation(self, kind: Type, item: Item) -> bytes:
        return self._codec.encode(Asdu(kind, Cause.ACTIVATION, self._plant.common_address, (item,)))
