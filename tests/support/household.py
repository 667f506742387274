"""Anna's house: a wallbox and a meter behind a gateway whose clock the test moves."""

import re
from html import unescape

from lmn.obis import ACTIVE_POWER, EXPORT_ENERGY, IMPORT_ENERGY
from lmn.telegram import Value
from tests.support.gateway import ThreadGateway, ok
from tests.support.meters import METER_ID, Pty, telegram_of

PARTNER = "9900000000003"
MONITORED = {"monitoring": {"dedicated": True, "grace_s": 0}, "market_partner_id": PARTNER}
HOSTILE = """=1+1 </td><script>window.hit = 1</script><img src=x onerror="window.hit = 1">"""


def text_of(html):
    """What a reader sees, on one line."""
    shown = re.sub(r"(?s)<(style|head)>.*?</\1>|<[^>]*>", " ", html)
    return " ".join(unescape(shown).split())


class House(ThreadGateway):
    def __init__(self, home):
        super().__init__(home, serial={"info": home / "line"})
        # From midnight UTC on, so that no test depends on the time of day.
        self.time.wall += 86_400 - self.time.wall % 86_400
        self.line = Pty(home / "line")
        self.configure("portal.partners", f'{PARTNER} = "Musterstadt Netz"')
        self._sessions = {}
        self.imported_ws, self.exported_ws = 44_444_444_444, 4_444_444_444

    def __enter__(self):
        self.start()
        self.add_user("anna")
        self.give_meter("anna")
        self.give_wallbox("anna")
        return self

    def __exit__(self, *error):
        with self.line:
            self.stop()

    def give_meter(self, user, **settings):
        meter = {"interface": "INFO", "port": "info", "operator": user, **settings}
        ok(self.wan.put(f"/v1/meters/{METER_ID}", json=meter))

    def give_wallbox(self, user, **settings):
        self.add_device(operator=user, meter_id=METER_ID, heartbeat_timeout_s=10**8, **settings)

    def answer(self, profile_id, accepted=True, cls_id="wallbox", revision=1, **more):
        device = self.https(cls_id)
        ok(device.get(f"/v1/profiles/{profile_id}"))
        ack = {"profile_id": profile_id, "revision": revision, "accepted": accepted, **more}
        ok(device.post("/v1/acks", json=ack))

    def draw(self, power_w, seconds, every_s=10):
        """Lets time pass at this power, which may be a function of the time."""

        def run(core):
            self._send(core, 0)
            for _ in range(seconds // every_s):
                watts = power_w(self.time.wall) if callable(power_w) else power_w
                self.imported_ws += max(watts, 0) * every_s
                self.exported_ws += max(-watts, 0) * every_s
                self.time.wall += every_s
                self.time.monotonic += every_s
                self._send(core, watts)
                core.timers.tick()

        self.call(run)

    def _send(self, core, watts):
        telegram = telegram_of(
            Value(IMPORT_ENERGY, self.imported_ws // 360, -1, "Wh", 0x1C0104),
            Value(EXPORT_ENERGY, self.exported_ws // 360, -1, "Wh", None),
            Value(ACTIVE_POWER, watts, 0, "W", None),
            seconds=int(self.time.monotonic),
        )
        core.metering.heard(METER_ID, telegram)

    def page(self, path="/", user="anna", **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if (key := (user, self.han_port)) not in self._sessions:
            self._sessions[key] = self.https(user, password="secret")
        response = self._sessions[key].get(path, headers=headers)
        assert response.status_code == 200, response.text
        return response.text

    def read(self, *arguments, **options):
        return text_of(self.page(*arguments, **options))
