"""Sets the demo's parties up, has the story told, and says what to try next."""

import asyncio
import secrets
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

from profiles import strict_json
from smgw.demo.devices import RATED_POWER_W, DemoDevice, eebus_device, native_device
from smgw.demo.meters import DemoMeter, EmulatedBaseMeter, RecordedMeter
from smgw.demo.site import SERIAL_PORT, Site, open_site
from smgw.demo.story import Story

USER = "household"


async def run_demo(
    home: Path, capture: Path | None, device_kind: str, once: bool, echo: Callable[[str], None]
) -> None:
    def say(party: str, line: str) -> None:
        echo(f"{party:9} {line}")

    meter: DemoMeter = RecordedMeter(capture) if capture else EmulatedBaseMeter()
    password, limited = secrets.token_hex(6), asyncio.Event()
    async with open_site(home) as site:
        say("Gateway", f"{site.gateway_id} runs in {home / 'gateway'}.")
        meter_run = site.core.tasks.spawn(meter.run(site.line, limited))
        await site.gwa.put(f"/v1/users/{USER}", {"password": password})
        settings = {**meter.settings, "port": SERIAL_PORT, "operator": USER}
        await site.gwa.put(f"/v1/meters/{meter.meter_id}", settings)
        if not capture:
            await site.await_values(meter.meter_id)
        say("Meter", f"{meter.meter_id} {meter.arrival}.")

        connect = eebus_device if device_kind == "eebus" else native_device
        own = {"operator": USER, "meter_id": meter.meter_id, "rated_power_w": RATED_POWER_W}
        async with connect(site, own) as device:
            meter.allowed_w = device.allowed_w
            say("Device", f"{device.cls_id} {device.arrival}.")
            story = Story(site, device, meter, say)
            await story.tell(limited, meter_run)
            echo(_commands(site, device, None if once else password))
            if not once:
                site.core.tasks.spawn(story.go_on())
                raise await site.core.tasks.failed


def _commands(site: Site, device: DemoDevice, password: str | None) -> str:
    """Without a password: those that work once the demo has ended."""
    program = Path(sys.argv[0])
    smgw = (
        shlex.quote(str(program.absolute()))
        if program.name == "smgw"
        else f"{shlex.quote(sys.executable)} -m smgw"
    )
    trust = "--trust gateway/public/evidence.crt"
    lines = [
        "",
        "Check the evidence yourself, or print it:",
        f"  cd {shlex.quote(str(site.home))}",
        f"  {smgw} verify evidence.p7m {trust}",
        f"  {smgw} report evidence.p7m {trust} --html report.html",
    ]
    if password is None:
        return "\n".join([*lines, "", f"To keep a demo running, with its portal: {smgw} demo"])
    gwa = "curl --cacert gateway/public/tls.pem --cert gwa.crt --key gwa.key"
    wan, start = f"https://127.0.0.1:{site.wan_port}/v1", site.in_seconds(0)
    limit = {
        "cls_id": device.cls_id,
        "use_case": "AD_HOC_LIMIT",
        "direction": "CONSUMPTION",
        "valid_from": start,
        "points": [{"at": start, "power_w": 3000}],
    }
    lines += [
        "",
        "Be the GWA: read the log, order a limit, withdraw it:",
        f"  {gwa} {wan}/log",
        f"  {gwa} -X PUT {wan}/profiles/mine -d '{strict_json.dumps(limit).decode()}'",
        f"  {gwa} -X DELETE {wan}/profiles/mine",
    ]
    if device.signing_key:
        own = f"--cert {device.cls_id}.crt --key {device.cls_id}.key"
        broker = f"-h 127.0.0.1 -p {site.mqtt_port} --cafile gateway/public/tls.pem"
        lines += [
            "",
            "Listen in as the device:",
            f"  mosquitto_sub {broker} {own} -v -t 'cls/{device.cls_id}/#'",
        ]
    lines += [
        "",
        f"Portal: https://127.0.0.1:{site.han_port}/  user: {USER}  password: {password}",
        "Your browser will warn of the gateway's self-signed certificate. Ctrl-C ends the demo.",
    ]
    return "\n".join(lines)
