"""Both ends of the wired LMN are ours, so its signatures and its TLS are held against openssl."""

import socket
import subprocess

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from audit.meter_signature import check_reading, public_key_of
from lmn.emulator.parameters import Variant
from lmn.faults import MeterFault
from lmn.wired.tls import TlsEnd
from profiles.schema.profile_pb2 import Direction
from profiles.schema.verdict_pb2 import Reading
from smgw.tls.certificates import make_identity, save_identity
from tests.support.lmn_bus import SimulatedBus
from tests.support.meters import METER_ID


def signed_telegram(group_c, variant=Variant.STANDARD):
    bus = SimulatedBus()
    meter, heard = bus.add(METER_ID, variant=variant)
    bus.run(3)
    return meter, [t for t in heard.signed if t.values[0].obis == f"1-0:{group_c}.8.0*255"][-1]


@pytest.mark.parametrize(
    ("variant", "groups"),
    [
        pytest.param(Variant.STANDARD, [1], id="table 17"),
        pytest.param(Variant.STANDARD, [2], id="table 18"),
        pytest.param(Variant.FOUR_QUADRANT, [1, 5, 8], id="table 26"),
        pytest.param(Variant.FOUR_QUADRANT, [2, 6, 7], id="table 27"),
    ],
)
def test_openssl_verifies_the_bytes_of_the_specifications_table(tmp_path, variant, groups):
    meter, telegram = signed_telegram(groups[0], variant)
    table = bytearray(96)
    table[0:10] = bytes.fromhex("0a01454d480000a1bd34")
    table[14:18] = telegram.seconds_index.to_bytes(4, "little")
    table[18:22] = (0x1C0104).to_bytes(4, "little")
    for at, group in zip((22, 38, 54), groups, strict=False):
        table[at : at + 8] = [1, 0, group, 8, 0, 255, 30 if group < 3 else 32, 0xFF]
        table[at + 8 : at + 16] = telegram.value(f"1-0:{group}.8.0*255").raw.to_bytes(8, "little")
    signature = telegram.values[0].signature.signature
    r, s = signature[:32].hex(), signature[32:].hex()
    (tmp_path / "rs").write_text(f"asn1=SEQUENCE:rs\n[rs]\nr=INTEGER:0x{r}\ns=INTEGER:0x{s}\n")
    pem = meter.public_key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    (tmp_path / "key").write_bytes(pem)

    def openssl(arguments, data=b""):
        command = ["openssl", *arguments.split()]
        return subprocess.run(command, input=data, cwd=tmp_path, capture_output=True).returncode

    assert openssl("asn1parse -genconf rs -out signature") == 0
    assert openssl("dgst -sha256 -verify key -signature signature", table) == 0
    table[30] ^= 1
    assert openssl("dgst -sha256 -verify key -signature signature", table) == 1


@pytest.fixture
def reading():
    meter, telegram = signed_telegram(1)
    (value,) = telegram.values
    reading = Reading(
        value=value.raw,
        scaler=value.scaler,
        seconds_index=telegram.seconds_index,
        status=value.status,
        signed=value.signature,
    )
    check_reading(reading, METER_ID, Direction.CONSUMPTION)
    assert public_key_of(reading) == meter.public_key
    return reading


@pytest.mark.parametrize("field", ["value", "scaler", "seconds_index", "status"])
def test_a_signature_covers_each_field_of_its_reading(reading, field):
    setattr(reading, field, getattr(reading, field) + 1)
    with pytest.raises(ValueError, match=f"for another {field.replace('_', ' ')}"):
        check_reading(reading, METER_ID, Direction.CONSUMPTION)


def test_a_signature_is_for_one_meter_and_one_register(reading):
    with pytest.raises(ValueError, match="another meter"):
        check_reading(reading, "1EMH0010599733", Direction.CONSUMPTION)
    with pytest.raises(ValueError, match="another register"):
        check_reading(reading, METER_ID, Direction.PRODUCTION)


@pytest.mark.parametrize(
    ("field", "cause"),
    [("message", "does not hold"), ("signature", "does not hold"), ("public_key", "not a point")],
)
def test_an_altered_signature_is_refused(reading, field, cause):
    setattr(reading.signed, field, getattr(reading.signed, field)[::-1])
    with pytest.raises(ValueError, match=cause):
        check_reading(reading, METER_ID, Direction.CONSUMPTION)


def served_to_openssl(folder, client, pinned):
    """What s_client says about our end."""
    save_identity(client, folder / "client.crt", folder / "client.key")
    tls = TlsEnd(make_identity("meter"), pinned.certificate, server=True)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        command = f"openssl s_client -connect 127.0.0.1:{listener.getsockname()[1]} -brief -ign_eof"
        with subprocess.Popen(
            [*command.split(), "-cert", "client.crt", "-key", "client.key"],
            cwd=folder, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True,
        ) as process:  # fmt: skip
            with listener.accept()[0] as connection:
                while not tls.established and (data := connection.recv(4096)):
                    tls.receive(data)
                    connection.sendall(tls.outgoing())
            return process.stderr.read()


def test_tls_is_version_1_2_with_the_base_meters_suite_and_curve(tmp_path):
    gateway = make_identity("gateway")
    said = served_to_openssl(tmp_path, gateway, gateway)
    assert "Protocol version: TLSv1.2" in said
    assert "Ciphersuite: ECDHE-ECDSA-AES128-SHA256" in said
    assert "ECDH, prime256v1" in said


def test_only_the_paired_certificate_gets_in(tmp_path):
    with pytest.raises(MeterFault, match="certificate verify failed"):
        served_to_openssl(tmp_path, make_identity("gateway"), make_identity("gateway"))


def test_the_gateway_too_takes_only_the_paired_certificate():
    gateway, meter = make_identity("gateway"), make_identity("meter")
    client = TlsEnd(gateway, meter.certificate, server=False)
    impostor = TlsEnd(make_identity("meter"), gateway.certificate, server=True)
    client.receive(b"")
    impostor.receive(client.outgoing())
    with pytest.raises(MeterFault, match="certificate verify failed"):
        client.receive(impostor.outgoing())
