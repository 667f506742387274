"""The demo's meter: an emulated one on the wired LMN, or a real one's recording."""

import asyncio
import math
import secrets
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes

from lmn.capture import decode_capture
from lmn.emulator.info import replay_capture, replay_schedule
from lmn.emulator.lmn import emulate_lmn
from lmn.emulator.meter import EmulatedMeter
from lmn.line import Line
from lmn.telegram import energy_register
from profiles.mapping import ID_PATTERN
from profiles.strict_json import JsonObject
from smgw.demo.site import DemoError

# The shortest that a profile may ask for.
INTERVAL_S = 5
_LONGEST_INTERVAL_S = 20


class EmulatedBaseMeter:
    meter_id = "1SMG0000000001"
    direction = "CONSUMPTION"
    arrival = "(emulated) is paired over HDLC and TLS, and signs its readings"

    def __init__(self) -> None:
        key = secrets.token_bytes(16)
        self.settings = {"interface": "LMN", "key": key.hex()}
        self.monitoring: JsonObject = {"interval_s": INTERVAL_S, "grace_s": 1}
        self.allowed_w: Callable[[], int] = lambda: 0
        self._meter = EmulatedMeter(self.meter_id, key, self._power_w)
        self.signing_key: PublicKeyTypes | None = self._meter.public_key

    def _power_w(self) -> int:
        """A little under what is allowed, and never quite steady."""
        return round(self.allowed_w() * (0.92 + 0.04 * math.sin(time.monotonic() / 7)))

    async def run(self, line: Line, limited: asyncio.Event) -> None:
        await emulate_lmn(line, [self._meter])


class RecordedMeter:
    signing_key: PublicKeyTypes | None = None

    def __init__(self, path: Path) -> None:
        self._content = path.read_bytes()
        self.settings = {"interface": "INFO"}
        self.allowed_w: Callable[[], int] = lambda: 0
        try:
            telegrams = decode_capture(self._content)
        except ValueError as error:
            raise DemoError(f"{path}: {error}") from None
        if not telegrams:
            raise DemoError(f"{path} holds no whole SML telegram, so there is nothing to judge")
        first = telegrams[0]
        self.meter_id = first.meter_id or first.server_id.hex()
        if not ID_PATTERN.fullmatch(self.meter_id):
            raise DemoError(f"{path}: the meter does not say who it is")
        has_import = energy_register(first, export=False) or not energy_register(first, export=True)
        self.direction = "CONSUMPTION" if has_import else "PRODUCTION"
        due_s = [second for second, _ in replay_schedule(self._content)]
        self.length_s = due_s[-1]
        self.arrival = f"is replayed from {path.name}, unchanged and at its own pace"
        # A slow meter must not be taken for a silent one.
        pause_s = max((after - before for before, after in pairwise(due_s[:4])), default=0)
        self.monitoring: JsonObject = {
            "interval_s": min(max(INTERVAL_S, pause_s), _LONGEST_INTERVAL_S),
            "max_interval_s": _LONGEST_INTERVAL_S,
            "grace_s": 0,
        }

    async def run(self, line: Line, limited: asyncio.Event) -> None:
        """Ends with the recording."""
        await limited.wait()
        await replay_capture(line, self._content)


DemoMeter = EmulatedBaseMeter | RecordedMeter
