"""The paper's example (2.2.3), from the order to the verified evidence."""

import asyncio
import itertools
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from audit import verifier
from audit.certificates import load_certificates
from audit.witnesses import Anchors, key_bytes
from profiles.strict_json import JsonObject
from smgw.demo.devices import DemoDevice
from smgw.demo.meters import INTERVAL_S, DemoMeter, RecordedMeter
from smgw.demo.site import GRID_OPERATOR, DemoError, Site

_VERDICTS = "LIMIT_KEPT,LIMIT_EXCEEDED,LIMIT_UNVERIFIABLE"
_VERDICT_PATIENCE_S = 28


@dataclass
class Story:
    site: Site
    device: DemoDevice
    meter: DemoMeter
    say: Callable[[str, str], None]

    def _profile(
        self, use_case: str, power_w: int, start_s: int, end_s: int, **more: object
    ) -> JsonObject:
        start = self.site.in_seconds(start_s)
        return {
            "cls_id": self.device.cls_id,
            "use_case": use_case,
            "direction": self.meter.direction,
            "valid_from": start,
            "valid_until": self.site.in_seconds(end_s),
            "points": [{"at": start, "power_w": power_w}],
            "transaction_id": str(uuid.uuid4()),
            "market_id": "C816417ST77",
            "market_partner_id": GRID_OPERATOR,
            **more,
        }

    async def _deliver(self, profile_id: str, command: JsonObject, sequence: int, line: str) -> int:
        """Returns the number of the command's record."""
        number: int = (await self.site.command(profile_id, command, sequence))["receipt"]["number"]
        self.say("GWA", f"{line} (record {number}).")
        answer = await self.site.await_record(self.device.answer_event, after=number)
        self.say("Device", f"{self.device.answer} (record {answer['number']}).")
        return number

    async def tell(self, limited: asyncio.Event, meter_run: asyncio.Task[None]) -> None:
        curve = self._profile("POWER_CURVE", 5500, 0, 7200)
        await self._deliver("curve", curve, 1, "signs and sends a curve: 5.5 kW for two hours")
        monitoring = {"meter_id": self.meter.meter_id, "dedicated": True, **self.meter.monitoring}
        limit = self._profile("AD_HOC_LIMIT", 4200, 0, 3600, monitoring=monitoring)
        number = await self._deliver("limit", limit, 1, "puts an ad-hoc limit of 4.2 kW on top")
        limited.set()
        self.say("Meter", self._in_words(await self._verdict(number, meter_run)))
        line = "withdraws the limit, so that the curve's 5.5 kW holds again"
        await self._deliver("limit", {"withdrawn": True}, 2, line)
        await self._verify()

    async def _verdict(self, after: int, meter_run: asyncio.Task[None]) -> JsonObject | None:
        for _ in range(_VERDICT_PATIENCE_S):
            has_ended = meter_run.done()
            if found := await self.site.gwa.records(event=_VERDICTS, after=after, wait_s=1):
                return found[0]
            if has_ended:
                break
        return None

    def _in_words(self, verdict: JsonObject | None) -> str:
        if verdict and verdict["event"] != "LIMIT_UNVERIFIABLE":
            measured, outcome = (
                verdict["measurement"],
                verdict["event"].removeprefix("LIMIT_").lower(),
            )
            return (
                f"shows a mean of {verdict['mean_power_w']} W ({measured['mean_power_min_w']} to"
                f" {measured['mean_power_max_w']} W): limit {outcome} (record {verdict['number']})."
            )
        if not isinstance(self.meter, RecordedMeter):
            raise DemoError(f"the emulated meter gave no verdict: {verdict}")
        if self.meter.length_s < INTERVAL_S:
            return (
                f"cannot be judged: the capture is too short. It spans {self.meter.length_s} s,"
                f" and a verdict needs {INTERVAL_S} s."
            )
        if verdict and verdict["reason"] != "too coarse":
            return f"cannot be judged: {verdict['reason']} (record {verdict['number']})."
        return "cannot be judged: its register is too coarse for so short a capture."

    async def _verify(self) -> None:
        async with self.site.gwa.open(
            "GET", "/v1/evidence", {"cls_id": self.device.cls_id}
        ) as answer:
            await self.site.gwa.check(answer)
            (path := self.site.home / "evidence.p7m").write_bytes(await answer.read())
        keys = (
            self.site.gwa_identity.key.public_key(),
            self.device.signing_key,
            self.meter.signing_key,
        )
        anchors = Anchors(*([key_bytes(key)] if key else [] for key in keys))
        trusted = load_certificates(self.site.evidence_crt.read_bytes())
        evidence = verifier.verify(path.read_bytes(), trusted, anchors)
        signatures = ", ".join(f"{party} {count}" for party, count in evidence.signatures().items())
        state = "valid and complete" if evidence.complete else "valid"
        self.say("Evidence", f"{state}: {len(evidence.records)} records; signatures: {signatures}.")

    async def go_on(self) -> None:
        """Gives the portal something to show: a limit now and then, announced a little ahead."""
        await self.site.command("curve", {"withdrawn": True}, 2)
        monitoring = {"dedicated": True, "interval_s": 10, "grace_s": 5}
        for number in itertools.count(1):
            power_w = 4200 if number % 2 else 7000
            profile = self._profile("AD_HOC_LIMIT", power_w, 20, 100, monitoring=monitoring)
            await self.site.command(f"limit-{number}", profile)
            await asyncio.sleep(150)
