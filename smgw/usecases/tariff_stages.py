"""Tells devices and consumers which tariff stage counts now, and which come next."""

import itertools
from collections.abc import Callable

from han.mqtt.host import Message
from han.principal import Principal, Role
from profiles import strict_json
from profiles.mapping import to_json
from profiles.refusal import NotFound
from profiles.strict_json import JsonObject
from profiles.times import Micros, format_time
from smgw.clock import Clock
from smgw.tasks import aside_if_large
from smgw.timers import Timers
from smgw.usecases.devices import Devices
from smgw.usecases.meters import Meters
from smgw.usecases.tariffs import Account, Tariffs

UPCOMING_CHANGES = 24


def _upcoming(accounts: list[Account], now: Micros) -> list[tuple[Micros, str | None]]:
    # Where one definition ends as the next begins, the later entry wins.
    changes: dict[Micros, str | None] = {}
    for account in accounts:
        if len(changes) <= UPCOMING_CHANGES:
            changes.update(itertools.islice(account.times.changes_after(now), UPCOMING_CHANGES))
    return list(changes.items())[:UPCOMING_CHANGES]


def _as_json(changes: list[tuple[Micros, str | None]]) -> list[JsonObject]:
    return [{"at": format_time(at), **({"stage": stage} if stage else {})} for at, stage in changes]


class TariffStages:
    def __init__(
        self,
        clock: Clock,
        timers: Timers,
        devices: Devices,
        meters: Meters,
        tariffs: Tariffs,
        publish: Callable[[Message], None],
    ) -> None:
        self._clock, self._timers, self._publish = clock, timers, publish
        self._devices, self._meters, self._tariffs = devices, meters, tariffs
        self._by_meter: dict[str, bytes] = {}
        self._by_device: dict[str, bytes] = {}
        tariffs.changed.connect(self._announce)
        devices.changed.connect(lambda cls_id, _: self._tell(cls_id))
        timers.clock_stepped.connect(lambda _: self.announce_all())

    def announce_all(self) -> None:
        for meter_id in self._meters:
            self._announce(meter_id)

    def listing(self, who: Principal) -> JsonObject:
        now = self._clock.now()
        return {"tariffs": [self._show(who, account, now) for account in self._accounts_of(who)]}

    async def definition(self, who: Principal, tariff_id: str) -> bytes:
        account = self._tariffs.get(tariff_id)
        if account is None or account.tariff.meter_id not in self._meters_of(who):
            raise NotFound("id: you have no such tariff")
        shown, tariff = self._show(who, account, self._clock.now()), account.tariff
        return await aside_if_large(
            tariff.ByteSize(), lambda: strict_json.dumps(shown | to_json(tariff))
        )

    def _meters_of(self, who: Principal) -> list[str]:
        """A user also learns the stages that their devices are told, though not the energy."""
        devices = self._devices.of_user(who.name) if who.role is Role.CONSUMER else []
        return sorted({*self._meters.of(who), *map(self._meter_of, devices)})

    def _accounts_of(self, who: Principal) -> list[Account]:
        return [each for meter_id in self._meters_of(who) for each in self._tariffs.of(meter_id)]

    def _show(self, who: Principal, account: Account, now: Micros) -> JsonObject:
        shown = account.summary(now) | {"upcoming": _as_json(_upcoming([account], now))}
        if self._meters.belongs_to(who, account.tariff.meter_id):
            shown["energy"] = account.energy_document()
        return shown

    def _meter_of(self, cls_id: str) -> str:
        device = self._devices.get(cls_id)
        return device.meter_id if device else ""

    def _announce(self, meter_id: str) -> None:
        now, accounts = self._clock.now(), self._tariffs.of(meter_id)
        state: JsonObject = {}
        for account in accounts:
            if stage := account.times.stage_at(now):
                state = {"tariff_id": account.id, "stage": stage}
        self._timers.cancel((self, meter_id))
        if upcoming := _upcoming(accounts, now):
            next_change = upcoming[0][0]
            state |= {"next_change": format_time(next_change), "upcoming": _as_json(upcoming)}
            self._timers.at((self, meter_id), next_change, lambda: self._announce(meter_id))
        self._by_meter.pop(meter_id, None)
        if state:
            self._by_meter[meter_id] = strict_json.dumps({"meter_id": meter_id, **state})
        for cls_id in self._devices:
            if self._meter_of(cls_id) == meter_id:
                self._tell(cls_id)

    def _tell(self, cls_id: str) -> None:
        payload = self._by_meter.get(self._meter_of(cls_id), b"")
        if payload != self._by_device.pop(cls_id, b""):
            self._publish(Message(f"cls/{cls_id}/tariff", payload, retain=True))
        if payload:
            self._by_device[cls_id] = payload
