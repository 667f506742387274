import queue
import ssl
import threading
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from lmn.telegram import Value
from smgw.usecases.breach_notices import LONGEST_RETRY_S, PAUSE_S
from tests.support.gateway import ThreadGateway, ok
from tests.support.meters import METER_ID, Pty, telegram_of
from tests.support.waiting import PATIENCE_S, wait_for

MONITORING = {"dedicated": True, "interval_s": 60, "grace_s": 0, "notify": "grid"}


class Participant(HTTPServer):
    """The standard library's server. It lets in the gateway's certificates only."""

    def __init__(self, gateway):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.status, self.posts = 204, queue.SimpleQueue()
        self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=gateway.tls_pem)
        self.tls.verify_mode = ssl.CERT_REQUIRED
        self.show(gateway.party("grid"))
        self.socket = self.tls.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def show(self, party):
        self.tls.load_cert_chain(party.certificate, party.key)

    def take(self):
        return self.posts.get(timeout=PATIENCE_S)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(self.server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.server.posts.put((self.headers, body))


class House:
    def __init__(self, gateway):
        self.gateway, self.watt_hours, self.seconds = gateway, 1234, 0
        self.draws(0)

    def draws(self, power_w, minutes=1):
        for _ in range(minutes):
            self.gateway.advance(60)
            self.seconds += 60
            self.watt_hours += power_w // 60
            energy = Value("1-0:1.8.0*255", 10 * self.watt_hours, -1, "Wh", 0x1C0104)
            telegram = telegram_of(energy, seconds=self.seconds)
            self.gateway.call(lambda core, it=telegram: core.metering.heard(METER_ID, it))


@pytest.fixture
def scene(tmp_path):
    gateway = ThreadGateway(tmp_path, serial={"info": tmp_path / "line"})
    with Participant(gateway) as participant, Pty(tmp_path / "line"):
        url = f"https://127.0.0.1:{participant.server_port}/notices"
        certificate = gateway.party("grid").certificate
        gateway.configure("participants.grid", f'url = "{url}"\ncertificate = "{certificate}"')
        with gateway:
            ok(
                gateway.wan.put(
                    f"/v1/meters/{METER_ID}", json={"interface": "INFO", "port": "info"}
                )
            )
            gateway.add_device(meter_id=METER_ID)
            gateway.add_device("neighbour")
            gateway.order("p", 4200, end=None, monitoring=MONITORING, market_id="C816417ST77")
            gateway.order("another", 9000, market_id="E1234848431", market_partner_id="99")
            yield gateway, participant, House(gateway)
        participant.shutdown()


def warning(gateway, text):
    return wait_for(lambda: text in str(ok(gateway.wan.get("/v1/status"))["warnings"]))


def test_a_breach_goes_out_as_evidence_of_that_order_alone(scene):
    gateway, participant, house = scene
    house.draws(3000)
    house.draws(9000)
    headers, file = participant.take()
    (breach,) = gateway.log("LIMIT_EXCEEDED")
    assert headers["Content-Type"].startswith("application/pkcs7-mime")
    assert headers["Idempotency-Key"] == f'"{gateway.id}-{breach["number"]}"'
    assert gateway.verify(file)["complete"]
    for shown in b"PROFILE_RECEIVED", b"LIMIT_KEPT", b"LIMIT_EXCEEDED":
        assert shown in file
    assert b"neighbour" not in file and b"E1234848431" not in file
    (report,) = gateway.wait_for("BREACH_REPORTED")
    assert report["sha256"] == sha256(file).hexdigest() and report["profile_id"] == "p"
    gateway.restart().advance(PAUSE_S)
    assert participant.posts.empty() and len(gateway.log("BREACH_REPORTED")) == 1


def test_it_is_tried_again_across_restarts_until_the_right_server_takes_it(scene):
    gateway, participant, house = scene
    participant.show(gateway.party("impostor"))
    house.draws(9000)
    warning(gateway, "does not show the pinned certificate")
    participant.show(gateway.party("grid"))
    assert participant.posts.empty()
    participant.status = 302
    gateway.advance(LONGEST_RETRY_S)
    warning(gateway, "answered 302")
    participant.status = 503
    warning(gateway.restart(), "answered 503")
    assert not gateway.log("BREACH_REPORTED")
    participant.status = 200
    gateway.advance(LONGEST_RETRY_S)
    gateway.wait_for("BREACH_REPORTED")
    assert len({participant.take()[0]["Idempotency-Key"] for _ in range(3)}) == 1
    assert "notice" not in str(ok(gateway.wan.get("/v1/status"))["warnings"])


def test_a_lasting_breach_is_gathered(scene):
    gateway, participant, house = scene
    house.draws(9000)
    gateway.wait_for("BREACH_REPORTED")
    house.draws(9000, minutes=5)
    gateway.advance(PAUSE_S)
    gateway.wait_for("BREACH_REPORTED", 2)
    assert [participant.take()[1].count(b'"LIMIT_EXCEEDED"') for _ in range(2)] == [1, 6]
    assert participant.posts.empty()


def test_a_profile_can_name_only_a_configured_participant(gateway):
    gateway.add_device()
    response = gateway.wan.put("/v1/profiles/p", json=gateway.profile(monitoring=MONITORING))
    assert response.status_code == 422
