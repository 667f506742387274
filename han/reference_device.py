"""A device on the gateway's own API, written to be read: `python -m han.reference_device`.

It does three things. It obeys the limit that the gateway publishes. It reads what a notice
announces, a profile or a file. And it answers each notice with a signed ack.
"""

import hashlib
import http.client
import json
import logging
import ssl
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import IO, Any

import click
import paho.mqtt.client as mqtt
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from paho.mqtt.enums import CallbackAPIVersion

from audit import cms
from audit.certificates import load_certificates, ski

Json = dict[str, Any]
logger = logging.getLogger(__name__)


class Declined(Exception):
    """Raised by `on_profile` or `on_file` to refuse. Its text goes to the gateway as the reason."""


def ignore(*_: object) -> None:
    pass


@dataclass
class ReferenceDevice:
    cls_id: str
    _: KW_ONLY
    host: str
    han_port: int
    mqtt_port: int
    certificate: Path
    key: Path
    # The gateway's public/tls.pem.
    trust: Path
    # Hold the power at or below `power_w` while `limited` is true. If nothing newer has come by
    # `until`, run unlimited again. The gateway has done all ranking and scheduling.
    on_limit: Callable[[Json], None] = ignore
    # A whole profile, for planning ahead, or the notice that one is `withdrawn`.
    on_profile: Callable[[Json], None] = ignore
    on_file: Callable[[str, IO[bytes]], None] = ignore
    on_receipt: Callable[[Json], None] = ignore

    def start(self, timeout_s: float | None = 30) -> None:
        """Returns once subscribed. From then on it reconnects by itself."""
        self._tls = ssl.create_default_context(cafile=self.trust)
        # `trust` holds this one gateway's certificates, so its name or address adds nothing.
        self._tls.check_hostname = False
        self._tls.load_cert_chain(self.certificate, self.key)
        key = load_pem_private_key(self.key.read_bytes(), None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError(f"{self.key} is not an elliptic-curve key")
        if key.curve.name.startswith("brainpool"):
            # OpenSSL offers brainpool only when asked, and before 3.2 only in TLS 1.2.
            self._tls.set_ecdh_curve(key.curve.name)
            self._tls.maximum_version = ssl.TLSVersion.TLSv1_2
        self._signer = load_certificates(self.certificate.read_bytes())[0], key
        # Threads of their own: no download holds up a limit, and no file holds up a profile.
        self._profiles, self._files = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._stopping, self._subscribed = threading.Event(), threading.Event()

        self._mqtt = mqtt.Client(CallbackAPIVersion.VERSION2)
        self._mqtt.tls_set_context(self._tls)
        self._mqtt.reconnect_delay_set(max_delay=10)
        self._mqtt.on_connect = self._on_connect
        self._mqtt.on_disconnect = self._on_disconnect
        self._mqtt.on_subscribe = self._on_subscribe
        self._mqtt.on_message = self._on_message
        self._mqtt.on_connect_fail = self._on_disconnect
        try:
            self._mqtt.connect(self.host, self.mqtt_port)
        except ssl.SSLError as error:
            # In TLS 1.2 a gateway that does not know the key yet says so within the handshake.
            if "ALERT" not in (error.reason or ""):
                raise
            self._mqtt.connect_async(self.host, self.mqtt_port)
        self._mqtt.loop_start()
        if not self._subscribed.wait(timeout_s):
            self.stop()
            raise TimeoutError(f"the gateway has not let {self.cls_id} in")

    def stop(self) -> None:
        self._stopping.set()
        self._mqtt.disconnect()
        self._mqtt.loop_stop()
        self._profiles.shutdown(cancel_futures=True)
        self._files.shutdown(cancel_futures=True)

    def _on_connect(self, client: mqtt.Client, *_: Any) -> None:
        # Each subscription brings the limits in force and every notice still unanswered.
        client.subscribe(f"cls/{self.cls_id}/#", qos=1)

    def _on_subscribe(self, _: mqtt.Client, __: Any, ___: int, results: Any, ____: Any) -> None:
        if results[0].is_failure:
            logger.error("The gateway knows this key under another id than %s.", self.cls_id)
        else:
            self._subscribed.set()

    def _on_disconnect(self, *_: Any) -> None:
        if not self._stopping.is_set():
            logger.warning("Not connected; trying again. Does the gateway know this device's key?")

    def _on_message(self, _: mqtt.Client, __: Any, message: mqtt.MQTTMessage) -> None:
        # An empty message clears a topic. A ping needs only the PUBACK, which paho sends.
        kind, content = message.topic.split("/")[2], json.loads(message.payload or "null")
        if kind == "limit" and content:
            self.on_limit(content)
        elif kind == "receipt":
            self.on_receipt(content)
        elif kind == "notice" and "file" in content:
            self._files.submit(self._answer, self._take_file, content)
        elif kind == "notice":
            self._profiles.submit(self._answer, self._take_profile, content)

    def _answer(self, take: Callable[[Json], None], notice: Json) -> None:
        ack: Json = {"accepted": True}
        try:
            take(notice)
        except Declined as declined:
            ack = {"accepted": False, "reason": str(declined)}
        except Exception:
            logger.exception("Left unanswered, so the gateway will repeat it: %s", notice)
            return
        names = ("gateway_id", "profile_id", "revision", "profile_sha256", "file", "sha256")
        ack |= {name: notice[name] for name in names if name in notice}
        signed = cms.sign(json.dumps(ack).encode(), *self._signer)
        self._mqtt.publish(f"cls/{self.cls_id}/ack", signed, qos=1)

    def _take_profile(self, notice: Json) -> None:
        profile = notice if notice.get("withdrawn") else notice.get("profile")
        if profile is None:
            with self._download(f"/v1/profiles/{notice['profile_id']}") as body:
                profile = json.load(body)
            # It may have been revised meanwhile. The answer is about what was read.
            notice.update(revision=profile["revision"], profile_sha256=profile["profile_sha256"])
        self.on_profile(profile)

    def _take_file(self, notice: Json) -> None:
        with self._download(f"/v1/files/{notice['file']}") as body:
            if hashlib.file_digest(body, "sha256").hexdigest() != notice["sha256"]:
                raise Declined("the download does not have the announced SHA-256")
            body.seek(0)
            self.on_file(notice["file"], body)

    def _download(self, path: str) -> Any:
        """Into a temporary file. A broken download goes on where it stopped."""
        body, etag = tempfile.TemporaryFile(), ""  # noqa: SIM115 (the caller closes it)
        for pause_s in (0, 1, 5, 30):
            if self._stopping.wait(pause_s):
                break
            https = http.client.HTTPSConnection(
                self.host, self.han_port, timeout=30, context=self._tls
            )
            try:
                resume = {"Range": f"bytes={body.tell()}-", "If-Range": etag} if etag else {}
                https.request("GET", path, headers=resume)
                response = https.getresponse()
                if response.status == 200:
                    etag = response.getheader("ETag", "")
                    body.seek(body.truncate(0))
                elif response.status != 206:
                    raise http.client.HTTPException(response.read().decode())
                while chunk := response.read(65536):
                    body.write(chunk)
                if not response.length:
                    body.seek(0)
                    return body
            except (OSError, http.client.HTTPException) as error:
                logger.warning("GET %s: %r", path, error)
            finally:
                https.close()
        body.close()
        raise ConnectionError(f"could not get {path}")


def qr_text(cls_id: str, certificate: Path) -> str:
    """What the installer scans and hands to the gateway's administrator."""
    key = load_certificates(certificate.read_bytes())[0].public_key()
    return f"SHIP;SKI:{ski(key).hex().upper()};ID:{cls_id};ENDSHIP;"


def _whereabouts(interfaces: tuple[str, ...]) -> Iterator[Json]:
    from han.discovery import find_gateways

    for found in find_gateways(interfaces):
        yield {"host": found.host, "han_port": found.han_port, "mqtt_port": found.mqtt_port}


_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("cls_id")
@click.option("--cert", "certificate", type=_FILE, required=True, help="The device's certificate.")
@click.option("--key", type=_FILE, required=True, help="Its private key.")
@click.option("--trust", type=_FILE, required=True, help="The gateway's public/tls.pem.")
@click.option("--host", help="Without it, the gateway and its ports are found by mDNS.")
@click.option("--han-port", default=8443, show_default=True)
@click.option("--mqtt-port", default=8883, show_default=True)
@click.option("--interface", multiple=True, metavar="ADDRESS", help="Where mDNS asks.")
def main(cls_id: str, interface: tuple[str, ...], **settings: Any) -> None:
    """Print what the gateway sends to the device CLS_ID, and confirm it."""
    callbacks: Json = {
        "on_limit": lambda limit: click.echo(f"limit {json.dumps(limit)}"),
        "on_profile": lambda profile: click.echo(f"profile {json.dumps(profile)}"),
        "on_file": lambda name, body: click.echo(f"file {name}, {body.seek(0, 2)} bytes"),
        "on_receipt": lambda receipt: click.echo(f"receipt {json.dumps(receipt)}"),
    }
    cause = "no gateway answers by mDNS; give --host"
    try:
        click.echo(qr_text(cls_id, settings["certificate"]))
        # Anybody can answer by mDNS. Ours is the one that shows a certificate from --trust.
        for place in [{}] if settings["host"] else _whereabouts(interface):
            device = ReferenceDevice(cls_id, **settings | callbacks | place)
            try:
                device.start(timeout_s=None)
            except OSError as error:
                cause = f"{device.host}, port {device.mqtt_port}: {error}"
            else:
                threading.Event().wait()
    except (OSError, ValueError, TypeError) as error:
        cause = f"cannot start: {error}"
    raise click.ClickException(cause)


if __name__ == "__main__":
    main()
