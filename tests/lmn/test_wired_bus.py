"""The whole wired stack, both ends, in simulated time."""

import itertools

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from lmn.emulator.faults import Fault
from lmn.emulator.parameters import Variant
from lmn.faults import MeterFault
from lmn.hdlc.frame import Frame, FrameReader, Kind
from lmn.obis import EXPORT_ENERGY, IMPORT_ENERGY
from profiles import lmn_assumptions as assumed
from profiles.meter_status import status_fault
from tests.support.lmn_bus import SimulatedBus, nth_id

FIRST, SECOND = nth_id(1), nth_id(2)


@pytest.fixture
def bus():
    return SimulatedBus()


def readings_during(bus, seconds, *recorders):
    before = [len(recorder.unsigned) for recorder in recorders]
    bus.run(seconds)
    return [len(each.unsigned) - count for each, count in zip(recorders, before, strict=True)]


def connections(bus, selector):
    frames = FrameReader().feed(b"".join(bus.wire))
    return sum(
        (frame.kind, frame.selector) == (Kind.SET_NORMAL_RESPONSE_MODE, selector)
        for frame in frames
    )


def test_a_meter_is_paired_from_its_key_and_read_once_a_second(bus):
    _, heard = bus.add(FIRST, power_w=3600)
    bus.run(1)
    assert readings_during(bus, 10, heard) == [10]
    first, last = heard.unsigned[0], heard.unsigned[-1]
    assert last.is_from(FIRST)
    assert last.seconds_index - first.seconds_index == 10
    assert last.value(IMPORT_ENERGY).exact - first.value(IMPORT_ENERGY).exact == 10
    assert len(heard.signed) == 2 * len(heard.unsigned)
    assert heard.faults == bus.bus_faults == []


STANDARD = {
    "1.8.0": "Wh",
    "2.8.0": "Wh",
    "16.7.0": "W",
    "32.7.0": "V",
    "52.7.0": "V",
    "72.7.0": "V",
}
REACTIVE = {f"{c}.{d}.0": unit for c in (5, 6, 7, 8) for d, unit in ((8, "varh"), (7, "var"))}
GRID = {
    **dict.fromkeys(("36.7.0", "56.7.0", "76.7.0"), "W"),
    **dict.fromkeys(("31.7.0", "51.7.0", "71.7.0"), "A"),
    **dict.fromkeys(("81.7.1", "81.7.2", "81.7.4", "81.7.15", "81.7.26"), "°"),
    "14.7.0": "Hz",
}


@pytest.mark.parametrize(
    ("variant", "units"),
    [
        (Variant.STANDARD, STANDARD),
        (Variant.FOUR_QUADRANT, STANDARD | REACTIVE),
        (Variant.GRID, STANDARD | GRID),
        (Variant.FOUR_QUADRANT_GRID, STANDARD | REACTIVE | GRID),
    ],
)
def test_the_variant_is_found_out_and_all_its_registers_are_read(bus, variant, units):
    _, heard = bus.add(FIRST, power_w=-6900, variant=variant)
    bus.run(2)
    telegram = heard.unsigned[-1]
    assert {value.obis[4:-4]: value.unit for value in telegram.values} == units
    assert telegram.value("1-0:16.7.0*255").exact == -6900
    assert telegram.value("1-0:32.7.0*255").exact == 230
    assert telegram.value(EXPORT_ENERGY).status == 0x1C7904
    assert heard.faults == []


def test_an_angle_that_cannot_be_measured_is_left_out(bus):
    _, heard = bus.add(FIRST, power_w=0, variant=Variant.GRID)
    bus.run(1)
    assert heard.unsigned[-1].value("1-0:81.7.1*255").exact == 120
    assert heard.unsigned[-1].value("1-0:81.7.4*255") is None


def test_no_register_and_no_key_crosses_the_wire_in_clear(bus):
    _, heard = bus.add(FIRST, power_w=123_456_789)
    bus.run(3)
    wire = b"".join(bus.wire)
    raw = heard.unsigned[-1].value(IMPORT_ENERGY).raw
    secrets = (raw.to_bytes(8)[-4:], bytes.fromhex("0100010800ff"), b"\x1b" * 4, bytes(range(16)))
    assert [secret for secret in secrets if secret in wire] == []


def test_a_full_bus_sorts_out_its_collisions(bus):
    recorders = [bus.add(nth_id(number))[1] for number in range(32)]
    with pytest.raises(MeterFault, match="at most 32"):
        bus.configure(nth_id(32))
    bus.run(0.19)
    assert any(not isinstance(found, Frame) for found in FrameReader().feed(b"".join(bus.wire)))
    bus.run(4)
    assert all(recorder.signed and not recorder.faults for recorder in recorders)
    assert bus.bus_faults == []


def test_meters_join_and_leave_while_the_others_go_on(bus):
    _, steady = bus.add(FIRST)
    late = bus.configure(SECOND)
    assert readings_during(bus, 30, steady, late) == [30, 0]
    assert late.faults == ["the meter does not answer the roll call"]
    meter = bus.plug_in(SECOND)
    bus.run(8)
    assert late.signed
    late.faults.clear()
    bus.meters.remove(meter)
    assert readings_during(bus, 30, steady)[0] >= 28
    assert late.faults == ["the meter has stopped answering"]
    assert steady.faults == bus.bus_faults == []


def test_a_removed_meter_is_left_alone_and_its_address_is_used_again(bus):
    _, removed = bus.add(FIRST)
    bus.run(2)
    bus.master.remove(FIRST)
    _, added = bus.add(SECOND)
    assert readings_during(bus, 3, removed, added) == [0, 3]
    assert added.faults == bus.bus_faults == []


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Fault.FLIPPED_BITS, "the bus is disturbed"),
        (Fault.CUT_FRAMES, "the bus is disturbed: a frame is cut off"),
        (Fault.SILENT, "has stopped answering"),
        (Fault.RESTART, "has stopped answering"),
        (Fault.INDEX_JUMP, "the seconds index jumped ahead by 3600 s"),
        (Fault.BAD_SIGNATURE, "the meter's signature does not hold"),
    ],
)
def test_a_fault_is_recorded_once_and_the_bus_recovers(bus, fault, cause):
    (meter, faulty), (_, other) = bus.add(FIRST), bus.add(SECOND)
    bus.run(3)
    meter.inject(fault)
    assert readings_during(bus, 20, other)[0] >= 18
    meter.faults.clear()
    bus.run(8)
    assert readings_during(bus, 5, faulty, other) == [5, 5]
    (recorded,) = faulty.faults
    assert cause in recorded
    assert other.faults == bus.bus_faults == []


def test_the_others_get_through_beside_a_babbling_meter(bus):
    (meter, babbler), (_, other) = bus.add(FIRST), bus.add(SECOND)
    bus.run(3)
    meter.inject(Fault.BABBLE)
    assert readings_during(bus, 30, other)[0] >= 25
    meter.faults.clear()
    assert readings_during(bus, 10, babbler)[0] >= 4
    assert bus.bus_faults == ["the bus is disturbed: there are bytes that are no frame"]
    assert "the meter has stopped answering" in babbler.faults
    assert all("the bus is disturbed" in fault for fault in other.faults)


def test_a_wrong_key_is_named_once_and_gives_no_reading(bus):
    bus.plug_in(FIRST, key=bytes(16))
    wrong, (_, other) = bus.configure(FIRST), bus.add(SECOND)
    assert readings_during(bus, 30, wrong, other) == [0, 30]
    assert wrong.faults == ["pairing failed: the key is wrong for this meter"]


def test_a_meter_with_another_id_is_never_taken_for_the_configured_one(bus):
    meter, heard = bus.add(FIRST)
    bus.run(2)
    bus.meters.remove(meter)
    bus.plug_in(SECOND)
    assert readings_during(bus, 40, heard) == [0]
    assert len(heard.faults) == 2
    assert f"the unknown meter {SECOND} is" in heard.faults[1]


def test_the_signing_key_stays_pinned_across_a_restart_of_the_gateway(bus):
    meter, before = bus.add(FIRST)
    bus.run(2)
    bus.restart_gateway()
    after = bus.configure(FIRST, state=before.state)
    assert readings_during(bus, 2, after) == [2]
    meter.inject(Fault.SWAP)
    bus.restart_gateway()
    swapped = bus.configure(FIRST, state=before.state)
    bus.run(20)
    assert swapped.telegrams == []
    assert ["signs with another key" in fault for fault in swapped.faults] == [True]


def test_a_key_that_can_sign_nothing_is_not_pinned(bus, monkeypatch):
    monkeypatch.setattr("lmn.emulator.signer.Signer.public_key_bytes", bytes(64))
    _, heard = bus.add(FIRST)
    bus.run(3)
    assert (heard.state, ["not a point" in fault for fault in heard.faults]) == (b"", [True])


def test_a_bad_signature_is_never_a_reading(bus):
    meter, heard = bus.add(FIRST)
    meter.inject(Fault.BAD_SIGNATURE)
    bus.run(3)
    assert heard.signed == []
    assert not heard.unsigned[-1].signed_too
    meter.faults.clear()
    bus.run(1)
    assert heard.signed
    assert heard.unsigned[-1].signed_too


def test_a_slow_meter_signs_two_readings_a_minute_and_each_keeps_its_own_time(bus):
    _, heard = bus.add(FIRST, signing_takes_s=29.5)
    bus.run(125)
    assert [t.values[0].obis for t in heard.signed] == [IMPORT_ENERGY, EXPORT_ENERGY] * 2
    assert {telegram.age_s for telegram in heard.signed} == {30}
    assert all(telegram.signed_too for telegram in heard.unsigned)
    assert heard.faults == []


def test_a_slow_meter_spends_both_signatures_on_the_register_that_is_watched(bus):
    _, heard = bus.add(FIRST, signing_takes_s=29.5)
    heard.watched = [EXPORT_ENERGY]
    bus.run(100)
    heard.watched = [IMPORT_ENERGY]
    bus.run(60)
    assert [t.values[0].obis for t in heard.signed] == [EXPORT_ENERGY] * 3 + [IMPORT_ENERGY]
    assert heard.faults == []


def test_a_meter_that_never_signs_is_judged_unsigned(bus):
    _, heard = bus.add(FIRST, signing_takes_s=3600)
    bus.run(80)
    assert heard.faults == ["the meter has not signed a reading within 75 s"]
    assert not heard.unsigned[-1].signed_too


def test_tampering_shows_in_the_signed_status_word(bus):
    meter, heard = bus.add(FIRST)
    meter.inject(Fault.TAMPERING)
    bus.run(1)
    assert "terminal cover" in status_fault(heard.signed[-1].values[0].status)


def test_tls_and_then_the_certificates_are_renewed_without_a_gap(bus, monkeypatch):
    monkeypatch.setattr("lmn.wired.session.RENEW_TLS_AFTER_S", 5)
    monkeypatch.setattr("lmn.wired.session.TLS_SESSIONS_PER_PAIRING", 3)
    _, heard = bus.add(FIRST)
    bus.run(19)
    assert connections(bus, assumed.TLS_SELECTOR) == 4
    assert connections(bus, assumed.PAIRING_SELECTOR) == 2
    indexes = [telegram.seconds_index for telegram in heard.unsigned]
    assert max(b - a for a, b in itertools.pairwise(indexes)) <= 2
    assert heard.faults == []


def test_a_forged_frame_with_good_checksums_fails_in_tls(bus):
    def forge(data):
        (frame,) = FrameReader().feed(data)
        return frame._replace(info=frame.info[:-1] + bytes([frame.info[-1] ^ 1])).encode()

    _, heard = bus.add(FIRST)
    bus.run(2)
    bus.to_gateway = forge
    assert readings_during(bus, 0.7, heard) == [0]
    bus.to_gateway = lambda data: data
    assert readings_during(bus, 5, heard)[0] >= 4
    assert ["TLS with the meter failed" in fault for fault in heard.faults] == [True]


@pytest.mark.parametrize("seed", range(3))
def test_lost_late_and_doubled_frames_never_break_a_connection(seed, monkeypatch):
    monkeypatch.setattr(assumed, "SEGMENT_BYTES", 200)
    bus = SimulatedBus(seed)
    recorders = [bus.add(nth_id(number))[1] for number in range(2)]
    bus.to_meters = bus.to_gateway = lambda data: data * bus.chance.choice([0, 2, *[1] * 18])
    bus.latency_s = lambda: bus.chance.choice([0.3, *[0.001] * 30])
    bus.run(40)
    assert all(len(recorder.unsigned) >= 20 and not recorder.faults for recorder in recorders)


def test_every_assumption_can_be_changed_in_one_place(bus, monkeypatch):
    changes = {
        "GATEWAY_ADDRESS": 0x10,
        "BROADCAST_ADDRESS": 0x7E,
        "FIRST_METER_ADDRESS": 0x20,
        "TLS_SELECTOR": 0x09,
        "SIGNATURE_CURVE": ec.BrainpoolP256R1(),
        "pairing_keys": lambda key, *_: (key, key[::-1]),
    }
    for name, value in changes.items():
        monkeypatch.setattr(assumed, name, value)
    meter, heard = bus.add(FIRST)
    bus.run(1)
    assert heard.signed
    assert meter.public_key.curve.name == "brainpoolP256r1"
    addresses = {frame.destination for frame in FrameReader().feed(b"".join(bus.wire))}
    assert addresses == {0x10, 0x20, 0x7E}
