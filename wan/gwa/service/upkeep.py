"""The regular call on each gateway: compares clocks, and renews daily definitions without end."""

import asyncio
import logging
from collections.abc import Callable

from profiles import strict_json
from profiles.refusal import Refusal
from profiles.times import Micros, format_time
from wan.gwa.client import Unreachable
from wan.gwa.commands import Commander, Listed
from wan.gwa.convert import daily
from wan.gwa.service.fleet import Fleet

_log = logging.getLogger(__name__)


async def keep_up(fleet: Fleet, gateway_id: str, every_s: float, now: Callable[[], Micros]) -> None:
    while True:
        await fleet.present(gateway_id)
        try:
            await _renew_due(fleet.commander(gateway_id), now())
            # Second, so that no handshake counts as an offset of the clock.
            time = strict_json.dumps({"time": format_time(now())})
            await fleet.client(gateway_id).call("POST", "/v1/time", body=time)
        except (Unreachable, Refusal) as error:
            _log.info("no upkeep at %s this time: %s", gateway_id, error)
        await asyncio.sleep(every_s)


async def _renew_due(commander: Commander, now: Micros) -> None:
    """The gateway's own profiles are the list of what to renew, whoever pushed them."""
    profiles = await commander.listed()
    for name in [each.profile.id for each in profiles if daily.is_due(each.profile, now)]:
        try:
            await _renew(commander, profiles, name, now)
        except Refusal as refusal:
            _log.error("cannot renew profile %s at %s: %s", name, commander.client.name, refusal)
        profiles = await commander.listed()


async def _renew(commander: Commander, profiles: list[Listed], name: str, now: Micros) -> None:
    for listed in profiles:
        if listed.profile.id == name and daily.is_due(
            profile := await commander.own_copy(listed), now
        ):
            daily.renew(profile, now)
            for command in await commander.keeping_rank(
                profiles, {name: profile}, f"renewal-{now}"
            ):
                await commander.send(command)
            until = format_time(profile.valid_until)
            _log.info("renewed profile %s at %s until %s", name, commander.client.name, until)
